"""Notices a live service that never comes to the end of an event. A thread cannot be stopped, so its process must."""

import logging
import os
import sys
import threading
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from forebay.events import Event

logger = logging.getLogger(__name__)

_LIMIT_S = 15 * 60
"""An event may take this long, by which time a set-point has expired. Control's solves have 20 s each."""
_LONGER_LIMIT_S = {"bidding": 60 * 60}
"""Bidding has longer. One event may set off several drafts, each of up to 17 plans of 20 to 60 s."""
_LOOK_S = 1


@dataclass
class _Work:
    service: str
    event: Event
    blame: Callable[[], object]
    taken_s: float = 0
    fault: str | None = None


class Watchdog:
    """Watches the work of a whole process.

    `then` is called once work has passed its limit, and is blamed and logged.
    """

    def __init__(self, then: Callable[[], None] = lambda: None) -> None:
        self._then, self._lock = then, threading.Lock()
        self._by_thread: dict[int, _Work] = {}
        self._looking = False

    @contextmanager
    def watching(self, service: str, event: Event, blame: Callable[[], object]) -> Iterator[None]:
        with self._lock:
            self._by_thread[threading.get_ident()] = _Work(service, event, blame)
            if not self._looking:
                threading.Thread(target=self._look, name="watchdog", daemon=True).start()
                self._looking = True
        try:
            yield
        finally:
            with self._lock:
                del self._by_thread[threading.get_ident()]

    def fault(self, run: str) -> str | None:
        """Returns the fault for as long as work for this run is past its limit, and otherwise None."""
        with self._lock:
            return next((work.fault for work in self._by_thread.values() if work.fault and work.event.key == run), None)

    def _look(self) -> None:
        """Checks all work each second.

        It counts its own checks, so time in which the process was frozen is not blamed.
        """
        while True:
            time.sleep(_LOOK_S)
            with self._lock:
                for thread, work in self._by_thread.items():
                    work.taken_s += _LOOK_S
                    if not work.fault and work.taken_s > (limit_s := _LONGER_LIMIT_S.get(work.service, _LIMIT_S)):
                        self._give_up(thread, work, limit_s)
                if not self._by_thread:
                    self._looking = False
                    return

    def _give_up(self, thread: int, work: _Work, limit_s: float) -> None:
        work.blame()
        work.fault = f"{work.service.capitalize()} has been at one event for over {limit_s / 60:g} minutes"
        place = "".join(traceback.format_stack(sys._current_frames()[thread]))
        logger.critical("%s: %s, at\n%s", work.fault, work.event.id, place, extra={"run": work.event.key})
        self._then()


def end_process() -> None:
    """Ends the process at once, because an orderly exit would wait for the thread that hangs."""
    os._exit(1)
