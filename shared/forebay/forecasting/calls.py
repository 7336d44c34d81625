"""How the system operator has called a reserve of late, as a guide to how it will."""

import numpy as np

from forebay.arrays import Floats
from forebay.steps import STEPS_PER_DAY

PAST_STEPS = STEPS_PER_DAY * 28
"""Calls are learned from four weeks, which count each weekday alike and hold some dozens of a rare reserve's calls."""
_SLICES = 10


def call_slices(premium: Floats, share: Floats) -> list[tuple[float, float]]:
    """Returns pairs of (premium, share) by rising premium. Each slice has a tenth of all that was called.

    `premium` is the price of called energy less the day-ahead price. The shares add up to the mean share, so the
    share that an energy bid can expect is the sum over the slices in which it is in merit.
    """
    known = ~np.isnan(premium + share)
    order = np.argsort(premium[known], kind="stable")
    premium, share = premium[known][order], share[known][order]
    if not share.sum() > 0:
        return []
    called, paid = (np.append(0, np.cumsum(values[share > 0])) for values in (share, share * premium))
    width = called[-1] / _SLICES
    premiums = np.diff(np.interp(width * np.arange(_SLICES + 1), called, paid)) / width
    return [(round(float(each), 2), float(width / len(share))) for each in premiums]
