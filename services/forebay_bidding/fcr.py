"""Drafts the FCR bid."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from forebay.market.curves import Points
from forebay.problem.cascade import Cascade
from forebay.problem.schedule import Schedule
from forebay.problem.situation import Situation
from forebay_bidding.bid_day import BidDay
from forebay_bidding.curves import fcr_curve
from forebay_bidding.finished_plans import finished

if TYPE_CHECKING:
    from forebay.planning.planner import Planner

_FCR_PRICE_SHARES = (1 / 16, 1 / 4, 1 / 2, 3 / 4, 1, 1.5, 2.5)
"""Of the expected price: the steps of an FCR offer."""
_RULE_FCR_SHARE = 0.8


def at_cost(
    planner: "Planner", day: BidDay, situation: Situation, time_limit_s: float
) -> tuple[list[Points], Schedule]:
    """Plan at rising FCR prices: each MW is then offered where it starts to beat what it displaces.

    Also returns the plan whose price is nearest to the expected one.
    """
    from forebay.planning.planner import Goal

    cascade, (grid, numbers) = planner.cascade, day.grid(4)
    goal = Goal(
        fcr_products=numbers,
        time_limit_s=time_limit_s,
        relaxed=not (cascade.has.units or cascade.has.pumps),
    )
    expected = float(day.per_product(situation.fcr_price).mean())
    reference = max(expected, 0.1 * float(np.abs(situation.courses[0].price).mean()), 0.16)
    prices, wanted, plans = [], [], {}
    for share in _FCR_PRICE_SHARES:
        price = situation.fcr_price.copy()
        price[day.lead : day.lead + day.length] = share * reference
        prices.append(share * reference)
        plans[share] = finished(planner.plan(grid, replace(situation, fcr_price=price), goal))
        wanted.append(plans[share].fcr_offer_mw)
        if wanted[-1].min() + 1e-4 >= np.floor(cascade.most_reserve_mw(day.outlook.market)):
            break
    nearest = min(plans, key=lambda share: abs(share * reference - expected))
    return [fcr_curve(prices, block) for block in np.array(wanted).T], plans[nearest]


def by_rule(cascade: Cascade, day: BidDay, situation: Situation) -> list[Points]:
    """Most of the room that the plants would have if they passed on their inflow."""
    bounds = (situation.limits or cascade.own_limits).approach
    flow = cascade.natural_m3s(situation.courses[0].inflow_m3s) - bounds.spill_min_m3s
    floor = np.maximum(bounds.flow_min_m3s, cascade.units.flow_min_m3s * cascade.units.count)
    top = np.minimum(cascade.flow_max_m3s * situation.available_share, bounds.flow_max_m3s)
    room = np.minimum(flow - floor, top - flow).clip(0)
    total = np.minimum(_RULE_FCR_SHARE * room * cascade.mw_per_m3s, cascade.fcr_max_mw).sum(axis=0)
    total = (total - np.maximum(situation.room_sold_mw("up"), situation.room_sold_mw("down"))).clip(0)
    return [fcr_curve([0.0], np.array([mw])) for mw in day.per_product(total, np.minimum)]
