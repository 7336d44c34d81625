"""One reader of Kafka for all the live runs of a process."""

import logging
import threading
from collections import defaultdict
from collections.abc import Iterable

from forebay.errors import RunError
from forebay.events import Amended, Deadline, Event, RunStarted, Setpoint, Tick
from forebay.runtime.client import StackClient
from forebay_live.bus.interface import Listener

logger = logging.getLogger(__name__)

_POLL_S = 0.2
_LIVE_RUNS = ("live", "training")
"""The name of every live run begins with one of these."""


class Tap:
    """Passes each live run's events from Kafka to its listener.

    It starts reading where history has got to, and keeps what a run must know. So a run that is opened later misses
    nothing.
    """

    def __init__(self, client: StackClient, topics: Iterable[str], key: str | None = None) -> None:
        self._follower = client.follow_unrecorded(topics, (key,) if key else _LIVE_RUNS)
        self._listeners: dict[str, Listener] = {}
        self._kept: dict[str, dict[str, Event]] = defaultdict(dict)
        self._lock, self._closing = threading.Lock(), threading.Event()
        self._thread = threading.Thread(target=self._read, name="tap", daemon=True)
        self._thread.start()

    def listen(self, key: str, listener: Listener) -> None:
        with self._lock:
            self._listeners[key] = listener
            listener(list(self._kept[key].values()))

    def forget(self, key: str) -> None:
        with self._lock:
            self._listeners.pop(key, None)

    def close(self) -> None:
        self._closing.set()
        self._thread.join()

    def _read(self) -> None:
        while not self._closing.is_set():
            by_run: dict[str, list[Event]] = defaultdict(list)
            try:
                for event in self._follower.poll(_POLL_S):
                    by_run[event.key].append(event)
            except Exception as error:
                logger.warning("%s", error, exc_info=not isinstance(error, RunError))
                self._closing.wait(1)
            for key, events in by_run.items():
                self._pass_on(key, events)
        self._follower.close()

    def _pass_on(self, key: str, events: list[Event]) -> None:
        with self._lock:
            kept = self._kept[key]
            for event in events:
                if isinstance(event, Amended):
                    kept.setdefault(event.id, event)
                elif isinstance(event, RunStarted):
                    kept.setdefault(event.kind, event)
                elif isinstance(event, Tick | Deadline | Setpoint):
                    kept[event.kind] = max(kept.get(event.kind, event), event, key=lambda e: (e.time, e.revision))
            try:
                if listener := self._listeners.get(key):
                    listener(events)
            except Exception:
                logger.exception("%s could not take its events", key)
