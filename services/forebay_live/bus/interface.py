"""How a live run reaches its services."""

from collections.abc import Callable, Sequence
from typing import Protocol

from forebay.events import Action, Event

Listener = Callable[[list[Event]], None]


class Bus(Protocol):
    """Carries one run's events, and may be called from any thread. After a RunError, a call may be tried again."""

    def claim(self) -> bool:
        """Says whether this process may run the clock. The answer can change, so ask before each use."""

    def listen(self, listener: Listener) -> None:
        """Passes the run's events to the listener from now on: at least its clock, and what local duties need."""

    def send(self, batches: Sequence[list[Event]]) -> None: ...

    def act(self, action: Action) -> None:
        """Publishes an operator's action, and returns once history has it."""

    def close(self) -> None: ...
