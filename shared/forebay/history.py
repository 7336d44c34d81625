"""What a store of events offers. `forebay_history` has it for SQLite and for TimescaleDB."""

from collections.abc import Iterable, Iterator
from datetime import datetime
from typing import Protocol, TypeVar

from forebay.events import Event, RunStarted

E = TypeVar("E", bound=Event)


class History(Protocol):
    """A store of events, which is safe to share between threads."""

    def write(self, events: Iterable[Event]) -> None:
        """Stores a batch atomically. An id that is already there keeps its first content."""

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
        """Yields the events with start <= time < end, by time and subject.

        Older revisions come only if `superseded`.
        """

    def latest(self, run: str, portfolio: str, kind: type[E]) -> list[E]:
        """Returns, for each subject, the event with the highest time and revision."""

    def runs(self) -> list[RunStarted]: ...

    def close(self) -> None: ...
