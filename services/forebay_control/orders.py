"""Turns a schedule into the orders for its first step, with the limits that hold each plant."""

import numpy as np

from forebay.events import PlantOrder
from forebay.events.operation import held_fields
from forebay.market.revenue import alpha_prices
from forebay.planning.plan_events import is_held_by_a_goal, switching_prices
from forebay.planning.unfined_prices import unfined_water_values
from forebay.portfolio import MarketRules
from forebay.portfolio.reserves import RESERVES, WAYS, needing_room
from forebay.problem.cascade import Cascade
from forebay.problem.schedule import Schedule
from forebay.problem.situation import Situation
from forebay.steps import STEP_H

_CLOSE = 1e-5
"""A plant is at a limit when it is within this share of its largest flow or of its pond."""


def plant_orders(cascade: Cascade, situation: Situation, schedule: Schedule) -> dict[str, PlantOrder]:
    now, orders = schedule.grid.elapsed, {}
    solved = not np.isnan(schedule.marginal_price[now])
    prices = switching_prices(cascade, schedule, now) if solved else [(None, None)] * len(cascade.plants)
    is_priced = [solved and not is_held for is_held in is_held_by_a_goal(cascade, schedule, now)]
    water_values = unfined_water_values(cascade, schedule)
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
            water_value_per_m3=water_values[i, now] if is_priced[i] else None,
            generate_above=prices[i][0] if is_priced[i] else None,
            pump_below=prices[i][1] if is_priced[i] else None,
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
