"""Turns a schedule into the batteries' orders, and leaves a battery idle whose reading cannot be trusted."""

from dataclasses import replace

import numpy as np

from forebay.alarming.board import Condition
from forebay.assets.battery import in_service
from forebay.events import Telemetry
from forebay.events.operation import BatteryOrder, BatteryPlan, held_fields
from forebay.planning.plan_events import battery_plans
from forebay.portfolio import Battery
from forebay.portfolio.reserves import WAYS, ReservesByName
from forebay.problem.cascade import Cascade
from forebay.problem.schedule import Schedule
from forebay.problem.situation import Situation
from forebay.run import Run
from forebay_control.connection_orders import hemmed_in

_CLOSE = 1e-5
"""A battery is at a limit when it is within this share of its power or of its energy."""


def without_blind_batteries(
    run: Run, step: int, telemetry: Telemetry | None, situation: Situation
) -> tuple[Situation, list[Condition]]:
    """A battery with no trusted reading of the step before stands idle, and the other assets make up for it."""
    if not run.portfolio.batteries:
        return situation, []
    earlier = run.portfolio_at(step - 1).batteries if step > run.first_step else []
    unread = dict.fromkeys((battery.name for battery in earlier), "missing")
    read = {name: reading.quality for name, reading in telemetry.batteries.items()} if telemetry else {}
    at_start = "good" if run.settings.plant == "simulator" else "not yet read"
    qualities = {b.name: read.get(b.name) or unread.get(b.name, at_start) for b in run.portfolio.batteries}
    conditions = [
        Condition("telemetry", name, f"Telemetry of {name} is {quality}; it stands idle and holds no reserve")
        for name, quality in qualities.items()
        if quality != "good"
    ]
    stored_mwh = np.where([quality == "good" for quality in qualities.values()], situation.river.stored_mwh, np.nan)
    return replace(situation, river=replace(situation.river, stored_mwh=stored_mwh)), conditions


def battery_orders(cascade: Cascade, situation: Situation, schedule: Schedule) -> dict[str, BatteryOrder]:
    now, shares = schedule.grid.elapsed, in_service(cascade.batteries, situation)[:, 0]
    plans, hemmed = battery_plans(cascade, schedule, range(now, now + 1)), hemmed_in(cascade, situation, schedule)
    return {
        battery.name: BatteryOrder(
            power_mw=plan.power_mw[0],
            **held_fields({name: mw[0] for name, mw in plan.held_mw.items() if mw[0] > 0}),
            discharge_above=next(iter(plan.discharge_above), None),
            charge_below=next(iter(plan.charge_below), None),
            binding=_binding(battery, plan, share, cascade.batteries.reserves)
            + ["grid connection"] * (battery.name in hemmed),
            available_share=share,
        )
        for battery, plan, share in zip(cascade.portfolio.batteries, plans.values(), shares, strict=True)
    }


def _binding(battery: Battery, plan: BatteryPlan, share: float, reserves: ReservesByName) -> list[str]:
    power_mw, energy_mwh, held = plan.power_mw[0], plan.energy_mwh[0], plan.held_mw
    up_mw, down_mw = (sum(reserves[name].battery_room_per_mw(way) * held[name][0] for name in held) for way in WAYS)
    top_mw = battery.power_mw * share * (1 - _CLOSE)
    limits = {
        "power limit" if share == 1 else "outage": abs(power_mw) >= top_mw,
        "reserve room": abs(power_mw) < top_mw <= max(power_mw + up_mw, down_mw - power_mw),
        "full": energy_mwh >= battery.energy_mwh * (1 - _CLOSE),
        "empty": energy_mwh <= battery.energy_mwh * _CLOSE,
    }
    return [name for name, binds in limits.items() if binds]
