"""The first two stages of the closed-form law as published: zones around the mean price, and equation (39)."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from forebay.arrays import Floats
from forebay.portfolio import Portfolio

_LOWEST_SHARE_OF_SPREAD = 0.01


class Zone(NamedTuple):
    """Consecutive periods above the mean price (earning), or not above it (accumulation)."""

    periods: slice
    earning: bool


def zones(price: Floats) -> list[Zone]:
    if not len(price):
        return []
    # The mean of equal prices can round to just below them.
    above = price > max(price.mean(), price.min())
    edges = [0, *(np.flatnonzero(np.diff(above)) + 1).tolist(), len(price)]
    return [Zone(slice(start, stop), bool(above[start])) for start, stop in pairwise(edges)]


def weights(price: Floats) -> Floats:
    """Each period's share of a zone's controlled water, in proportion to 1 / price.

    That needs positive prices. A zone with any other is shifted up until its lowest price is a hundredth of its
    spread, which keeps the periods' order and the sign of every flow.
    """
    if price.min() <= 0:
        price = price - price.min() + (np.ptp(price) * _LOWEST_SHARE_OF_SPREAD or 1)
    inverse = price.min() / price
    return np.asarray(inverse / inverse.sum())


def controlled_m3(portfolio: Portfolio, price: Floats, change_m3: Floats, rain_m3: Floats | None = None) -> Floats:
    """Equation (39): what each plant releases beyond its natural flow in each period of one zone, ignoring limits.

    `change_m3` is what each pond, with the water on its way there, is to gain over the zone. `rain_m3` is the water
    beyond the natural flow that it receives in each period.
    """
    surplus_m3 = (0 if rain_m3 is None else rain_m3.sum(axis=1)) - change_m3
    return np.outer(passed_on(portfolio, surplus_m3), weights(price))


def passed_on(portfolio: Portfolio, by_plant: Floats) -> Floats:
    """Each plant's row plus those of all plants above it: the paper's product with minus the inverse of Θ."""
    row = {plant.name: i for i, plant in enumerate(portfolio.plants)}
    total = np.array(by_plant, dtype=np.float64)
    for plant in portfolio.upstream_first():
        if plant.downstream is not None:
            total[row[plant.downstream]] += total[row[plant.name]]
    return total
