"""Turns a schedule into the orders for its first step, with the limits that hold each plant."""

from typing import Any

import numpy as np

from forebay import hydraulics
from forebay.events import PlantOrder
from forebay.events.operation import held_fields
from forebay.market.revenue import alpha_prices
from forebay.planning.plan_events import is_held_by_a_goal, switching_prices
from forebay.planning.safe_rule import heads_m
from forebay.planning.unfined_prices import unfined_water_values
from forebay.portfolio import MarketRules
from forebay.problem.cascade import Cascade
from forebay.problem.schedule import Schedule
from forebay.problem.situation import Situation
from forebay_control.binding_limits import CLOSE, binding
from forebay_control.connection_orders import farm_caps_mw, hemmed_in


def plant_orders(cascade: Cascade, situation: Situation, schedule: Schedule) -> dict[str, PlantOrder]:
    now, orders, hemmed = schedule.grid.elapsed, {}, hemmed_in(cascade, situation, schedule)
    solved = not np.isnan(schedule.marginal_price[now])
    prices = switching_prices(cascade, schedule, now) if solved else [(None, None)] * len(cascade.plants)
    is_priced = [solved and not is_held for is_held in is_held_by_a_goal(cascade, schedule, now)]
    water_values = unfined_water_values(cascade, schedule)
    for i, plant in enumerate(cascade.plants):
        noise = CLOSE / 10 * plant.flow_max_m3s
        turbine, pump = (float(flow[i, now]) for flow in (schedule.turbine_m3s, schedule.pump_m3s))
        gate = 0 if schedule.gate_m3s is None else float(schedule.gate_m3s[i, now])
        manual = situation.manual_m3s is not None and not np.isnan(situation.manual_m3s[i, 0])
        held_mw = {name: round(float(mw[i, now]), 9) for name, mw in schedule.plants_hold_mw.items()}
        orders[plant.name] = PlantOrder(
            turbine_m3s=turbine if turbine > noise else 0,
            pump_m3s=pump if pump > noise else 0,
            gate_m3s=gate if gate > noise else 0,
            **held_fields({name: mw for name, mw in held_mw.items() if mw > 0}),
            **_unit_fields(cascade, situation, schedule, i, manual=manual),
            available_share=situation.available_share[i, 0],
            planned_mw=schedule.power_mw[i, now],
            manual=manual,
            water_value_per_m3=water_values[i, now] if is_priced[i] else None,
            generate_above=prices[i][0] if is_priced[i] else None,
            pump_below=prices[i][1] if is_priced[i] else None,
            binding=(["manual"] if manual else binding(cascade, situation, schedule, i))
            + ["grid connection"] * (plant.name in hemmed),
        )
    return orders


def _unit_fields(cascade: Cascade, situation: Situation, schedule: Schedule, i: int, *, manual: bool) -> dict[str, Any]:
    """Returns what an order says of a plant's units. Named ones share its flow at their best loading."""
    plant, now = cascade.plants[i], schedule.grid.elapsed
    if schedule.unit_m3s is None or not plant.named_units:
        return {"units_on": round(float(schedule.units_on[i, now])) if plant.units and not manual else None}
    rows = next(station.units for station in cascade.stations.named if station.row == i)
    names, station = [unit.name for unit in plant.named_units], hydraulics.station_of(plant)
    shares = [1.0] * len(names) if situation.unit_share is None else situation.unit_share[rows, 0].tolist()
    head_m = heads_m(cascade, situation.river.volume_m3, (schedule.turbine_m3s + schedule.spill_m3s)[:, now])[i]
    loading = station.loading(station.mode_of(schedule.unit_m3s[rows, now].tolist(), shares), head_m)
    flows_m3s = loading.split_m3s(schedule.turbine_m3s[i, now]).tolist()
    return {
        "units_on": sum(flow > 0 for flow in flows_m3s),
        "unit_m3s": dict(zip(names, flows_m3s, strict=True)),
        "unit_share": {name: share for name, share in zip(names, shares, strict=True) if share < 1},
    }


def farm_limits(
    cascade: Cascade, expected_mw: dict[str, float], situation: Situation, schedule: Schedule
) -> dict[str, float]:
    """Returns the limit of each farm that its grid connections or the price curtail."""
    rules, caps_mw = cascade.portfolio.market, farm_caps_mw(cascade, situation, schedule)
    fitting_mw = {name: min(mw, caps_mw.get(name, mw)) for name, mw in expected_mw.items()}
    limits, now = renewable_limits(rules, fitting_mw, situation, schedule), schedule.grid.elapsed
    if schedule.farm_mw and sum(limits.values()) < sum(fitting_mw[name] for name in limits) * (1 - CLOSE):
        # A farm that feeds a battery or a pump behind an import limit cannot be curtailed by the common share.
        planned_mw = {name: max(float(mw[now]), 0) for name, mw in schedule.farm_mw.items()}
        others_mw = {name: mw for name, mw in expected_mw.items() if name not in planned_mw}
        share = max(sum(limits.values()) - sum(planned_mw.values()), 0) / (sum(others_mw.values()) or 1)
        limits = planned_mw | {name: share * mw for name, mw in others_mw.items()}
    return limits | {name: min(mw, limits.get(name, mw)) for name, mw in caps_mw.items()}


def renewable_limits(
    rules: MarketRules, expected_mw: dict[str, float], situation: Situation, schedule: Schedule
) -> dict[str, float]:
    """Returns each farm's limit. All are curtailed by the same share.

    Where a surplus costs money, output beyond the forecast is limited too, to what was sold.
    """
    now, total = schedule.grid.elapsed, sum(expected_mw.values())
    used, price = max(float(schedule.renewable_mw[now]), 0), float(schedule.price[now])
    long_price = alpha_prices(rules, price)[1] if situation.long_discount is None else price - situation.long_discount
    if used >= total * (1 - CLOSE):
        if long_price >= 0:
            return {}
        others_mw = schedule.power_mw[:, now].sum() + schedule.battery_mw[now]
        used = float(np.fmax(used, situation.sold_mw[0] - others_mw))
    return {name: used * (mw / total if total else 1 / len(expected_mw)) for name, mw in expected_mw.items()}
