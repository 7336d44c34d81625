"""Chooses what to ask for capacity that is paid as bid. A bid at cost would earn nothing there."""

import math

import numpy as np

from forebay.arrays import Floats
from forebay.market.points import PRICE_TICK, Points, to_tick

_LONG_SHOT_MARKUP = 1.25
"""A MW that costs more than any likely price asks this many times its cost. The figure is assumed."""


def asking_price(cost: float, likely: Floats) -> float:
    """Returns the price at which a MW expects to gain most: its margin over cost, times the chance of acceptance.

    `likely` holds equally likely marginal prices, in rising order.
    """
    prices = np.floor((likely / PRICE_TICK).round(6)) * PRICE_TICK
    gains = (prices - cost) * np.arange(len(prices), 0, -1)
    asked = prices[gains.argmax()] if gains.max() > 0 else math.ceil(cost * _LONG_SHOT_MARKUP / PRICE_TICK) * PRICE_TICK
    return to_tick(float(asked), PRICE_TICK)


def marked_up(at_cost: Points, likely: Floats) -> Points:
    """Returns a reserve's curve with each step moved from its cost to its asking price. Steps that meet are joined."""
    points: Points = []
    for cost, mw in at_cost:
        asked = max(asking_price(cost, likely), points[-1][0] if points else 0)
        points = [point for point in points if point[0] < asked] + [(asked, mw)]
    return points
