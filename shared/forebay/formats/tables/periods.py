"""Reads a day's numbered periods: hours, half-hours or quarter-hours, on days of 23, 24 or 25 hours."""

import re
from datetime import tzinfo
from functools import lru_cache

import numpy as np

from forebay.arrays import Bools, Ints
from forebay.errors import InputError
from forebay.formats.errors import AmbiguousError, quoted, refuse
from forebay.formats.tables.intervals import grouped
from forebay.formats.tables.table import TextTable
from forebay.time_zones import DAY_S, HOUR_S, both_readings

CLOCK_ZONE = r"(?:Z|\+\d\d:?\d\d)$"
HOUR_NAME = (
    r"^(?:time|zeit|uhrzeit|hours?|hr|he|godzina|godz|stunde|heures?|hora|ora|uur|hodina|timme"
    r"|hour (?:ending|beginning|of day))(?: ?[(\[].*)?$"
)
_LENGTHS_S = (HOUR_S, 1800, 900, 300)
DAY_LENGTHS = {hours * HOUR_S // length_s for hours in (23, 24, 25) for length_s in _LENGTHS_S}
"""A whole day has one of these numbers of periods."""
_CLOCK = re.compile(
    r"(?i)\d\d?[:h]\d\d(?::\d\d)?(?: ?[ap]\.?m\.?)?(?:\s?-\s?\d\d?[:h]\d\d(?::\d\d)?)?|\d\d?\s?-\s?\d\d?"
)
_PERIOD = re.compile(
    r"(?i)(?:(?:h|he|hr|hour|hora|heure|ora|stunde|godz\.?|p|per|periodo?|sp|q|qh|isp|ptu|mtu)[ _]?)?"
    r"(?P<number>\d{1,3})(?:q(?P<quarter>[1-4])|\s?(?P<letter>[ab])|\s?h|\.0?)?"
)


def is_clock(cell: str) -> bool:
    return bool(_CLOCK.fullmatch(re.sub(CLOCK_ZONE, "", cell)))


@lru_cache(maxsize=1024)
def period_of(cell: str) -> tuple[int, str] | None:
    """Returns the number in `7`, `H07`, `Hour 3B` or `H2Q3`, and the letter that tells a repeated hour's two apart."""
    if not (match := _PERIOD.fullmatch(cell)):
        return None
    number = int(match["number"])
    number = 4 * (number - 1) + int(match["quarter"]) if match["quarter"] else number
    return (number, (match["letter"] or "").lower()) if 0 <= number <= max(DAY_LENGTHS) else None


def numbered_periods(
    table: TextTable, column: int, day_s: Ints, filled: Bools, zone: tzinfo, marks: str | None, minutes: int | None
) -> tuple[Ints, Ints]:
    """Returns the starts and ends of periods that are counted from 0 or from 1.

    `day_s` is each row's midnight on the wall clock.
    """
    cells = table.column(column)
    periods = [period_of(cell) for cell in cells]
    wrong = [row for row, period in enumerate(periods) if not period]
    refuse(wrong, lambda row: f"{table.place(row)}: {quoted(cells[row])} is not an hour or a period of the day")
    number = np.array([period[0] for period in periods if period], np.int64)
    midnight_s, next_s = (both_readings(wall_s, zone)[0] for wall_s in (day_s, day_s + DAY_S))
    day_length_s = next_s - midnight_s
    hourly = column in table.find(HOUR_NAME) and number.max() <= 25
    if marks is None and hourly and not _shows_first_hour(number, day_length_s):
        raise AmbiguousError("hour 1 may start or end at 01:00", "stamps", "start", "end")
    elapsed = number - (marks == "end" if marks else number.min() > 0)
    length_s = np.full(len(cells), 60 * minutes if minutes else HOUR_S)
    if not (minutes or hourly):
        length_s = _lengths_s(table.names[column], elapsed, day_s, day_length_s)
    for rows in grouped(np.flatnonzero(day_length_s != DAY_S), day_s):
        rows = np.array(sorted(rows, key=lambda row: periods[row] or (0, "")))
        elapsed[rows] = _across_a_change(elapsed[rows], filled[rows], int(length_s[rows[0]]), day_length_s[rows[0]])
    if len(beyond := np.flatnonzero(filled & ((elapsed < 0) | (elapsed * length_s >= day_length_s)))):
        row = int(beyond[0])
        count = int((filled & (day_s == day_s[row])).sum())
        raise InputError(f"{table.place(row)}: this day has {day_length_s[row] // HOUR_S} hours, but {count} rows")
    start_s: Ints = midnight_s + length_s * elapsed
    return start_s, start_s + length_s


def _shows_first_hour(number: Ints, day_length_s: Ints) -> bool:
    """Tells whether hours are surely counted from 0 or from 1: by an hour 0, or by a day's last hour, but not both."""
    if number.min() == 0:
        reaches_day_end = (number * HOUR_S >= day_length_s.clip(DAY_S)).any()
        return bool(not reaches_day_end or (day_length_s[number >= 24] > DAY_S).all())
    whole_short_day = number.min() == 1 and ((number == 23) & (day_length_s < DAY_S)).any()
    return bool(whole_short_day or (number * HOUR_S >= day_length_s.clip(DAY_S)).any())


def _lengths_s(name: str, elapsed: Ints, day_s: Ints, day_length_s: Ints) -> Ints:
    """Returns each period's length, as whole days show it.

    Periods may become shorter, as the markets' did, but never longer.
    """
    days = grouped(np.arange(len(day_s)), day_s)
    shown = []
    for rows in days:
        count, whole_s = int(elapsed[rows].max()) + 1, {int(day_length_s[rows[0]]), DAY_S, DAY_S + HOUR_S}
        shown.append(next((length for length in _LENGTHS_S if count * length in whole_s), 0))
    if not any(shown):
        raise AmbiguousError(f"no whole day shows how long a {quoted(name)} is", "period_minutes", "60", "15")
    length_s, current = np.zeros(len(day_s), np.int64), next(filter(None, shown))
    for rows, length in zip(days, shown, strict=True):
        current = length_s[rows] = min(current, length or current)
    return length_s


def _across_a_change(slots: Ints, filled: Bools, length_s: int, day_length_s: int) -> Ints:
    """Turns the rising numbers of a day with a clock change into periods elapsed since midnight.

    Some files count straight through, and others repeat or leave out an hour.
    """
    an_hour, count = max(HOUR_S // length_s, 1), day_length_s // length_s
    if day_length_s > DAY_S:
        kept = slots[filled]
        if len(twice := kept[1:][kept[1:] == kept[:-1]]):
            second = filled & (np.diff(np.maximum.accumulate(np.where(filled, slots, -1)), prepend=-1) == 0)
            return np.where(second | (slots > twice.max()), slots + an_hour, slots)
        # With no more numbers than any other day has, nothing shows which hour is left out.
        is_short = len(kept) == count - an_hour and int(kept.max()) == count - an_hour - 1
        return slots + count if is_short else slots
    by_the_clock = slots[filled] if (slots[filled] >= count).any() else slots
    lacking = [hour for hour in (1, 2, 3) if hour not in by_the_clock // an_hour and hour < slots[-1] // an_hour]
    return slots - an_hour * (slots // an_hour > lacking[0]) if lacking else slots
