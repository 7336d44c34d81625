"""An auction's published prices, and the forecast for the days that are still to come."""

from datetime import date

import numpy as np
from pydantic import BaseModel

from forebay.arrays import Floats
from forebay.forecasting import prices
from forebay.forecasting.daytypes import day_type
from forebay.forecasting.local_days import hourly, to_steps, to_table
from forebay.forecasting.track import Track, fill
from forebay.market.calendar import DAY, Calendar, days

_HISTORY_DAYS = 120
_NO_HISTORY_PRICE = 50.0
"""With no price known at all, this flat one is assumed, so that a plan just passes on the river."""


class PriceHistory(BaseModel):
    published: Track
    issued: Track
    """A forecast that the user gives."""
    preview: Track
    own: Track

    def expect(self, steps: range, *, preview: bool = False) -> Floats:
        known = self.published.get(steps)
        if preview:
            known = fill(known, self.preview.get(steps))
        return np.nan_to_num(fill(known, fill(self.issued.get(steps), self.own.get(steps))), nan=_NO_HISTORY_PRICE)

    def past_days(self, calendar: Calendar, before: date) -> tuple[list[date], Floats]:
        """Returns the days with prices before this one, and their table. A gap takes the values of the day before."""
        span = days(before - _HISTORY_DAYS * DAY, before - DAY)
        table = to_table(calendar, span, self.published.get(calendar.steps(span[0], span[-1])))
        whole = np.flatnonzero(~np.isnan(table).any(axis=1))
        if not len(whole):
            return [], table[:0]
        for k in range(whole[0] + 1, whole[-1]):
            table[k] = fill(table[k], table[k - 1])
        return span[whole[0] : whole[-1] + 1], table[whole[0] : whole[-1] + 1]


def forecast_days(
    calendar: Calendar, past_days: list[date], past: Floats, last_day: date, renewable: Track
) -> tuple[Floats, Floats]:
    """Returns the forecast by step from `past_days` to the end of `last_day`, and a naive one for the first
    such day.
    """
    span = days(past_days[0], last_day)
    types = np.array([day_type(calendar.home, day) for day in span])
    output = hourly(to_table(calendar, span, renewable.get(calendar.steps(span[0], last_day))))
    output = np.zeros_like(output) if np.isnan(output).all() else fill(output, np.nanmean(output) + np.zeros(24))
    by_hour = prices.forecast(hourly(past), types, output)
    within_hours = (past - np.repeat(hourly(past), 4, axis=1))[-14:].mean(axis=0)
    ahead = span[len(past_days) :]
    expected = to_steps(calendar, ahead, np.repeat(by_hour, 4, axis=1) + within_hours)
    return expected, to_steps(calendar, ahead[:1], prices.naive(past, types)[None])
