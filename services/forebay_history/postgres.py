"""History in TimescaleDB, or in plain PostgreSQL."""

from collections.abc import Iterable, Iterator
from datetime import datetime
from typing import Any, cast

from forebay.events import Event, RunStarted, decode, encode
from forebay.history import E
from forebay_history.postgres_database import Connection, Database
from forebay_history.repeated_series import project_news

_PAGE_ROWS = 2000
_BATCH = """unnest(%b::text[], %b::text[], %b::text[], %b::timestamptz[], %b::text[], %b::bigint[], %b::text[])
            AS batch (run, portfolio, kind, time, subject, revision, body)"""
_APPEND = f"INSERT INTO events SELECT * FROM {_BATCH} ON CONFLICT DO NOTHING"
_SUPERSEDE = f"""
    INSERT INTO newest SELECT DISTINCT ON (kind, run, portfolio, subject) * FROM {_BATCH}
    ORDER BY kind, run, portfolio, subject, time DESC, revision DESC
    ON CONFLICT (kind, run, portfolio, subject)
    DO UPDATE SET time = excluded.time, revision = excluded.revision, body = excluded.body
    WHERE (excluded.time, excluded.revision) > (newest.time, newest.revision)"""
_PAGE = """
    SELECT time, subject, revision, body FROM {table}
    WHERE run = %(run)s AND portfolio = %(portfolio)s AND kind = %(kind)s
      AND time >= coalesce(%(start)s::timestamptz, '-infinity') AND time < coalesce(%(end)s::timestamptz, 'infinity')
      {after}
    ORDER BY time, subject, revision LIMIT %(rows)s"""
_AFTER = "AND (time, subject, revision) > (%(start)s, %(subject)s, %(revision)s)"


class PostgresHistory:
    """Implements `forebay.history.History`. Raises RunError for as long as the server is away."""

    def __init__(self, url: str) -> None:
        self._database = Database(url)

    def write(self, events: Iterable[Event]) -> None:
        first: dict[tuple[Any, ...], Event] = {}
        for event in events:
            key = (event.run, event.portfolio, event.kind, _whole(event.time), event.subject, event.revision)
            first.setdefault(key, event)
        rows = [((*key, encode(event)), event.transient) for key, event in first.items()]

        def insert(connection: Connection) -> None:
            lasting, everything = [row for row, transient in rows if not transient], [row for row, _ in rows]
            for statement, batch in ((_APPEND, lasting), (_SUPERSEDE, everything)):
                if batch:
                    connection.execute(statement, [list(column) for column in zip(*batch, strict=True)])
            project_news(connection, list(first.values()))

        self._database.transact(insert)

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
        values = {"run": run, "portfolio": portfolio, "kind": _name(kind), "start": _whole(start), "end": _whole(end)}
        previous: tuple[Any, ...] | None = None
        for row in self._rows("newest" if kind.transient else "events", values):
            if previous and (superseded or previous[:2] != row[:2]):
                yield cast(E, decode(previous[3]))
            previous = row
        if previous:
            yield cast(E, decode(previous[3]))

    def latest(self, run: str, portfolio: str, kind: type[E]) -> list[E]:
        query = "SELECT body FROM newest WHERE kind = %s AND run = %s AND portfolio = %s ORDER BY subject"
        return [cast(E, decode(body)) for (body,) in self._select(query, [_name(kind), run, portfolio])]

    def runs(self) -> list[RunStarted]:
        query = "SELECT body FROM newest WHERE kind = %s ORDER BY first_seen"
        return [cast(RunStarted, decode(body)) for (body,) in self._select(query, [_name(RunStarted)])]

    def close(self) -> None:
        self._database.close()

    def _rows(self, table: str, values: dict[str, Any]) -> Iterator[tuple[Any, ...]]:
        """Yields the rows a page at a time, so a long read neither fills memory nor keeps other threads waiting."""
        query, values = _PAGE.format(table=table, after=""), values | {"rows": _PAGE_ROWS}
        while True:
            yield from (rows := self._select(query, values))
            if len(rows) < _PAGE_ROWS:
                return
            query = _PAGE.format(table=table, after=_AFTER)
            values |= dict(zip(("start", "subject", "revision"), rows[-1], strict=False))

    def _select(self, query: str, values: Any) -> list[tuple[Any, ...]]:
        return self._database.transact(lambda connection: connection.execute(query, values, prepare=False).fetchall())


def _whole(time: datetime | None) -> datetime | None:
    """Cuts a time to whole seconds, as in an event's id."""
    return time and time.replace(microsecond=0)


def _name(kind: type[Event]) -> str:
    return str(kind.model_fields["kind"].default)
