"""Expects how much a zone may trade in an auction, from what it traded on the last days."""

import numpy as np

from forebay.arrays import Floats
from forebay.forecasting.track import Track
from forebay.steps import STEPS_PER_DAY

_PAST_DAYS = 7


def deepest_mw(traded: Track, steps: range) -> Floats:
    """Returns the last week's largest volume at each step's time of day, or NaN where none is known.

    A bid plans for more than the usual volume, since what it does not offer cannot be filled.
    """
    if traded.newest is None:
        return np.full(len(steps), np.nan)
    past = range(traded.newest + 1 - _PAST_DAYS * STEPS_PER_DAY, traded.newest + 1)
    by_time = np.fmax.reduce(traded.get(past).reshape(_PAST_DAYS, STEPS_PER_DAY))
    return np.asarray(by_time[(np.array(steps) - past.start) % STEPS_PER_DAY])
