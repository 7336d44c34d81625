"""What the operator's calls cost and earn: the energy price of each reserve, and the gain expected at that price."""

from collections.abc import Sequence

import numpy as np

from forebay.arrays import Floats
from forebay.planning.plan_events import battery_prices, switching_prices
from forebay.portfolio.reserves import RESERVES
from forebay.problem.cascade import Cascade
from forebay.problem.schedule import Schedule


def energy_prices(cascade: Cascade, schedule: Schedule, names: Sequence[str], period: int) -> dict[str, float]:
    """For each of these reserves, the price per MWh at which a call breaks even. The schedule must come from a solve.

    A call is shared in proportion to what the assets hold, so this is the mean of their own prices, weighted alike.
    Where none holds any, they count by what they may hold.
    """
    generate = np.array([price for price, _ in switching_prices(cascade, schedule, period)])
    discharge = charge = np.zeros((0, 1))
    if schedule.batteries:
        discharge, charge = (prices[:, [period]] for prices in battery_prices(cascade, schedule))
    prices = {}
    for name in names:
        own = np.append(generate, discharge if RESERVES[name].call_sign > 0 else charge)
        weights = _held_mw(cascade, schedule, name, period)
        if weights.sum() < 1:
            weights = np.append(cascade.reserve_max_mw[name], cascade.batteries.reserve_max_mw[name])
        prices[name] = float(own @ weights / weights.sum()) if weights.any() else float(schedule.price[period])
    return prices


def _held_mw(cascade: Cascade, schedule: Schedule, name: str, period: int) -> Floats:
    """Returns what each asset holds of one reserve in a period: first the plants, then the batteries."""
    if name not in schedule.reserves_sold_mw:
        return np.zeros(0)
    by_plants = schedule.plants_hold_mw[name][:, period] if cascade.plants else np.zeros(0)
    return np.append(by_plants, schedule.batteries.held_mw[name][:, period] if schedule.batteries else []).clip(0)


def call_gain(name: str, calls: Sequence[tuple[float, float]], day_ahead: Floats, energy_price: Floats) -> Floats:
    """What a MW held for an hour can expect from calls like these, beyond the worth of the energy that they move.

    `calls` are pairs of a premium on the day-ahead price and the share called at it.
    """
    premium, share = np.reshape(calls, (-1, 2)).T
    margin = RESERVES[name].call_sign * (day_ahead[:, None] + premium - energy_price[:, None])
    return np.asarray(margin.clip(0) @ share)
