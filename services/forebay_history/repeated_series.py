"""Keeps the past, which the sources send again each time they start, from filling the table `series`."""

from collections.abc import Sequence
from datetime import timedelta
from typing import Any, TypeGuard

import psycopg

from forebay.events import Event, Reading
from forebay.steps import STEP, step_of, time_of
from forebay_history.projection import project

_LONGEST_DAY_STEPS = timedelta(hours=25) // STEP
_KNOWN = """
    SELECT DISTINCT ON (time) time, value FROM series
    WHERE run = %(run)s AND portfolio = %(portfolio)s AND series = %(series)s AND role = 'actual'
      AND time >= %(start)s AND time < %(start)s + %(span)s AND known_at <= %(known_at)s
    ORDER BY time, known_at DESC"""


def project_news(connection: psycopg.Connection[Any], events: Sequence[Event]) -> None:
    """Does as `project` does, but leaves out the values that were known already.

    Readings must come in the order in which they became known.
    """
    project(connection, [event for event in events if not _is_a_past(event)])
    for reading in sorted(filter(_is_a_past, events), key=lambda reading: reading.known_at):
        project(connection, [_news(connection, reading)])


def _is_a_past(event: Event) -> TypeGuard[Reading]:
    """Says whether a reading is longer than a day. Shorter ones are not worth a query each."""
    return isinstance(event, Reading) and event.role == "actual" and len(event.values) > _LONGEST_DAY_STEPS


def _news(connection: psycopg.Connection[Any], reading: Reading) -> Reading:
    terms = reading.model_dump(include={"run", "portfolio", "series"})
    terms |= {"start": time_of(reading.step), "span": len(reading.values) * STEP, "known_at": reading.known_at}
    known = {step_of(time): value for time, value in connection.execute(_KNOWN, terms, prepare=False)}
    values = [None if value == known.get(step) else value for step, value in enumerate(reading.values, reading.step)]
    return reading.model_copy(update={"values": values})
