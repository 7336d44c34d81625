"""A live run's services in this process. Their checkpoints are stored together with the events that led to them."""

import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from forebay.errors import RunError
from forebay.events import Action, Event
from forebay.runtime.crash_counts import FileAttempts
from forebay.runtime.embedded import EmbeddedRuntime
from forebay.runtime.guard import Guard
from forebay.runtime.watchdog import Watchdog
from forebay_history.sqlite import SqliteHistory
from forebay_live.bus.interface import Listener
from forebay_wiring.services import HANDLERS, handler

_WAIT_S = 1


class EmbeddedBus:
    """A bus to services in this process. If the disk fails during a `send`, they go back to their checkpoints."""

    def __init__(self, key: str, history: SqliteHistory, watchdog: Watchdog | None = None) -> None:
        self._key, self._history, self._lock = key, history, threading.Lock()
        self._watchdog = watchdog
        self._runtime: EmbeddedRuntime | None = None
        self._saved: dict[str, str | None] = {}
        self._listener: Listener = lambda events: None

    def claim(self) -> bool:
        return True

    def listen(self, listener: Listener) -> None:
        self._listener = listener

    def send(self, batches: Sequence[list[Event]]) -> None:
        with self._turn():
            runtime, self._runtime = self._runtime or self._restore(), None
            events = [event for batch in batches for event in runtime.publish(batch)]
            checkpoints = {f"{self._key}/{service.name}": service.checkpoint() for service in runtime.services}
            self._history.write(events, {key: text for key, text in checkpoints.items() if text != self._saved[key]})
            self._saved.update(checkpoints)
            self._runtime = runtime
            self._listener(events)

    def act(self, action: Action) -> None:
        self.send([[action]])

    def close(self) -> None:
        """Does nothing, because every `send` has stored its results already."""

    @contextmanager
    def _turn(self) -> Iterator[None]:
        """Holds the bus's lock, or raises RunError if a service hangs while another thread has it.

        The waiting threads also serve other portfolios and the notifier, so they must not hang with it.
        """
        while not self._lock.acquire(timeout=_WAIT_S):
            if self._watchdog and (fault := self._watchdog.fault(self._key)):
                raise RunError(fault)
        try:
            yield
        finally:
            self._lock.release()

    def _restore(self) -> EmbeddedRuntime:
        self._saved = {key: self._history.state(key) for key in (f"{self._key}/{name}" for name in HANDLERS)}
        folder = self._history.path.with_name("attempts")
        guards = [
            Guard(handler(name), checkpoint, FileAttempts(folder, key), self._watchdog)
            for name, (key, checkpoint) in zip(HANDLERS, self._saved.items(), strict=True)
        ]
        return EmbeddedRuntime(guards, lambda events: None)
