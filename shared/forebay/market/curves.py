"""Bid curves: the exchange's limits on them, and how they clear."""

from datetime import date
from itertools import pairwise

import numpy as np

from forebay.errors import InputError
from forebay.market.calendar import Market
from forebay.portfolio import MarketRules

Points = list[tuple[float, float]]
"""(price, MW), by rising price.

Energy: the MW sold at that price per MWh (negative buys), linear between points, from the floor to the cap.
FCR: the total whole MW offered from that price per MW and hour upwards.
"""

MAX_POINTS = 200
PRICE_TICK = 0.01
_FLOORS = ((date(2026, 5, 29), -600.0), (date.min, -500.0))


def price_limits(rules: MarketRules, day: date) -> tuple[float, float]:
    """The energy auction's floor and cap for this day of delivery."""
    floor = rules.price_floor or next(price for since, price in _FLOORS if day >= since)
    return floor, rules.price_cap


def to_tick(value: float, tick: float) -> float:
    return (round(round(value / tick) * tick, 9) if tick else value) + 0.0


def flat(rules: MarketRules, market: Market, day: date, mw: float) -> Points:
    """An offer of this volume at any price."""
    if market == "fcr":
        return [(0.0, to_tick(mw, 1))]
    return [(price, to_tick(mw, rules.volume_tick_mw)) for price in price_limits(rules, day)]


def check(rules: MarketRules, market: Market, day: date, points: Points) -> None:
    """Refuse a curve that the auction would refuse."""
    if not 1 <= len(points) <= MAX_POINTS:
        raise InputError(f"a curve has 1 to {MAX_POINTS} points, not {len(points)}")
    if any(a[0] >= b[0] or a[1] > b[1] for a, b in pairwise(points)):
        raise InputError("a curve's prices must rise, and its volumes must not fall")
    tick = 1 if market == "fcr" else rules.volume_tick_mw
    for price, mw in points:
        if abs(price - to_tick(price, PRICE_TICK)) > 1e-7 or abs(mw - to_tick(mw, tick)) > 1e-7:
            raise InputError(f"{mw:g} MW at {price:g} is off the ticks of {tick:g} MW and {PRICE_TICK}")
    if market == "fcr" and min(points[0]) < 0:
        raise InputError("an FCR offer has no negative price or volume")
    floor, cap = price_limits(rules, day)
    if market == "energy" and (points[0][0], points[-1][0]) != (floor, cap):
        raise InputError(f"an energy curve runs from the floor, {floor:g}, to the cap, {cap:g}")


def clear(rules: MarketRules, market: Market, points: Points, price: float) -> float:
    """The MW that a curve sells at the auction's price."""
    if market == "fcr":
        return max((mw for asked, mw in points if asked <= price), default=0.0)
    prices, volumes = np.transpose(points)
    return to_tick(float(np.interp(price, prices, volumes)), rules.volume_tick_mw)
