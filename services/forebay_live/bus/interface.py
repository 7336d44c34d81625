"""How a live run reaches its services."""

from collections.abc import Callable, Sequence
from typing import Protocol

from forebay.events import Action, Event

Listener = Callable[[list[Event]], None]


class Bus(Protocol):
    """For one run, from any thread. Trouble is a RunError, and the call may be tried again."""

    def claim(self) -> bool:
        """Whether this process may run the clock. Ask again and again: the answer can change."""

    def listen(self, listener: Listener) -> None:
        """Tell it of the run's events from now on: at least its clock, and what the duties of this process need."""

    def send(self, batches: Sequence[list[Event]]) -> None: ...

    def act(self, action: Action) -> None:
        """Returns once history has it."""

    def close(self) -> None: ...
