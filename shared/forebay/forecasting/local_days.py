"""Converts between series by step and tables of local days by local time, across clock changes."""

from datetime import date
from functools import lru_cache
from zoneinfo import ZoneInfo

import numpy as np

from forebay.arrays import Floats, Ints
from forebay.market.calendar import Calendar
from forebay.steps import STEPS_PER_DAY, time_of


@lru_cache(maxsize=512)
def _quarters(zone: ZoneInfo, steps: range) -> Ints:
    if len(steps) == STEPS_PER_DAY:
        return np.arange(STEPS_PER_DAY)
    clocks = [time_of(step).astimezone(zone) for step in steps]
    return np.array([4 * clock.hour + clock.minute // 15 for clock in clocks])


def to_table(calendar: Calendar, days: list[date], values: Floats) -> Floats:
    """The steps of consecutive days as 96 local quarter-hours each. A skipped hour is filled from its neighbours."""
    table, first = np.empty((len(days), STEPS_PER_DAY)), calendar.steps(days[0]).start
    for row, day in zip(table, days, strict=True):
        steps = calendar.steps(day)
        row[:] = np.nan
        row[_quarters(calendar.zone, steps)] = values[steps.start - first : steps.stop - first]
        if len(steps) < STEPS_PER_DAY:
            row[:] = np.interp(
                np.arange(STEPS_PER_DAY), _quarters(calendar.zone, steps), row[_quarters(calendar.zone, steps)]
            )
    return table


def to_steps(calendar: Calendar, days: list[date], table: Floats) -> Floats:
    return np.concatenate(
        [row[_quarters(calendar.zone, calendar.steps(d))] for row, d in zip(table, days, strict=True)]
    )


def hourly(table: Floats) -> Floats:
    return np.asarray(table.reshape(len(table), 24, 4).mean(axis=2))
