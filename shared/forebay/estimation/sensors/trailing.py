"""Statistics of what a sensor did before each reading. None of them looks ahead."""

import numpy as np
from scipy.ndimage import maximum_filter1d

from forebay.arrays import Bools, Floats, Ints

REMEMBERED_READINGS = 96 * 7


def usual(values: Floats, lag: int, least: int) -> Floats:
    """Return the mean of the known values up to `lag` readings before each one, or NaN with fewer than `least`.

    The lag keeps a fault from raising its own threshold. While the past is shorter than that, its first half is used.
    """
    known = ~np.isnan(values)
    sums, seen = np.append(0, np.cumsum(values[known])), np.cumsum(known)
    counted = np.maximum(np.append(np.zeros(lag, dtype=np.int64), seen)[: len(seen)], seen // 2)
    forgotten = np.maximum(counted - REMEMBERED_READINGS, 0)
    means = (sums[counted] - sums[forgotten]) / np.maximum(counted - forgotten, 1)
    return np.where(counted >= least, means, np.nan)


def usual_size(values: Floats, lag: int, least: int) -> Floats:
    """Return the root mean square of the values that `usual` would take."""
    return np.asarray(np.sqrt(np.maximum(usual(values**2, lag, least), 0)))


def highest(values: Floats, count: int) -> Floats:
    """Return the highest of each value and the `count` - 1 before it, or minus infinity if none is known."""
    known = np.where(np.isnan(values), -np.inf, values)
    return np.asarray(maximum_filter1d(known, count, mode="constant", cval=-np.inf, origin=(count - 1) // 2))


def streaks(holds: Bools) -> Ints:
    """Count, at each reading, for how many readings on end the condition has held."""
    rows = np.arange(len(holds))
    return np.asarray(rows - np.maximum.accumulate(np.where(holds, -1, rows)))


def carried_on(values: Floats) -> Floats:
    """Fill each gap with the last value before it."""
    return np.asarray(values[np.maximum(np.arange(len(values)) - streaks(np.isnan(values)), 0)])
