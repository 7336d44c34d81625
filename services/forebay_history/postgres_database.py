"""A connection to PostgreSQL that comes back after the server does, and the schema's migrations."""

import threading
from collections.abc import Callable
from importlib.resources import files
from typing import Any, TypeVar

import psycopg
from psycopg.conninfo import conninfo_to_dict

from forebay.errors import InputError, RunError

T = TypeVar("T")
Connection = psycopg.Connection[tuple[Any, ...]]

_MIGRATION_LOCK = 0x466F7265
_QUICK_TO_FAIL = {
    "connect_timeout": 5,
    "tcp_user_timeout": 10_000,
    "keepalives_idle": 5,
    "keepalives_interval": 2,
    "application_name": "forebay",
}


class Database:
    """Connects at its first use, and then brings the schema up to date. Threads take turns."""

    def __init__(self, url: str) -> None:
        try:
            self._options: dict[str, Any] = _QUICK_TO_FAIL | conninfo_to_dict(url)
        except psycopg.Error:  # its message may quote the password
            raise InputError("FOREBAY_POSTGRES_URL must look like postgresql://user:password@host:5432/name") from None
        self._lock = threading.Lock()
        self._connection: Connection | None = None

    def transact(self, work: Callable[[Connection], T]) -> T:
        """`work` may run twice. Raises InputError for values that it cannot store, and RunError for other trouble."""
        with self._lock:
            try:
                if self._connection and not self._connection.closed:
                    try:
                        with self._connection.transaction():
                            return work(self._connection)
                    except psycopg.OperationalError:
                        if not self._connection.closed:
                            raise
                self._connection = self._connect()
                with self._connection.transaction():
                    return work(self._connection)
            except (psycopg.DataError, psycopg.errors.ProgramLimitExceeded) as error:
                raise InputError(f"PostgreSQL refuses a value: {_first_line(error)}") from error
            except psycopg.Error as error:
                raise RunError(f"cannot use PostgreSQL: {_first_line(error)}") from error

    def describe(self) -> str:
        query = """SELECT split_part(current_setting('server_version'), ' ', 1),
                          (SELECT extversion FROM pg_extension WHERE extname = 'timescaledb')"""
        postgres, timescale = self.transact(lambda connection: connection.execute(query).fetchall()[0])
        return f"PostgreSQL {postgres} " + (f"with TimescaleDB {timescale}" if timescale else "without TimescaleDB")

    def close(self) -> None:
        with self._lock:
            if self._connection:
                self._connection.close()

    def _connect(self) -> Connection:
        connection = psycopg.connect(**self._options, autocommit=True)
        try:
            with connection.transaction():
                _migrate(connection)
        except BaseException:
            connection.close()
            raise
        return connection


def _migrate(connection: Connection) -> None:
    scripts = sorted((files(__package__) / "postgres_migrations").iterdir(), key=lambda script: script.name)
    connection.execute("SELECT pg_advisory_xact_lock(%s)", [_MIGRATION_LOCK])
    connection.execute("CREATE TABLE IF NOT EXISTS migrations (version integer PRIMARY KEY, applied_at timestamptz)")
    [(applied,)] = connection.execute("SELECT coalesce(max(version), 0) FROM migrations")
    if applied > len(scripts):
        raise InputError(f"the database has schema version {applied}, and this Forebay knows only {len(scripts)}")
    for version, script in enumerate(scripts[applied:], applied + 1):
        connection.execute(script.read_bytes())
        connection.execute("INSERT INTO migrations VALUES (%s, now())", [version])


def _first_line(error: Exception) -> str:
    return str(error).partition("\n")[0]
