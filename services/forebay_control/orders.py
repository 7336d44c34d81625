"""Turns a schedule into the orders of plants and renewables for its first step.

It also names the limits that bind each plant, and raises alarms for levels, minimum flows and reserves not kept.
"""

from collections.abc import Iterator

import numpy as np

from forebay import hydraulics
from forebay.alarming.board import Condition
from forebay.events import PlantOrder
from forebay.events.operation import held_fields
from forebay.market.products import PRODUCTS
from forebay.market.revenue import alpha_prices
from forebay.planning.plan_events import switching_prices
from forebay.portfolio import MarketRules
from forebay.portfolio.reserves import RESERVES, WAYS, needing_room
from forebay.problem.cascade import Cascade
from forebay.problem.schedule import Schedule
from forebay.problem.situation import Situation
from forebay.steps import STEP_H
from forebay_control.limit_alarms import breaches

_CLOSE = 1e-5
"""A plant is at a limit when it is within this share of its largest flow or of its pond."""
_LEVEL_TOLERANCE_M = 0.002
_UNHELD_MW = 0.005
_WARNING_STEPS = 16
_FORESEEN_SHARE = 0.02
"""A planned dip under this share of the band raises no alarm, as the ramp kept in hand can prevent it."""


def plant_orders(cascade: Cascade, situation: Situation, schedule: Schedule) -> dict[str, PlantOrder]:
    now, orders = schedule.grid.elapsed, {}
    solved = not np.isnan(schedule.marginal_price[now])
    prices = switching_prices(cascade, schedule, now) if solved else [(None, None)] * len(cascade.plants)
    for i, plant in enumerate(cascade.plants):
        noise = _CLOSE / 10 * plant.flow_max_m3s
        turbine, pump = (float(flow[i, now]) for flow in (schedule.turbine_m3s, schedule.pump_m3s))
        gate = 0 if schedule.gate_m3s is None else float(schedule.gate_m3s[i, now])
        manual = situation.manual_m3s is not None and not np.isnan(situation.manual_m3s[i, 0])
        held_mw = {name: round(float(mw[i, now]), 9) for name, mw in schedule.plants_hold_mw.items()}
        orders[plant.name] = PlantOrder(
            turbine_m3s=turbine if turbine > noise else 0,
            pump_m3s=pump if pump > noise else 0,
            gate_m3s=gate if gate > noise else 0,
            **held_fields({name: mw for name, mw in held_mw.items() if mw > 0}),
            units_on=round(float(schedule.units_on[i, now])) if plant.units and not manual else None,
            available_share=situation.available_share[i, 0],
            planned_mw=schedule.power_mw[i, now],
            manual=manual,
            water_value_per_m3=schedule.water_value_per_m3[i, now] if solved else None,
            generate_above=prices[i][0],
            pump_below=prices[i][1],
            binding=["manual"] if manual else _binding(cascade, situation, schedule, i),
        )
    return orders


def renewable_limits(
    rules: MarketRules, expected_mw: dict[str, float], situation: Situation, schedule: Schedule
) -> dict[str, float]:
    """Returns each farm's limit. All are curtailed by the same share.

    Where a surplus costs money, output beyond the forecast is limited too, to what was sold.
    """
    now, total = schedule.grid.elapsed, sum(expected_mw.values())
    used, price = max(float(schedule.renewable_mw[now]), 0), float(schedule.price[now])
    long_price = alpha_prices(rules, price)[1] if situation.long_discount is None else price - situation.long_discount
    if used >= total * (1 - _CLOSE):
        if long_price >= 0:
            return {}
        others_mw = schedule.power_mw[:, now].sum() + schedule.battery_mw[now]
        used = float(np.fmax(used, situation.sold_mw[0] - others_mw))
    return {name: used * (mw / total if total else 1 / len(expected_mw)) for name, mw in expected_mw.items()}


def _binding(cascade: Cascade, situation: Situation, schedule: Schedule, i: int) -> list[str]:
    plant, now = cascade.plants[i], schedule.grid.elapsed
    flow, volume = float(schedule.turbine_m3s[i, now]), float(schedule.volume_m3[i, now])
    near_m3s, near_m3 = _CLOSE * plant.flow_max_m3s, _CLOSE * cascade.capacity_m3[i, 0]
    up, down = (float(schedule.plants_room_mw(way)[i, now] / cascade.mw_per_m3s[i, 0]) for way in WAYS)
    by_frequency = {name: mw[i, now] for name, mw in schedule.plants_hold_mw.items() if not RESERVES[name].is_called}
    fcr_up, fcr_down = (
        float(sum(by_frequency[name] for name in needing_room(by_frequency, way)) / cascade.mw_per_m3s[i, 0])
        for way in WAYS
    )
    at_top = flow + up >= schedule.turbine_limit_m3s[i, now] - near_m3s
    bounds = (situation.limits or cascade.own_limits).approach
    at_floor = flow - down <= bounds.flow_min_m3s[i, 0] + near_m3s
    at_limit = flow + up >= bounds.flow_max_m3s[i, 0] - near_m3s
    safety_m3 = situation.margins.safety_m3[i] if situation.margins else 0
    limits = {
        "flow limit": at_limit,
        "turbine maximum": at_top and not at_limit and situation.available_share[i, 0] == 1,
        "outage": at_top and not at_limit and situation.available_share[i, 0] < 1,
        "minimum flow": at_floor and bounds.flow_min_m3s[i, 0] > 0,
        "FCR room": (at_top and fcr_up > near_m3s) or (at_floor and fcr_down > near_m3s),
        "reserve room": (at_top and up - fcr_up > near_m3s) or (at_floor and down - fcr_down > near_m3s),
        "ramp": abs(flow - situation.river.turbine_m3s[i]) >= cascade.ramp_m3s_per_hour[i, 0] * STEP_H - near_m3s,
        "top level": volume >= bounds.top_m3[i, 0] - near_m3,
        "bottom level": volume <= bounds.bottom_m3[i, 0] + safety_m3 + near_m3,
    }
    return [name for name, binds in limits.items() if binds]


def unmet_limits(cascade: Cascade, situation: Situation, schedule: Schedule) -> Iterator[Condition]:
    now = schedule.grid.elapsed
    soon = now + int(np.searchsorted(schedule.grid.starts, _WARNING_STEPS))
    for i, plant in enumerate(cascade.plants):
        name, flow = plant.name, abs(schedule.turbine_m3s[i, now])
        level_m = float(hydraulics.level_m(plant, situation.river.volume_m3[i]))
        lowest_m = float(hydraulics.level_m(plant, schedule.volume_m3[i, now:soon].min()))
        if (over_m := level_m - plant.level_max_m) > _LEVEL_TOLERANCE_M:
            yield Condition("level_high", name, f"{name} is {over_m:.2f} m above its top level", "critical")
        if (under_m := plant.level_min_m - level_m) > _LEVEL_TOLERANCE_M:
            yield Condition("level_low", name, f"{name} is {under_m:.2f} m below its bottom level", "critical")
        elif plant.level_min_m - lowest_m > _FORESEEN_SHARE * (plant.level_max_m - plant.level_min_m):
            idle = schedule.turbine_m3s[i, soon - 1] <= _CLOSE * plant.flow_max_m3s
            limit = "both its environmental flow and " if idle and plant.spill_min_m3s else ""
            yield Condition(
                "level_low", name, f"{name} cannot keep {limit}its bottom level in the next hours", "critical"
            )
        floor_m3s = min(
            (situation.limits or cascade.own_limits).in_force.flow_min_m3s[i, 0], schedule.turbine_limit_m3s[i, now]
        )
        if floor_m3s - flow > _CLOSE * plant.flow_max_m3s:
            yield Condition(
                "minimum_flow", name, f"{name} passes {flow:.4g} m³/s, under its minimum of {floor_m3s:.4g}"
            )
    yield from breaches(cascade, situation, schedule)
    yield from _unheld_reserves(schedule)


def _unheld_reserves(schedule: Schedule) -> Iterator[Condition]:
    now, sold_mw = schedule.grid.elapsed, schedule.reserves_sold_mw
    for name, unheld_mw in schedule.unheld_mw.items():
        if unheld_mw[now] > _UNHELD_MW:
            reserve, sold = RESERVES[name], sold_mw[name][now]
            message = f"Only {sold - unheld_mw[now]:.2f} MW of the {sold:.0f} MW of {reserve.title} sold can be held"
            yield (
                Condition("fcr_shortfall", "", message)
                if PRODUCTS[name].has_own_fields
                else Condition("reserve_shortfall", name, message)
            )
