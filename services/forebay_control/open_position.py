"""What control's plan leaves open against the net position, and what closing it is worth."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial

import numpy as np

from forebay.arrays import Floats
from forebay.assets.battery import in_service
from forebay.capability.connections import ConnectionRange, within_connections
from forebay.planning.plan_events import listed
from forebay.portfolio.reserves import RESERVES, WAYS, Reserve, Way
from forebay.problem.cascade import Cascade
from forebay.problem.connections import connections_in, rooms_mw
from forebay.problem.schedule import Schedule
from forebay.problem.situation import Situation
from forebay.steps import STEP_S

_DECIMALS = 6
_CURTAILED_SHARE = 1e-5
"""Wind and solar left unused by less than this share of the capacity is the solver's noise, not curtailment."""


def open_position(cascade: Cascade, situation: Situation, schedule: Schedule) -> dict[str, list[float]]:
    """A plan's `open_mw` and `closing_price`, by step, as far as the day-ahead result is known.

    In a period of several steps the plan has only means. There the assets are taken to follow each step's position,
    wind and sun as far as their power reaches, whatever their ramps, their units and a battery's charge.
    """
    grid = schedule.grid
    mean_mw = grid.by_step(schedule.injected_mw - grid.mean(situation.sold_mw))
    least_mw, most_mw = _reach_mw(cascade, situation, schedule)
    open_mw, is_mean = mean_mw.copy(), grid.by_step(np.array(grid.lengths)) > 1
    for start, length in zip(grid.starts, grid.lengths[grid.elapsed :], strict=True):
        if length > 1 and not np.isnan(mean_mw[start]):
            steps = slice(start, start + length)
            open_mw[steps] = _followed(situation.sold_mw[steps], least_mw[steps], most_mw[steps], mean_mw[start])
    open_mw = open_mw.round(_DECIMALS)

    # One more MWh is worth the imbalance that it saves or, where the plan is balanced, the water.
    marginal_price = grid.by_step(schedule.marginal_price)
    short_price, long_price = _imbalance_prices(cascade, situation, grid.steps)
    price = np.select([is_mean & (open_mw < 0), is_mean & (open_mw > 0)], [short_price, long_price], marginal_price)
    known = int(np.append(np.isnan(open_mw), True).argmax())
    solved = not np.isnan(marginal_price[:known]).any()
    return {"open_mw": listed(open_mw[:known]), "closing_price": listed(price[:known]) if solved else []}


def _followed(sold_mw: Floats, least_mw: Floats, most_mw: Floats, mean_mw: float) -> Floats:
    """What is open in each step of one period: all that is out of reach, and evenly what more the plan leaves open."""
    reached_mw = sold_mw.clip(least_mw, most_mw)
    beyond_mw, sign = reached_mw - sold_mw, np.sign(mean_mw)
    more_mw = max(abs(mean_mw) - (sign * beyond_mw).clip(0).mean(), 0)
    room_mw = most_mw - reached_mw if mean_mw > 0 else reached_mw - least_mw
    levels_mw = np.unique([0, *room_mw])
    level_mw = np.interp(more_mw, np.minimum(levels_mw[:, None], room_mw).mean(axis=1), levels_mw)
    return np.asarray(beyond_mw + sign * np.minimum(level_mw, room_mw))


def _reach_mw(cascade: Cascade, situation: Situation, schedule: Schedule) -> tuple[Floats, Floats]:
    """Returns the least and the most that can be injected in each step, with the reserves held as planned."""
    grid = schedule.grid
    available_mw = situation.courses[0].renewable_mw[: grid.steps]
    is_curtailed = (
        grid.by_step(grid.mean(available_mw) - schedule.renewable_mw) > _CURTAILED_SHARE * cascade.scale.power_mw
    )
    renewables = (np.where(is_curtailed, 0, available_mw), available_mw)
    plants = _plants_reach_mw(cascade, situation, schedule)
    batteries = _batteries_reach_mw(cascade, situation, schedule)
    least_mw, most_mw = np.sum([renewables, np.sum(plants, axis=1), np.sum(batteries, axis=1)], axis=0)
    if connections := connections_in(cascade, situation):
        names = [*(plant.name for plant in cascade.plants), *cascade.batteries.names]
        lows_mw, highs_mw = (
            dict(zip(names, np.vstack(ends), strict=True)) for ends in zip(plants, batteries, strict=True)
        )
        highs_mw |= {name: mw[: grid.steps] for name, mw in situation.courses[0].farm_mw.items()}
        most_mw = most_mw - _kept_back_mw(cascade, connections, schedule, highs_mw, "up")
        drawn_mw = {name: -mw for name, mw in lows_mw.items()}
        least_mw = np.minimum(least_mw + _kept_back_mw(cascade, connections, schedule, drawn_mw, "down"), most_mw)
    return least_mw, most_mw


def _kept_back_mw(
    cascade: Cascade,
    connections: Sequence[ConnectionRange],
    schedule: Schedule,
    by_asset_mw: dict[str, Floats],
    way: Way,
) -> Floats:
    """Returns how much of the assets' power in one direction the connections keep back, beside the planned reserves."""
    grid = schedule.grid
    rooms = {name: grid.by_step(mw) for name, mw in rooms_mw(cascade, schedule, way).items()}
    wanted_mw = {name: mw + rooms.get(name, 0) for name, mw in by_asset_mw.items()}
    return np.asarray(sum(wanted_mw.values()) - sum(within_connections(wanted_mw, connections, way).values()))


def _plants_reach_mw(cascade: Cascade, situation: Situation, schedule: Schedule) -> tuple[Floats, Floats]:
    grid, bounds = schedule.grid, (situation.limits or cascade.own_limits).in_force.during(slice(schedule.grid.steps))
    turbine_m3s, share = grid.by_step(schedule.turbine_m3s), situation.available_share[:, : grid.steps]
    up_m3s, down_m3s = (
        _room_mw(situation, schedule, schedule.plants_hold_mw, partial(Reserve.room_per_mw, way=way))
        / cascade.mw_per_m3s
        for way in WAYS
    )

    # An outage that begins or ends within a period is spread over it in the plan.
    mean_share = grid.by_step(grid.mean(share))
    in_step = np.divide(share, mean_share, out=np.zeros_like(share), where=mean_share > 0)
    top_m3s = np.minimum(grid.by_step(schedule.turbine_limit_m3s) * in_step, bounds.flow_max_m3s)
    water_m3s = grid.by_step(schedule.volume_m3.clip(0) / STEP_S + schedule.turbine_m3s * grid.lengths)
    is_manual = np.zeros(share.shape, dtype=bool)
    if situation.manual_m3s is not None:
        is_manual = ~np.isnan(grid.by_step(grid.mean(situation.manual_m3s)))

    most_m3s = np.minimum(top_m3s - up_m3s, np.where(is_manual, turbine_m3s, water_m3s)).clip(0)
    least_m3s = np.minimum(np.where(is_manual, np.inf, bounds.flow_min_m3s + down_m3s), turbine_m3s).clip(0, most_m3s)
    may_pump = ~is_manual & (up_m3s + down_m3s <= 0)
    pumps_mw = may_pump * share * cascade.pumps.flow_max_m3s * cascade.pumps.mw_per_m3s
    generated_mw = grid.by_step(schedule.power_mw + schedule.pump_m3s * cascade.pumps.mw_per_m3s)
    least_mw, most_mw = (generated_mw + (m3s - turbine_m3s) * cascade.mw_per_m3s for m3s in (least_m3s, most_m3s))
    return least_mw - pumps_mw, most_mw


def _batteries_reach_mw(cascade: Cascade, situation: Situation, schedule: Schedule) -> tuple[Floats, Floats]:
    """Returns the least and the most power of each battery in each step. One without a trusted reading stays idle."""
    rating_mw = cascade.batteries.power_mw * in_service(cascade.batteries, situation)[:, : schedule.grid.steps]
    power_mw = rating_mw * ~np.isnan(situation.river.stored_mwh)[:, None]
    held = schedule.batteries.held_mw if schedule.batteries else {}

    def per_mw(reserve: Reserve, way: Way) -> float:
        return cascade.batteries.reserves[reserve.name].battery_room_per_mw(way)

    up_mw, down_mw = (_room_mw(situation, schedule, held, partial(per_mw, way=way)) for way in WAYS)
    return down_mw - power_mw, power_mw - up_mw


def _room_mw(
    situation: Situation, schedule: Schedule, held_mw: Mapping[str, Floats], per_mw: Callable[[Reserve], float]
) -> Floats:
    """Returns the room that reserves take in each step. Within a period, what is held follows what is sold."""
    grid, room_mw = schedule.grid, np.zeros(schedule.grid.steps)
    for name, by_period in held_mw.items():
        sold_mw = situation.all_reserves[name].sold_mw[: grid.steps]
        mean_mw = grid.by_step(grid.mean(sold_mw))
        in_step = np.divide(sold_mw, mean_mw, out=np.ones(grid.steps), where=mean_mw > 0)
        room_mw = room_mw + per_mw(RESERVES[name]) * grid.by_step(by_period) * in_step
    return room_mw


def _imbalance_prices(cascade: Cascade, situation: Situation, steps: int) -> tuple[Floats, Floats]:
    """Short and long, by step, as control expects them."""
    spec, price = cascade.portfolio, situation.courses[0].price[:steps]
    by_rule = spec.market.imbalance_alpha * np.abs(price)
    premium, discount = situation.imbalance_spreads(by_rule, spec.strategy.imbalance_floor)
    return price + premium, price - discount
