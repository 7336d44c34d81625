"""The part of the audit trail that is no event of a run: logins, accounts, uploads and replays."""

from collections.abc import Callable, Iterable
from datetime import UTC, datetime
from typing import Any

from pydantic import BaseModel, Field

from forebay.events import Changed

SCHEMA = (
    "CREATE TABLE journal (id INTEGER PRIMARY KEY, time_s REAL NOT NULL, portfolio TEXT, body TEXT NOT NULL)",
    "CREATE INDEX journal_by_time ON journal (portfolio, time_s)",
)


class Entry(BaseModel):
    action: str
    time: datetime
    by: str
    kind: str
    what: str
    comment: str = ""
    changes: list[Changed] = Field(default_factory=list, description="Values before and after")


class Journal:
    """The audit rows that are kept beside the accounts. Rows are only ever added."""

    def __init__(self, query: Callable[..., list[Any]], seconds: Callable[[], float]) -> None:
        self._query, self._seconds = query, seconds

    def add(
        self,
        by: str,
        kind: str,
        what: str,
        changes: Iterable[Changed] = (),
        *,
        portfolio: str | None = None,
        time: datetime | None = None,
    ) -> None:
        """Add a row. With a `portfolio`, it joins that portfolio's trail, and `time` should be by that run's clock."""
        now_s = self._seconds()
        time = time or datetime.fromtimestamp(now_s, UTC)
        entry = Entry(action=f"{round(now_s * 1e9):020}", time=time, by=by, kind=kind, what=what, changes=list(changes))
        self._query("INSERT INTO journal VALUES (NULL, ?, ?, ?)", time.timestamp(), portfolio, entry.model_dump_json())

    def read(self, portfolio: str | None, start: datetime, end: datetime) -> list[Entry]:
        """Return a portfolio's rows, newest first. A `portfolio` of None gives the rows that belong to none."""
        query = "SELECT body FROM journal WHERE portfolio IS ? AND time_s >= ? AND time_s < ? ORDER BY id DESC"
        rows = self._query(query, portfolio, start.timestamp(), end.timestamp())
        return [Entry.model_validate_json(body) for (body,) in rows]
