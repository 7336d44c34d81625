"""Brings a PostgreSQL database's schema up to date."""

from importlib.resources import files
from typing import Any

import psycopg

from forebay.errors import InputError
from forebay_history.projection import backfill

_MIGRATION_LOCK = 0x466F7265
_FILLED_AFTER = "003_tables.sql"


def migrate(connection: psycopg.Connection[Any]) -> None:
    """Within one transaction. Filling the tables from years of history takes minutes, so no time-out holds here."""
    scripts = sorted((files(__package__) / "postgres_migrations").iterdir(), key=lambda script: script.name)
    connection.execute("SET LOCAL lock_timeout = 0")
    connection.execute("SET LOCAL statement_timeout = 0")
    connection.execute("SELECT pg_advisory_xact_lock(%s)", [_MIGRATION_LOCK])
    connection.execute("CREATE TABLE IF NOT EXISTS migrations (version integer PRIMARY KEY, applied_at timestamptz)")
    [(applied,)] = connection.execute("SELECT coalesce(max(version), 0) FROM migrations")
    if applied > len(scripts):
        raise InputError(f"the database has schema version {applied}, and this Forebay knows only {len(scripts)}")
    for version, script in enumerate(scripts[applied:], applied + 1):
        connection.execute(script.read_bytes())
        if script.name == _FILLED_AFTER:
            backfill(connection)
        connection.execute("INSERT INTO migrations VALUES (%s, now())", [version])
