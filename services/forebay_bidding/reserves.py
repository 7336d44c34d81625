"""Offers of aFRR and mFRR capacity: each MW from the price at which it beats what it displaces."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from forebay.arrays import Floats
from forebay.market.points import Points
from forebay.model.grid import Grid
from forebay.planning.call_prices import call_gain, energy_prices
from forebay.planning.knowledge import Knowledge, window
from forebay.portfolio.reserves import FCR, RESERVES, with_fcr, without_fcr
from forebay.problem.cascade import Cascade
from forebay.problem.goal import Goal
from forebay.problem.schedule import Schedule
from forebay.problem.situation import ReserveMarket, Situation
from forebay.steps import STEPS_PER_HOUR
from forebay_bidding.bid_day import BidDay
from forebay_bidding.curves import fcr_curve
from forebay_bidding.finished_plans import finished

if TYPE_CHECKING:
    from forebay.planning.planner import Planner

_PRICE_SHARES = (8, 4, 2, 1, 1 / 2, 1 / 4, 0)
"""Of the reference price: the steps of an offer, from the top down. Capacity prices have long tails."""
_LEAST_REFERENCE = 0.1
"""Of the energy price, which sets what a reserve costs: the reference where capacity is expected to be cheap."""
_TRUST_IN_CALLS = 0.7
"""The share of the expected gain from calls that an offer counts on: long calls also move the water's value."""
_RULE_SHARE = 0.5
_TIME_LIMIT_S = 60


def with_open_reserves(day: BidDay, situation: Situation, knowledge: Knowledge) -> Situation:
    """Reserves still to sell get their expected prices. What other bids have offered counts as sold, until results."""
    outlook, markets = day.outlook, {}
    for name, market in situation.all_reserves.items():
        expected = outlook.fcr_price if name == FCR.name else outlook.prices.get(name)
        is_open, price = np.isnan(market.sold_mw), market.price
        if expected:
            price = np.where(is_open, window(expected, day.steps.start - outlook.step, len(day.steps)), price)
        offered_mw = _offered_mw(day, knowledge, name)
        markets[name] = ReserveMarket(np.where(is_open & (offered_mw > 0), offered_mw, market.sold_mw), price)
    return _with(situation, markets)


def _offered_mw(day: BidDay, knowledge: Knowledge, name: str) -> Floats:
    """By the other markets' bids that have no result yet."""
    if name == day.outlook.market:
        return np.zeros(len(day.steps))
    return knowledge.offered(name, day.now, day.steps)


def _with(situation: Situation, markets: Mapping[str, ReserveMarket]) -> Situation:
    fcr = markets[FCR.name]
    return replace(situation, fcr_sold_mw=fcr.sold_mw, fcr_price=fcr.price, reserves=without_fcr(markets))


def at_cost(
    planner: "Planner", day: BidDay, situation: Situation, knowledge: Knowledge
) -> tuple[list[Points], Schedule]:
    """Plan the day at falling capacity prices, with energy and every reserve that has no result yet.

    The first plan, at the top prices, holds all that other bids have offered. No later plan may sell more than it, so
    the assets can hold whatever the auctions accept. Also returns the plan whose price is nearest to the expected one.
    """
    name, cascade, (grid, numbers) = day.outlook.market, planner.cascade, day.grid(STEPS_PER_HOUR)
    goal = Goal(
        reserve_products=dict.fromkeys(_in_the_same_blocks(day, situation), numbers),
        relaxed=not (cascade.has.units or cascade.has.pumps),
        time_limit_s=_TIME_LIMIT_S,
    )
    in_day = np.zeros(len(day.steps), dtype=bool)
    in_day[day.lead : day.lead + day.length] = True
    markets = situation.all_reserves
    undecided = {
        other: in_day & (np.isnan(market.sold_mw) | (_offered_mw(day, knowledge, other) > 0))
        for other, market in markets.items()
    }
    gains = _call_gains(planner, day, grid, situation, goal)
    least = max(_LEAST_REFERENCE * float(np.abs(situation.courses[0].price[in_day]).mean()), 0.16)
    references = {other: max(float(market.price[in_day].mean()), least) for other, market in markets.items()}

    expected, wanted, plans = float(markets[name].price[in_day].mean()), [], {}
    for share in _PRICE_SHARES:
        markets = {
            other: replace(
                m, price=np.where(undecided[other], share * references[other] + gains.get(other, 0), m.price)
            )
            for other, m in markets.items()
        }
        plans[share] = schedule = finished(planner.plan(grid, _with(situation, markets), goal))
        wanted.append(schedule.reserve_offer_mw[name])
        for other, sold_mw in with_fcr(schedule.fcr_sold_mw, schedule.reserve_sold_mw).items():
            market, most_mw = markets[other], np.where(in_day, grid.by_step(sold_mw), cascade.most_reserve_mw(other))
            markets[other] = ReserveMarket(np.where(undecided[other], np.nan, market.sold_mw), market.price, most_mw)
    prices = [share * references[name] for share in _PRICE_SHARES]
    nearest = min(plans, key=lambda share: abs(share * references[name] - expected))
    return [fcr_curve(prices[::-1], block[::-1]) for block in np.transpose(wanted)], plans[nearest]


def _in_the_same_blocks(day: BidDay, situation: Situation) -> list[str]:
    """The reserves that can keep one volume through each of this bid's blocks: all but those sold in shorter ones."""
    fixed = {name: np.nan_to_num(market.sold_mw, nan=-1) for name, market in situation.reserves.items()}
    return [
        name for name, mw in fixed.items() if (day.per_product(mw, np.minimum) == day.per_product(mw, np.maximum)).all()
    ]


def _call_gains(planner: "Planner", day: BidDay, grid: Grid, situation: Situation, goal: Goal) -> dict[str, Floats]:
    """By reserve and step, per MW and hour: at the water values of a plan for the expected prices."""
    names = [name for name in situation.reserves if day.outlook.calls.get(name)]
    if not names:
        return {}
    schedule = finished(planner.plan(grid, situation, goal))
    by_period = [energy_prices(planner.cascade, schedule, names, period) for period in range(len(grid))]
    gains = {}
    for name in names:
        ours = grid.by_step(np.array([prices[name] for prices in by_period]))
        gains[name] = _TRUST_IN_CALLS * call_gain(name, day.outlook.calls[name], situation.courses[0].price, ours)
    return gains


def by_rule(cascade: Cascade, day: BidDay, situation: Situation) -> list[Points]:
    """With no solver: half of the room that the plants would have left if they passed on their inflow, at any price.

    Batteries offer nothing, since no rule says what their energy will be.
    """
    reserve = RESERVES[day.outlook.market]
    bounds = (situation.limits or cascade.own_limits).approach
    flow = cascade.natural_m3s(situation.courses[0].inflow_m3s) - bounds.spill_min_m3s
    top = np.minimum(cascade.flow_max_m3s * situation.available_share, bounds.flow_max_m3s)
    floor = np.maximum(bounds.flow_min_m3s, cascade.units.flow_min_m3s * cascade.units.count)
    room_m3s = {"up": np.where(flow >= floor, top - flow, 0), "down": np.minimum(flow, top) - floor}
    (way,) = reserve.ways
    by_plant_mw = np.minimum(room_m3s[way].clip(0) * cascade.mw_per_m3s, cascade.reserve_max_mw[reserve.name])
    free_mw = (room_m3s[way].clip(0) * cascade.mw_per_m3s * (by_plant_mw > 0)).sum(axis=0) - situation.room_sold_mw(way)
    total_mw = np.minimum(by_plant_mw.sum(axis=0), _RULE_SHARE * free_mw.clip(0))
    return [fcr_curve([0.0], np.array([mw])) for mw in day.per_product(total_mw, np.minimum)]
