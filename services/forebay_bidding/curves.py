"""Turns a plan into the price-quantity curves that the exchange takes."""

from dataclasses import dataclass
from datetime import date

import numpy as np

from forebay.arrays import Floats
from forebay.market.curves import PRICE_TICK, Points, price_limits, to_tick
from forebay.portfolio import MarketRules


@dataclass(frozen=True)
class EnergyOffer:
    """One product's plan. The hydro volume follows the price between `lowest_price` and `highest_price`."""

    price: float
    hydro_mw: float
    mw_per_price: float
    lowest_price: float
    highest_price: float
    least_mw: float
    """What the plants can go down to; negative if they can pump."""
    most_mw: float
    renewable_mw: float
    retreat_price: float
    """At this negative price and below it, the plants sell only what they must."""
    spike_price: float
    spare_mw: float
    """What stored water could add in every product of the day. It is offered between the spike price and twice that."""

    def hydro_at(self, price: float) -> float:
        surprise = min(max(price, self.lowest_price), self.highest_price) - self.price
        spike_mw = self.spare_mw * min(max(price / self.spike_price - 1, 0), 1)
        return min(max(self.hydro_mw + self.mw_per_price * surprise + spike_mw, self.least_mw), self.most_mw)


def energy_curve(rules: MarketRules, day: date, offer: EnergyOffer) -> Points:
    """Returns one product's curve. Wind and solar are sold at any price from 0 up, and curtailed below it."""
    floor, cap = price_limits(rules, day)
    knots = [floor, offer.retreat_price, -PRICE_TICK, 0, offer.lowest_price, offer.price, offer.highest_price, cap]
    knots += [offer.spike_price, 2 * offer.spike_price]
    if offer.mw_per_price > 0:
        corners = [offer.price + (mw - offer.hydro_mw) / offer.mw_per_price for mw in (offer.least_mw, offer.most_mw)]
        knots += [price for price in corners if offer.lowest_price < price < offer.highest_price]
    prices = np.unique([to_tick(min(max(price, floor), cap), PRICE_TICK) for price in knots])
    hydro = np.array([offer.hydro_at(price) for price in prices])
    retreat = np.clip(prices / min(offer.retreat_price, -PRICE_TICK), 0, 1)
    volumes = hydro - retreat * np.maximum(hydro - max(offer.least_mw, 0), 0) + offer.renewable_mw * (prices >= 0)
    return on_ticks(prices, volumes, rules.volume_tick_mw)


def ladder_volumes(
    limits: tuple[float, float],
    rung_price: Floats,
    rung_mw: Floats,
    renewable_mw: Floats | float,
    knots: tuple[float, ...] = (),
    *,
    in_steps: bool = False,
) -> tuple[Floats, Floats]:
    """Returns prices from the floor to the cap, and the MW of the rungs at each.

    From 0 up, wind and solar are added. They have one value, or one for each rung. With `in_steps` the volume
    jumps within one tick halfway between two rungs, so that only a rung's own can clear.
    """
    if in_steps:
        halfway = np.floor((rung_price[:-1] + rung_price[1:]) / 2 / PRICE_TICK) * PRICE_TICK
        wanted = np.clip([*limits, -PRICE_TICK, 0, *halfway, *(halfway + PRICE_TICK), *knots], *limits)
        prices = np.unique((wanted / PRICE_TICK).round()) * PRICE_TICK
        rung = np.searchsorted(halfway, prices - PRICE_TICK / 2)
        return prices, rung_mw[rung] + np.broadcast_to(renewable_mw, rung_mw.shape)[rung] * (prices >= 0)
    wanted = np.clip([*limits, -PRICE_TICK, 0, *rung_price, *knots], *limits)
    prices = np.unique((wanted / PRICE_TICK).round()) * PRICE_TICK
    added_mw = np.interp(prices, rung_price, renewable_mw) if np.ndim(renewable_mw) else renewable_mw
    return prices, np.interp(prices, rung_price, rung_mw) + added_mw * (prices >= 0)


def on_ticks(prices: Floats, volumes_mw: Floats, tick_mw: float) -> Points:
    """Rounds a curve to the exchange's ticks, keeps it from falling, and drops the points inside flat stretches."""
    ticked = [to_tick(round(mw, 12), tick_mw) for mw in np.maximum.accumulate(volumes_mw).tolist()]
    last = len(prices) - 1
    bends = [k for k in range(last + 1) if k in (0, last) or not ticked[k - 1] == ticked[k] == ticked[k + 1]]
    return [(to_tick(float(prices[k]), PRICE_TICK), ticked[k]) for k in bends]


def fcr_curve(prices: list[float], wanted_mw: Floats) -> Points:
    """Each whole MW is offered from the lowest of these rising prices at which the plan wants to sell it."""
    points: Points = []
    for price, mw in zip(prices, np.floor(wanted_mw + 1e-4), strict=True):
        asked = to_tick(price, PRICE_TICK)
        if mw > (points[-1][1] if points else 0):
            points = [point for point in points if point[0] < asked] + [(asked, float(mw))]
    return points or [(0.0, 0.0)]
