"""Reduces a power curve of any shape to a few points, in pieces that are each concave."""

from functools import lru_cache, partial, reduce

import numpy as np

from forebay.arrays import Floats
from forebay.portfolio import Plant

_SAMPLES = 65
_DEEPEST_DIP = 0.12
"""An efficiency table with one peak is planned on its envelope, unless that overstates the power by more than this
share of the largest. An ordinary turbine's table stays under a tenth."""


def is_station(plant: Plant) -> bool:
    """Says whether a plant must be planned on operating points, as no concave curve can stand in for its own."""
    head = plant.head
    if plant.named_units or plant.power_curve or (head and head.tailwater_curve):
        return True
    return bool(head and isinstance(head.efficiency, list) and _is_irregular(tuple(map(tuple, head.efficiency))))


@lru_cache(maxsize=1024)
def _is_irregular(efficiency: tuple[tuple[float, ...], ...]) -> bool:
    shares, efficiencies = np.transpose(efficiency)
    changes = np.diff(efficiencies)
    if (np.logical_or.accumulate(changes < 0) & (changes > 0)).any():  # it has a second peak
        return True
    flows = np.linspace(0, 1, _SAMPLES)
    powers = flows * np.interp(flows, shares, efficiencies)
    return len(concave_pieces(flows, powers, _DEEPEST_DIP * powers.max())) > 1


def concave_pieces(flows: Floats, powers: Floats, tolerance: float) -> list[list[int]]:
    """Cuts a sampled curve into pieces, and returns the samples that each piece keeps, by their index.

    A piece begins where the one before ends. The line through its samples is concave, and within `tolerance` of the
    curve.
    """
    pieces, first = [], 0
    while first < len(flows) - 1:
        hull = [first, first + 1]
        for last in range(first + 2, len(flows)):
            longer, part = _extended(flows, powers, hull, last), slice(first, last + 1)
            if (np.interp(flows[part], flows[longer], powers[longer]) - powers[part]).max() > tolerance:
                break
            hull = longer
        pieces.append([*_thinned(flows, powers, hull, tolerance), hull[-1]])
        first = hull[-1]
    return pieces or [[0]]


def upper_hull(x: Floats, y: Floats) -> list[int]:
    """Returns the samples, by their index, on the lowest concave curve that lies on or above them all."""
    return reduce(partial(_extended, x, y), range(1, len(x)), [0])


def _extended(flows: Floats, powers: Floats, hull: list[int], last: int) -> list[int]:
    """Adds a sample to an upper hull, and drops those that it leaves underneath."""

    def slope(start: int, end: int) -> float:
        return float((powers[end] - powers[start]) / (flows[end] - flows[start]))

    kept = list(hull)
    while len(kept) > 1 and slope(kept[-2], kept[-1]) <= slope(kept[-1], last):
        kept.pop()
    return [*kept, last]


def _thinned(flows: Floats, powers: Floats, hull: list[int], tolerance: float) -> list[int]:
    """Returns the samples of a hull that are needed to stay within the tolerance, without its last."""
    ends = [hull[0], hull[-1]]
    above = powers[hull] - np.interp(flows[hull], flows[ends], powers[ends])
    if above[worst := int(above.argmax())] <= tolerance:
        return hull[:1]
    return _thinned(flows, powers, hull[: worst + 1], tolerance) + _thinned(flows, powers, hull[worst:], tolerance)
