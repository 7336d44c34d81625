"""What a store of events offers. `forebay_history` has it for SQLite and for TimescaleDB."""

from collections.abc import Iterable, Iterator
from datetime import datetime
from typing import Protocol, TypeVar

from forebay.events import Event, RunStarted

E = TypeVar("E", bound=Event)


class History(Protocol):
    """Safe to share between threads."""

    def write(self, events: Iterable[Event]) -> None:
        """Store a batch atomically. An id that is already there keeps its first content."""

    def read(
        self,
        run: str,
        portfolio: str,
        kind: type[E],
        start: datetime | None = None,
        end: datetime | None = None,
        *,
        superseded: bool = False,
    ) -> Iterator[E]:
        """Events with start <= time < end, by time and subject: the newest revision of each, or all of them."""

    def latest(self, run: str, portfolio: str, kind: type[E]) -> list[E]:
        """For each subject, the event with the highest time and revision."""

    def runs(self) -> list[RunStarted]: ...

    def close(self) -> None: ...
