"""Forecasts the spread of a reserve's marginal price, which a bid needs where capacity is paid as bid.

Two small regressions are fitted anew each day, to the past weeks of all blocks together. The first gives a low
quantile of the price's logarithm, which spikes do not sway, and the second the size of its error. The past errors
themselves give the spread its shape.
"""

from collections.abc import Sequence
from datetime import date, timedelta

import numpy as np

from forebay.arrays import Bools, Floats
from forebay.forecasting.auction_prices import PriceHistory
from forebay.forecasting.local_days import to_steps
from forebay.market.calendar import Calendar, Market
from forebay.market.products import PRODUCTS
from forebay.steps import STEP_S, STEPS_PER_DAY

PAST_DAYS = 91
_WEEK, _PATTERN_DAYS = 7, 28
_LEAST_FITTED_DAYS = 7
_LEVELS = (np.arange(50) + 0.5) / 50
"""The forecast is the price at each of these probabilities."""
_OFFSET_SHARE = 0.05
"""This share of the mean price is added before the logarithm, so that a price of 0 has one. It is assumed."""
_QUANTILE, _WEIGHT_POWER = 0.3, 0.5
"""The fit is of this quantile, and each past block weighs as this power of its expected price.

They were chosen among nine pairs, on German aFRR in January and February 2024 and on Nordic reserves in 2025.
"""
_RIDGE, _PASSES, _LEAST_MISS = 1.0, 10, 0.05
"""The quantile is found by this many passes of reweighted least squares, in which no miss counts as less than this."""
_LEAST_ERROR_SHARE = 0.3
"""No block's error is expected to be below this share of the mean error. It is assumed."""
_UNFITTED_SPREAD = np.linspace(0.5, 1.5, len(_LEVELS))
"""With too short a past, the price is assumed to lie evenly within these shares of the expected one."""


def around(expected: Floats) -> Floats:
    """Returns equally likely prices for each block, where nothing but its expected price is known."""
    return np.outer(expected.clip(0), _UNFITTED_SPREAD)


def likely_by_block(history: PriceHistory, calendar: Calendar, market: Market, day: date) -> Floats:
    """Returns equally likely prices for each block that an auction trades.

    A forecast that the user gives becomes the middle of the spread. A price that is shown early is certain.
    """
    own, blocks = calendar.of(market), calendar.products(market, day)
    past_days, past = history.past_days(own, day)
    if past_days:
        length = PRODUCTS[market].terms(calendar.rules_on(day)).block_minutes * 60 // STEP_S
        by_clock = likely_prices(past_days, past.reshape(len(past), -1, length).mean(axis=2))
        numbers = to_steps(own, [day], np.arange(STEPS_PER_DAY, dtype=np.float64)[None] // length)
        likely = by_clock[[int(numbers[block.start - own.steps(day).start]) for block in blocks]]
    else:
        likely = around(np.array([history.expect(block).mean() for block in blocks]))
    for row, block in zip(likely, blocks, strict=True):
        if not np.isnan(issued := history.issued.get(block).mean()):
            row[:] = row * max(issued, 0) / np.median(row) if np.median(row) else around(np.array([issued]))[0]
        if not np.isnan(shown := history.preview.get(block).mean()):
            row[:] = max(shown, 0)
    return likely


def likely_prices(past_days: Sequence[date], past: Floats) -> Floats:
    """Returns equally likely, rising prices for each block of the day after `past_days`.

    `past` has a row for each of these consecutive days, and a column for each block.
    """
    past_days, past = past_days[-PAST_DAYS:], past[-PAST_DAYS:].clip(0)
    if len(past) < _WEEK + _LEAST_FITTED_DAYS or not past.any():
        return around(past[-1])
    offset = _OFFSET_SHARE * past.mean()
    logs = np.log(past + offset)
    is_weekend = np.array([day.weekday() >= 5 for day in (*past_days, past_days[-1] + timedelta(days=1))])
    rows = [_clues(logs[:day], is_weekend[: day + 1]) for day in range(_WEEK, len(past) + 1)]
    usual, of_level, of_error = (np.array(part) for part in zip(*rows, strict=True))

    departures = logs[_WEEK:] - usual[:-1]
    expected = _fitted(of_level, departures, np.ones_like(departures))
    weights = np.exp(_WEIGHT_POWER * (usual + expected)[:-1])
    for _ in range(_PASSES):
        errors = departures - expected[:-1]
        leaning = np.where(errors > 0, _QUANTILE, 1 - _QUANTILE) / np.maximum(np.abs(errors), _LEAST_MISS)
        expected = _fitted(of_level, departures, weights * leaning)

    errors = departures - expected[:-1]
    sizes = _fitted(of_error, np.abs(errors), weights).clip(_LEAST_ERROR_SHARE * np.abs(errors).mean() + 1e-9)
    scaled = (errors / sizes[:-1]).ravel()
    rising = scaled.argsort()
    shape = np.interp(_LEVELS, weights.ravel()[rising].cumsum() / weights.sum(), scaled[rising])
    return np.asarray(np.exp((usual[-1] + expected[-1])[:, None] + np.outer(sizes[-1], shape)) - offset).clip(0)


def _clues(logs: Floats, is_weekend: Bools) -> tuple[Floats, Floats, Floats]:
    """Returns what is known on the eve of a day: each block's usual price, and the clues to its level and its error.

    `is_weekend` has one more entry than `logs`, which is for that day.
    """
    week, usual = logs[-_WEEK:], np.median(logs[-_WEEK:], axis=0)
    yesterday, ones = logs[-1] - usual, np.ones(len(usual))
    month, kinds = logs[-_PATTERN_DAYS:], is_weekend[:-1][-_PATTERN_DAYS:]
    pattern = {kind: month[kinds == kind].mean(axis=0) - month.mean(axis=0) for kind in (False, True)}
    of_level = [
        *(ones, yesterday, yesterday.clip(0), logs[-2] - usual, logs[-_WEEK] - usual),
        *(week.min(axis=0) - usual, np.median(month, axis=0) - usual),
        *(yesterday.mean() * ones, yesterday[-1] * ones, pattern[bool(is_weekend[-1])], pattern[bool(is_weekend[-2])]),
    ]
    of_error = [ones, np.abs(yesterday), *(np.abs(np.diff(days, axis=0)).mean(axis=0) for days in (week, month))]
    return usual, np.transpose(of_level), np.transpose(of_error)


def _fitted(clues: Floats, known: Floats, weights: Floats) -> Floats:
    """Fits the clues of all days but the last to what is known of them, and returns the fit for every day."""
    rows = clues[:-1].reshape(-1, clues.shape[-1])
    weighted = rows.T * weights.ravel() / weights.mean()
    factors = np.linalg.solve(weighted @ rows + _RIDGE * np.eye(rows.shape[1]), weighted @ known.ravel())
    return np.asarray(clues @ factors)
