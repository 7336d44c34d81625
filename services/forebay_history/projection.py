"""Fills the typed tables from events: as they are recorded, and once from all that was recorded before."""

import logging
from collections.abc import Iterator, Sequence
from functools import cache
from typing import Any

import psycopg

from forebay.errors import InputError
from forebay.events import Event, UnreadableEvent, decode
from forebay_history.tables import TABLES, Row, TypedTable

logger = logging.getLogger(__name__)

_BACKFILL_EVENTS = 500
_TEXT = ("run", "portfolio", "plant", "asset", "series", "role", "source", "market", "quality")
_ALARM_TEXT = ("service", "code", "about", "severity", "message")
_TYPES = {
    **dict.fromkeys((*_TEXT, *_ALARM_TEXT, "lines"), "text"),
    **dict.fromkeys(("time", "known_at"), "timestamptz"),
    **dict.fromkeys(("manual", "fallback", "confirmed", "estimated", "active"), "boolean"),
    "revision": "bigint",
}
"""The SQL type in which each column's values are sent. Columns that are not listed hold numbers."""


def project(connection: psycopg.Connection[Any], events: Sequence[Event]) -> None:
    """Writes the events' rows to the typed tables. A higher revision wins, and of two equal ones the first."""
    for table in TABLES:
        if rows := _newest_rows(table, events):
            columns = zip(_names(table), zip(*rows, strict=True), strict=True)
            arrays = [list(values) if name in _TYPES else _numbers(values) for name, values in columns]
            connection.execute(_upsert(table), arrays)


def backfill(connection: psycopg.Connection[Any]) -> None:
    kinds = sorted({table.source.model_fields["kind"].default for table in TABLES})
    with connection.cursor("backfill") as log:
        log.execute("SELECT body FROM events WHERE kind = ANY(%s)", [kinds])
        while rows := log.fetchmany(_BACKFILL_EVENTS):
            project(connection, list(_readable(rows)))


def _readable(rows: list[tuple[str]]) -> Iterator[Event]:
    for (body,) in rows:
        try:
            yield decode(body)
        except UnreadableEvent as error:
            logger.error("an event in history is left out of the typed tables: %s", error)


def _newest_rows(table: TypedTable, events: Sequence[Event]) -> list[Row]:
    """Returns only the newest row for each key, because one SQL statement may change a row only once."""
    newest: dict[Row, Row] = {}
    for event in events:
        if isinstance(event, table.source):
            for row in _rows(table, event):
                key = (event.run, event.portfolio, *row[: len(table.key)], table.keeps_revisions and event.revision)
                if key not in newest or event.revision > newest[key][-1]:
                    newest[key] = (event.run, event.portfolio, *row, event.revision)
    return list(newest.values())


def _rows(table: TypedTable, event: Event) -> list[Row]:
    """Returns an event's rows.

    A value that gives no row raises InputError. Any other error would end history's worker at every start.
    """
    try:
        return list(table.rows(event))
    except (ArithmeticError, ValueError) as error:
        raise InputError(f"the table {table.name} cannot take this {event.kind}: {error}") from error


def _numbers(values: Sequence[float | None]) -> list[float | None]:
    """Makes every number a float, because an SQL array has one type and a default of 0 is an int."""
    return [None if value is None else float(value) for value in values]


def _names(table: TypedTable) -> tuple[str, ...]:
    return ("run", "portfolio", *table.key, *table.columns, "revision")


@cache
def _upsert(table: TypedTable) -> bytes:
    """Builds a table's upsert. Only this package's own names go into the SQL text."""
    names = _names(table)
    arrays = ", ".join(f"%b::{_TYPES.get(name, 'float8')}[]" for name in names)
    values = ", ".join("lines::jsonb" if name == "lines" else name for name in names)
    changes = ", ".join(f"{name} = excluded.{name}" for name in (*table.columns, "revision"))
    return f"""
        INSERT INTO {table.name} AS stored ({", ".join(names)})
        SELECT {values} FROM unnest({arrays}) AS batch ({", ".join(names)})
        ON CONFLICT ({", ".join(["run", "portfolio", *table.key, *["revision"] * table.keeps_revisions])})
        DO UPDATE SET {changes} WHERE excluded.revision > stored.revision""".encode()
