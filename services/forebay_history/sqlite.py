"""History in one SQLite file, for the embedded runtime."""

import math
import sqlite3
import threading
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path
from typing import Any, Self, cast

from forebay.errors import InputError, RunError
from forebay.events import Event, RunStarted, decode, encode
from forebay.history import E
from forebay.runtime.checkpoint_patches import Chain, patched

_APPLICATION_ID = int.from_bytes(b"FBAY")
_MIGRATIONS = [
    (
        """CREATE TABLE events (
            run TEXT NOT NULL, portfolio TEXT NOT NULL, kind TEXT NOT NULL,
            time_s INTEGER NOT NULL, subject TEXT NOT NULL, revision INTEGER NOT NULL, body TEXT NOT NULL)""",
        "CREATE UNIQUE INDEX by_time ON events (kind, run, portfolio, time_s, subject, revision)",
        "CREATE INDEX by_subject ON events (kind, run, portfolio, subject, time_s, revision)",
        "CREATE TABLE state (key TEXT PRIMARY KEY, value TEXT NOT NULL)",
    ),
    (
        """CREATE TABLE state_patches (
            key TEXT NOT NULL, number INTEGER NOT NULL, patch BLOB NOT NULL, PRIMARY KEY (key, number))""",
        # Whoever writes a value whole, its patches go.
        *(
            f"""CREATE TRIGGER state_{change} AFTER {change} ON state
                BEGIN DELETE FROM state_patches WHERE key = new.key; END"""
            for change in ("insert", "update")
        ),
    ),
]
"""A file's `user_version` is the number of these migrations that it has had. Add to the end only."""

_PAGE = 500
_BUSY_S = 30
_STREAM = "kind = :kind AND run = :run AND portfolio = :portfolio"
_INSERT = "INSERT OR IGNORE INTO events VALUES (?, ?, ?, ?, ?, ?, ?)"
_PRUNE = """
    DELETE FROM events WHERE run = ?1 AND portfolio = ?2 AND kind = ?3 AND subject = ?4 AND rowid != (
        SELECT rowid FROM events WHERE run = ?1 AND portfolio = ?2 AND kind = ?3 AND subject = ?4
        ORDER BY time_s DESC, revision DESC LIMIT 1)"""
_STATE = """
    SELECT 0, value FROM state WHERE key = :key
    UNION ALL SELECT number, patch FROM state_patches WHERE key = :key ORDER BY 1"""
_READ = f"""
    SELECT time_s, subject, revision, body FROM events AS e
    WHERE {_STREAM} AND (time_s, subject, revision) > (:time_s, :subject, :revision) AND time_s < :end_s
    AND (:superseded OR NOT EXISTS (
        SELECT 1 FROM events WHERE {_STREAM} AND time_s = e.time_s AND subject = e.subject AND revision > e.revision))
    ORDER BY time_s, subject, revision LIMIT {_PAGE}"""
# Hops from subject to subject along the index, so the cost does not grow with the length of the history.
_LATEST = f"""
    WITH RECURSIVE subjects (name) AS (
        SELECT min(subject) FROM events WHERE {_STREAM}
        UNION ALL
        SELECT (SELECT min(subject) FROM events WHERE {_STREAM} AND subject > name) FROM subjects WHERE name NOT NULL)
    SELECT (SELECT body FROM events WHERE {_STREAM} AND subject = name ORDER BY time_s DESC, revision DESC LIMIT 1)
    FROM subjects WHERE name NOT NULL"""


class SqliteHistory:
    """Implements `forebay.history.History` in one file. Readers never wait for the writer.

    Times are compared in whole seconds, as in an event's id. A file that is not `durable` may be damaged by a power
    cut, so use that only for scratch copies.
    """

    def __init__(self, path: Path | str, *, durable: bool = True) -> None:
        self.path, self._durable = Path(path), durable
        self._idle: list[sqlite3.Connection] = []
        self._chains: dict[str, Chain] = {}
        self._writing, self._closed = threading.Lock(), False
        self.path.parent.mkdir(parents=True, exist_ok=True)
        try:
            self._migrate()
        except (RunError, InputError) as error:
            self.close()
            raise InputError(str(error)) from None

    def write(self, events: Iterable[Event], state: Mapping[str, str] | None = None) -> None:
        """Stores the events and `state` in one transaction.

        `state` holds, say, the checkpoints that follow from them.
        """
        lasting, newest = list[Event](), dict[tuple[str, str, str, str], Event]()
        for event in events:
            if not event.transient:
                lasting.append(event)
                continue
            key = (event.run, event.portfolio, event.kind, event.subject)
            if key not in newest or (event.time, event.revision) > (newest[key].time, newest[key].revision):
                newest[key] = event
        rows = [
            (e.run, e.portfolio, e.kind, _seconds(e.time), e.subject, e.revision, encode(e))
            for e in (*lasting, *newest.values())
        ]
        chains: dict[str, Chain] = {}
        with self._transaction() as db:
            db.executemany(_INSERT, rows)
            db.executemany(_PRUNE, newest)
            for name, value in (state or {}).items():
                chain = self._chains.pop(name, None)  # if this fails, the next value is written whole
                chains[name], patch = chain.extended(name, value) if chain else (Chain(value), None)
                if patch:
                    db.execute("INSERT INTO state_patches VALUES (?, ?, ?)", (name, chains[name].patches, patch))
                else:
                    db.execute("INSERT OR REPLACE INTO state VALUES (?, ?)", (name, value))
        self._chains.update(chains)

    def state(self, key: str) -> str | None:
        """Returns what `write` last stored under this key.

        If its patches are damaged, the text begins with "damaged".
        """
        if not (rows := [part for _, part in self._rows(_STATE, {"key": key})]):
            return None
        try:
            return patched(rows[0], rows[1:])[0].text
        except ValueError:
            return f"damaged: {rows[0]}"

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
        """Yields the events a page at a time, so a slow reader holds no lock and little memory."""
        query = _stream(run, portfolio, kind) | {"superseded": superseded, "end_s": _seconds(end) if end else 2**62}
        after = (_seconds(start) if start else -(2**62), "", -(2**62))
        while rows := self._rows(_READ, query | dict(zip(("time_s", "subject", "revision"), after, strict=True))):
            yield from (cast(E, decode(row[3])) for row in rows)
            if len(rows) < _PAGE:
                return
            after = rows[-1][:3]

    def latest(self, run: str, portfolio: str, kind: type[E]) -> list[E]:
        return [cast(E, decode(body)) for (body,) in self._rows(_LATEST, _stream(run, portfolio, kind))]

    def runs(self) -> list[RunStarted]:
        rows = self._rows("SELECT body FROM events WHERE kind = 'run_started' ORDER BY rowid", ())
        return [cast(RunStarted, decode(body)) for (body,) in rows]

    def close(self) -> None:
        self._closed = True
        while db := self._take_idle():
            db.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _migrate(self) -> None:
        with self._transaction() as db:
            (owner,), (version,) = (db.execute(f"PRAGMA {p}").fetchone() for p in ("application_id", "user_version"))
            if owner != _APPLICATION_ID and db.execute("SELECT 1 FROM sqlite_master").fetchone():
                raise InputError(f"{self.path} is another program's database, not a Forebay history")
            if version > len(_MIGRATIONS):
                raise InputError(f"{self.path} has schema version {version}, from a newer Forebay than this one")
            for migration in _MIGRATIONS[version:]:
                for statement in migration:
                    db.execute(statement)
            db.execute(f"PRAGMA application_id = {_APPLICATION_ID}")
            db.execute(f"PRAGMA user_version = {len(_MIGRATIONS)}")
        self._rows("PRAGMA journal_mode = WAL", ())

    def _rows(self, query: str, parameters: Any) -> list[Any]:
        with self._connection() as db:
            return db.execute(query, parameters).fetchall()

    @contextmanager
    def _transaction(self) -> Iterator[sqlite3.Connection]:
        with self._writing, self._connection() as db, db:
            db.execute("BEGIN IMMEDIATE")
            yield db

    @contextmanager
    def _connection(self) -> Iterator[sqlite3.Connection]:
        if self._closed:
            raise RunError(f"the history {self.path} is closed")
        db = self._take_idle()
        try:
            if db is None:
                db = sqlite3.connect(self.path, _BUSY_S, isolation_level=None, check_same_thread=False)
                db.execute(f"PRAGMA synchronous = {'FULL' if self._durable else 'OFF'}")
            yield db
        except sqlite3.Error as error:
            raise RunError(f"cannot use the history {self.path}: {error}") from error
        finally:
            if db:
                self._idle.append(db)
            if self._closed:
                self.close()

    def _take_idle(self) -> sqlite3.Connection | None:
        try:
            return self._idle.pop()
        except IndexError:
            return None


def _stream(run: str, portfolio: str, kind: type[Event]) -> dict[str, Any]:
    return {"run": run, "portfolio": portfolio, "kind": kind.model_fields["kind"].default}


def _seconds(time: datetime) -> int:
    return math.floor(time.timestamp())
