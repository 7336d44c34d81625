"""Drafts a reserve's capacity bid. Each MW is offered from the price at which it beats what it displaces."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from forebay import hydraulics
from forebay.arrays import Bools, Floats
from forebay.market.points import Points
from forebay.market.products import PRODUCTS
from forebay.model.grid import Grid
from forebay.planning.call_prices import call_gain, energy_prices
from forebay.planning.knowledge import Knowledge, elsewhere_mw, window
from forebay.portfolio.reserves import RESERVES
from forebay.problem.cascade import Cascade
from forebay.problem.connections import connections_in, plants_within
from forebay.problem.goal import Goal
from forebay.problem.schedule import Schedule
from forebay.problem.situation import ReserveMarket, Situation
from forebay.steps import STEPS_PER_HOUR
from forebay_bidding.bid_day import BidDay, offered_periods
from forebay_bidding.curves import fcr_curve
from forebay_bidding.finished_plans import finished

if TYPE_CHECKING:
    from forebay.planning.planner import Planner

_RISING_SHARES = (1 / 16, 1 / 4, 1 / 2, 3 / 4, 1, 1.5, 2.5)
"""The steps of an offer for a reserve that is planned alone, as shares of its reference price."""
_FALLING_SHARES = (8, 4, 2, 1, 1 / 2, 1 / 4, 0)
"""The steps of an offer for reserves that are planned together. They reach higher, as those prices have long tails."""
_LEAST_REFERENCE = 0.1
"""Where capacity is expected to be cheap, the reference is this share of the energy price, which sets its cost."""
_LEAST_REFERENCE_PRICE = 0.16
"""With this reference price, the lowest rising step is still one price tick."""
_TRUST_IN_CALLS = 0.7
"""An offer counts on only this share of the expected gain from calls, as long calls also move the water's value."""
_SYMMETRIC_RULE_SHARE = 0.8
_ONE_WAY_RULE_SHARE = 0.5
"""Without a solver, a bid offers only these shares of the plants' room."""
_SOLVER_NOISE_MW = 1e-4
_TIME_LIMIT_S = 60


def with_open_reserves(day: BidDay, situation: Situation, knowledge: Knowledge) -> Situation:
    """Returns the situation with the expected prices of the reserves that are still to sell.

    What other bids have offered counts as sold until their results come. No more is offered than may be awarded, which
    leaves that room to the other reserves.
    """
    outlook, markets = day.outlook, {}
    for name, market in situation.all_reserves.items():
        is_open, price = np.isnan(market.sold_mw), market.price
        if expected := outlook.market_prices.get(name):
            price = np.where(is_open, window(expected, day.steps.start - outlook.step, len(day.steps)), price)
        offered_mw = _offered_mw(day, knowledge, name)
        most_mw = day.depth_mw(name) if name in outlook.depth_mw else None
        markets[name] = ReserveMarket(np.where(is_open & (offered_mw > 0), offered_mw, market.sold_mw), price, most_mw)
    return situation.with_reserves(markets)


def beside_energy(day: BidDay, situation: Situation, least_mw: Floats, most_mw: Floats) -> Situation:
    """Returns the situation for a reserve whose gate follows an energy auction's, so that it adds no imbalance.

    Energy bids without a result, which can add from `least_mw` to `most_mw`, count as sold at the end that takes most
    of this reserve's room.
    """
    on_offer_mw = most_mw if "up" in RESERVES[day.outlook.market].ways else least_mw
    is_on_offer = (least_mw != 0) | (most_mw != 0)
    unpositioned_mw = np.where(is_on_offer, elsewhere_mw(day.outlook, day.steps), np.nan)
    sold_mw = np.where(np.isnan(situation.sold_mw), unpositioned_mw, situation.sold_mw) + on_offer_mw
    if np.isnan(sold_mw[_in_day(day)]).all():
        return situation
    return replace(situation, sold_mw=sold_mw, firm=("short", "long"))


def _offered_mw(day: BidDay, knowledge: Knowledge, name: str) -> Floats:
    """Returns what a reserve's bids without a result can still sell. The market that is being drafted has none."""
    if name == day.outlook.market:
        return np.zeros(len(day.steps))
    return knowledge.offered(name, day.now, day.steps)


def at_cost(
    planner: "Planner", day: BidDay, situation: Situation, knowledge: Knowledge, time_limit_s: float = _TIME_LIMIT_S
) -> tuple[list[Points], Schedule]:
    """Plans the day at several capacity prices, and offers each MW from the lowest at which a plan sells it.

    Returns a curve for each block, and the plan whose price is nearest to the expected one.
    """
    name, cascade = day.outlook.market, planner.cascade
    goal = Goal(relaxed=not (cascade.has.units or cascade.has.pumps or cascade.has.stations), time_limit_s=time_limit_s)
    goal = replace(goal, rough_heads=True, station_periods=offered_periods(day.grid(STEPS_PER_HOUR)[1]))
    if _is_planned_together(name):
        expected, plans = _plans_together(planner, day, situation, goal, knowledge)
    else:
        expected, plans = _plans_alone(planner, day, situation, goal)
    prices = sorted(plans)
    wanted_mw = np.array([plans[price].reserves_offered_mw[name] for price in prices])
    # Blocks clear apart. With none above the dearest plan's volume, any mix of them is within that one plan.
    wanted_mw = np.minimum(wanted_mw, wanted_mw[-1])
    nearest = min(plans, key=lambda price: abs(price - expected))
    return [fcr_curve(prices, block_mw) for block_mw in wanted_mw.T], plans[nearest]


def _is_planned_together(name: str) -> bool:
    return PRODUCTS[name].drafted_by == "reserve"


def _in_day(day: BidDay) -> Bools:
    """Returns whether each step of the horizon lies in the day that is bid for."""
    in_day = np.zeros(len(day.steps), dtype=bool)
    in_day[day.lead : day.lead + day.length] = True
    return in_day


def _reference_price(expected: float, energy_price: Floats) -> float:
    """Returns the capacity price that an offer's steps are shares of."""
    return max(expected, _LEAST_REFERENCE * float(np.abs(energy_price).mean()), _LEAST_REFERENCE_PRICE)


def _plans_alone(
    planner: "Planner", day: BidDay, situation: Situation, goal: Goal
) -> tuple[float, dict[float, Schedule]]:
    """Raises this reserve's price alone, until a plan offers all that the assets may hold.

    Returns the expected price, and the plan at each price.
    """
    name, markets, (grid, blocks) = day.outlook.market, situation.all_reserves, day.grid(STEPS_PER_HOUR)
    goal, own = goal.offering({name: blocks}), markets[name]
    expected = float(day.per_product(own.price).mean())
    reference, plans = _reference_price(expected, situation.courses[0].price), {}
    for price in (share * reference for share in _RISING_SHARES):
        markets[name] = replace(own, price=np.where(_in_day(day), price, own.price))
        plans[price] = plan = finished(planner.plan(grid, situation.with_reserves(markets), goal))
        if plan.reserves_offered_mw[name].min() + _SOLVER_NOISE_MW >= np.floor(planner.cascade.most_reserve_mw(name)):
            break
    return expected, plans


def _plans_together(
    planner: "Planner", day: BidDay, situation: Situation, goal: Goal, knowledge: Knowledge
) -> tuple[float, dict[float, Schedule]]:
    """Lowers the prices of all reserves that have no result yet. Returns the expected price, and the plan at each.

    The first plan, at the top prices, holds all that other bids have offered. No later plan may sell more than it, so
    the assets can hold whatever the auctions accept.
    """
    own_name, markets, in_day = day.outlook.market, situation.all_reserves, _in_day(day)
    grid, blocks = day.grid(STEPS_PER_HOUR)
    goal = goal.offering(dict.fromkeys(_in_the_same_blocks(day, situation), blocks))
    gains = _call_gains(planner, day, grid, situation, goal)
    undecided, expected, references, plans = {}, {}, {}, {}
    for name, market in markets.items():
        undecided[name] = in_day & (np.isnan(market.sold_mw) | (_offered_mw(day, knowledge, name) > 0))
        expected[name] = float(market.price[in_day].mean())
        references[name] = _reference_price(expected[name], situation.courses[0].price[in_day])

    for share in _FALLING_SHARES:
        for name, market in markets.items():
            price = share * references[name] + gains.get(name, 0)
            markets[name] = replace(market, price=np.where(undecided[name], price, market.price))
        plan = finished(planner.plan(grid, situation.with_reserves(markets), goal))
        plans[share * references[own_name]] = plan
        for name, sold_mw in plan.reserves_sold_mw.items():
            market = markets[name]
            most_mw = np.where(in_day, grid.by_step(sold_mw), day.depth_mw(name))
            markets[name] = ReserveMarket(np.where(undecided[name], np.nan, market.sold_mw), market.price, most_mw)
    return expected[own_name], plans


def _in_the_same_blocks(day: BidDay, situation: Situation) -> list[str]:
    """Returns the reserves that can keep one volume through each of this bid's blocks.

    A reserve that has been sold in shorter blocks cannot, and one that is planned alone is left out.
    """
    names = []
    for name in filter(_is_planned_together, situation.all_reserves):
        sold_mw = np.nan_to_num(situation.all_reserves[name].sold_mw, nan=-1)
        if (day.per_product(sold_mw, np.minimum) == day.per_product(sold_mw, np.maximum)).all():
            names.append(name)
    return names


def _call_gains(planner: "Planner", day: BidDay, grid: Grid, situation: Situation, goal: Goal) -> dict[str, Floats]:
    """Returns what calls add to each reserve's price in each step, at the water values of the expected prices."""
    names = [name for name in situation.called_reserves if day.outlook.calls.get(name)]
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
    """Offers, at any price and with no solver, a share of the room that the plants have if they pass on their inflow.

    Batteries offer nothing, since no rule says what their energy will be.
    """
    reserve = RESERVES[day.outlook.market]
    bounds = (situation.limits or cascade.own_limits).approach
    flow = cascade.natural_m3s(situation.courses[0].inflow_m3s) - bounds.spill_min_m3s
    top = np.minimum(cascade.flow_max_m3s * situation.available_share, bounds.flow_max_m3s)
    if connections := connections_in(cascade, situation):
        top = plants_within(cascade, connections, top * cascade.mw_per_m3s) / cascade.mw_per_m3s
    floor = np.maximum(bounds.flow_min_m3s, cascade.units.flow_min_m3s * cascade.units.count) + 0 * flow
    for station in cascade.stations.named:  # a reserve must fit within one mode: the widest that passes the flow
        i = station.row
        shares = None if situation.unit_share is None else situation.unit_share[station.units].min(axis=1).tolist()
        low, high = hydraulics.station_of(station.plant).spans_m3s(shares).T[:, :, None]
        widest = np.minimum(flow[i] - low, high - flow[i]).argmax(axis=0)
        floor[i], top[i] = np.maximum(floor[i], low[widest, 0]), np.minimum(top[i], high[widest, 0])
    each_way_m3s = {"up": np.where(flow >= floor, top - flow, 0), "down": np.minimum(flow, top) - floor}
    room_m3s = np.min([each_way_m3s[way] for way in reserve.ways], axis=0).clip(0)
    sold_mw = np.max([situation.room_sold_mw(way) for way in reserve.ways], axis=0)
    qualified_mw = cascade.reserve_max_mw[reserve.name]
    if len(reserve.ways) > 1:
        by_plant_mw = np.minimum(_SYMMETRIC_RULE_SHARE * room_m3s * cascade.mw_per_m3s, qualified_mw)
        total_mw = (by_plant_mw.sum(axis=0) - sold_mw).clip(0)
    else:
        by_plant_mw = np.minimum(room_m3s * cascade.mw_per_m3s, qualified_mw)
        free_mw = (room_m3s * cascade.mw_per_m3s * (by_plant_mw > 0)).sum(axis=0) - sold_mw
        total_mw = np.minimum(by_plant_mw.sum(axis=0), _ONE_WAY_RULE_SHARE * free_mw.clip(0))
    return [fcr_curve([0.0], np.array([mw])) for mw in day.per_product(total_mw, np.minimum)]
