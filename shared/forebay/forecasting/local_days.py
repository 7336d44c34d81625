"""Between quarter-hours and tables of local days by local hours, across clock changes."""

from datetime import date
from functools import lru_cache
from zoneinfo import ZoneInfo

import numpy as np

from forebay.arrays import Floats, Ints
from forebay.market.calendar import Calendar
from forebay.steps import time_of


@lru_cache(maxsize=512)
def _quarters(zone: ZoneInfo, steps: range) -> Ints:
    if len(steps) == 96:
        return np.arange(96)
    clocks = [time_of(step).astimezone(zone) for step in steps]
    return np.array([4 * clock.hour + clock.minute // 15 for clock in clocks])


def to_table(calendar: Calendar, days: list[date], values: Floats) -> Floats:
    """The steps of consecutive days as 96 local quarter-hours each. A skipped hour is filled from its neighbours."""
    table, first = np.empty((len(days), 96)), calendar.steps(days[0]).start
    for row, day in zip(table, days, strict=True):
        steps = calendar.steps(day)
        row[:] = np.nan
        row[_quarters(calendar.zone, steps)] = values[steps.start - first : steps.stop - first]
        if len(steps) < 96:
            row[:] = np.interp(np.arange(96), _quarters(calendar.zone, steps), row[_quarters(calendar.zone, steps)])
    return table


def to_steps(calendar: Calendar, days: list[date], table: Floats) -> Floats:
    return np.concatenate(
        [row[_quarters(calendar.zone, calendar.steps(d))] for row, d in zip(table, days, strict=True)]
    )


def hourly(table: Floats) -> Floats:
    return np.asarray(table.reshape(len(table), 24, 4).mean(axis=2))
