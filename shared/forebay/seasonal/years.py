"""Series as years of 365 days, without leap days, and their seasonal mean."""

import re
from calendar import isleap
from datetime import UTC, date, datetime, timedelta, tzinfo

import numpy as np

from forebay.arrays import Floats, Ints
from forebay.errors import InputError
from forebay.series import Series

DAYS = 365
DAY_S = 86400
_MAX_YEARS = 200
_SMOOTHING_DAYS = 7


def parse_years(text: str) -> range:
    """Reads a single year, or a span such as `1980-2007` that includes both ends."""
    found = re.fullmatch(r"\s*([12]\d{3})\s*(?:[-–]\s*([12]\d{3}))?\s*", text)
    if not found:
        raise InputError(f"{text!r} is neither a year nor a span of years such as 1980-2007")
    years = range(int(found[1]), int(found[2] or found[1]) + 1)
    if not 0 < len(years) <= _MAX_YEARS:
        raise InputError(f"the years {text} must run forward, over at most {_MAX_YEARS} years")
    return years


def dates(year: int) -> list[date]:
    every = (date(year, 1, 1) + timedelta(n) for n in range(DAYS + isleap(year)))
    return [day for day in every if (day.month, day.day) != (2, 29)]


def midnights_s(years: range, zone: tzinfo) -> Ints:
    """When each day starts, a row for each year."""
    return np.array([[datetime(d.year, d.month, d.day, tzinfo=zone).timestamp() for d in dates(y)] for y in years], int)


def means(series: Series, start_s: Ints, length_s: int) -> Floats:
    """The time-weighted mean over each interval; NaN where the series covers less than half of it."""
    if not len(series):
        return np.full(start_s.shape, np.nan)
    edges_s, lengths_s = np.column_stack([series.start_s, series.end_s]).ravel(), series.end_s - series.start_s

    def within(amounts: Floats | Ints) -> Floats:
        so_far = np.append(0, np.cumsum(amounts)).repeat(2)[1:-1]
        return np.asarray(np.interp(start_s + length_s, edges_s, so_far) - np.interp(start_s, edges_s, so_far))

    covered_s = within(lengths_s)
    return np.where(covered_s >= length_s / 2, within(series.values * lengths_s) / covered_s.clip(1), np.nan)


def daily(series: Series, years: range, zone: tzinfo = UTC) -> Floats:
    """Returns a series' daily means, with a row for each year."""
    return means(series, midnights_s(years, zone), DAY_S)


def daily_flow(flow: Series, years: range, zone: tzinfo) -> Floats:
    """Returns the daily flows by year. Raises InputError for a year without any, and for a negative flow."""
    by_year = daily(flow, years, zone)
    for year, row in zip(years, by_year, strict=True):
        if np.isnan(row).all():
            raise InputError(f"there is no flow for {year}: {extent(flow, zone)}")
        if (row < -1e-6).any():
            raise InputError(f"the flow is negative on {dates(year)[(row < -1e-6).argmax()]}")
    return by_year.clip(0)


def extent(series: Series, zone: tzinfo) -> str:
    if not len(series):
        return "the series is empty"
    first, last = (datetime.fromtimestamp(int(s), zone).date() for s in (series.start_s[0], series.end_s[-1] - 1))
    return f"the series runs from {first} to {last}"


def seasonal_mean(by_year: Floats) -> Floats:
    """Each day's mean over the years and the week around it, across New Year too; NaN where all of those are."""
    reach = _SMOOTHING_DAYS // 2
    around = np.concatenate([np.roll(by_year, shift, axis=1) for shift in range(-reach, reach + 1)])
    count = (~np.isnan(around)).sum(axis=0)
    return np.where(count > 0, np.nansum(around, axis=0) / count.clip(1), np.nan)


def trained_mean(by_year: Floats, what: str) -> Floats:
    mean = seasonal_mean(by_year)
    if np.isnan(mean).any():
        day = dates(2001)[np.isnan(mean).argmax()]
        raise InputError(f"no training year has a {what} in the week around {day.day} {day:%B}")
    return mean
