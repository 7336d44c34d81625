"""Connections to PostgreSQL that come back after the server does."""

import threading
from collections.abc import Callable
from typing import Any, TypeVar

import psycopg
from psycopg.conninfo import conninfo_to_dict
from psycopg_pool import ConnectionPool, PoolClosed, PoolTimeout

from forebay.errors import InputError, RunError
from forebay_history.postgres_migrating import migrate

T = TypeVar("T")
Connection = psycopg.Connection[tuple[Any, ...]]

_MOST_CONNECTIONS = 4
_WAIT_FOR_ONE_S = 10
_QUICK_TO_FAIL = {
    "connect_timeout": 5,
    "tcp_user_timeout": 10_000,
    "keepalives_idle": 5,
    "keepalives_interval": 2,
    "application_name": "forebay",
}
_SERVER_LIMITS = {
    "idle_in_transaction_session_timeout": "15s",
    "transaction_timeout": "120s",
    "lock_timeout": "30s",
    "tcp_keepalives_idle": "10",
    "tcp_keepalives_interval": "5",
    "tcp_keepalives_count": "3",
}
"""With these limits the server ends the session of a frozen or cut-off process, which cannot release its locks.

Each is set unless the administrator or the URL has chosen a value. `transaction_timeout` needs PostgreSQL 17.
"""
_LIMIT = """
    SELECT set_config(name, value, false) FROM unnest(%s::text[], %s::text[]) AS limits (name, value)
    JOIN pg_settings USING (name) WHERE source = 'default'"""


class Database:
    """A small pool of connections. It opens at its first use, and then brings the schema up to date."""

    def __init__(self, url: str) -> None:
        try:
            self._options: dict[str, Any] = _QUICK_TO_FAIL | conninfo_to_dict(url) | {"autocommit": True}
        except psycopg.Error:  # its message may quote the password
            raise InputError("FOREBAY_POSTGRES_URL must look like postgresql://user:password@host:5432/name") from None
        self._lock = threading.Lock()
        self._pool: ConnectionPool[Connection] | None = None

    def transact(self, work: Callable[[Connection], T]) -> T:
        """Runs `work` in a transaction, and once more if the connection was lost.

        Raises InputError for values that cannot be stored, and RunError for other trouble.
        """
        try:
            try:
                return self._attempt(work)
            except _LinkLost:
                return self._attempt(work)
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
        if pool := self._pool:
            self._discard(pool)

    def _attempt(self, work: Callable[[Connection], T]) -> T:
        """Runs `work` once.

        When one connection is lost, so are the rest. The pool is then discarded, and a new one finds out at once
        whether the server is back.
        """
        pool, connection = self._open_pool(), None
        try:
            with pool.connection() as connection, connection.transaction():
                return work(connection)
        except psycopg.OperationalError as error:
            if isinstance(error, PoolTimeout | PoolClosed) or (connection and connection.closed):
                self._discard(pool)
                raise _LinkLost(str(error)) from error
            raise

    def _open_pool(self) -> ConnectionPool[Connection]:
        """Returns the pool, and opens it if need be.

        A pool hides why it cannot connect, so a plain connection goes first.
        """
        with self._lock:
            if self._pool is None:
                with psycopg.connect(**self._options) as connection:
                    migrate(connection)
                self._pool = ConnectionPool(
                    kwargs=self._options,
                    configure=_limit,
                    min_size=1,
                    max_size=_MOST_CONNECTIONS,
                    timeout=_WAIT_FOR_ONE_S,
                    num_workers=1,
                    open=True,
                )
            return self._pool

    def _discard(self, pool: ConnectionPool[Connection]) -> None:
        with self._lock:
            if self._pool is pool:
                self._pool = None
        pool.close()


class _LinkLost(psycopg.OperationalError):
    pass


def _limit(connection: Connection) -> None:
    connection.execute(_LIMIT, [list(_SERVER_LIMITS), list(_SERVER_LIMITS.values())])


def _first_line(error: Exception) -> str:
    return str(error).partition("\n")[0]
