"""Brings a PostgreSQL database's schema up to date."""

from importlib.resources import files
from typing import Any

import psycopg

from forebay.errors import InputError
from forebay_history.projection import backfill

MIGRATION_LOCK = 0x466F7265
_FILLED_AFTER = "003_tables.sql"


def migrate(connection: psycopg.Connection[Any]) -> None:
    """Applies the migrations that the database lacks.

    Filling the tables from years of history takes minutes, so the only time limit is on a process that falls silent.
    Every reconnection calls this, so a schema that is up to date takes no lock that a frozen process could keep.
    """
    scripts = sorted((files(__package__) / "postgres_migrations").iterdir(), key=lambda script: script.name)
    if _applied(connection, len(scripts)) == len(scripts):
        return
    with connection.transaction():
        connection.execute("SET LOCAL lock_timeout = 0")
        connection.execute("SET LOCAL statement_timeout = 0")
        connection.execute("SET LOCAL idle_in_transaction_session_timeout = '10min'")
        connection.execute("SELECT pg_advisory_xact_lock(%s)", [MIGRATION_LOCK])
        connection.execute(
            "CREATE TABLE IF NOT EXISTS migrations (version integer PRIMARY KEY, applied_at timestamptz)"
        )
        applied = _applied(connection, len(scripts))
        for version, script in enumerate(scripts[applied:], applied + 1):
            connection.execute(script.read_bytes())
            if script.name == _FILLED_AFTER:
                backfill(connection)
            connection.execute("INSERT INTO migrations VALUES (%s, now())", [version])


def _applied(connection: psycopg.Connection[Any], known: int) -> int:
    try:
        [(applied,)] = connection.execute("SELECT coalesce(max(version), 0) FROM migrations")
    except psycopg.errors.UndefinedTable:
        return 0
    if applied > known:
        raise InputError(f"the database has schema version {applied}, and this Forebay knows only {known}")
    return int(applied)
