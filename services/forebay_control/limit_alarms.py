"""Raises alarms for the dated limits, level rates and least up and down times that a plan cannot keep."""

from collections.abc import Iterator

import numpy as np

from forebay import hydraulics
from forebay.alarming.board import Condition
from forebay.assets.hydro.least_times import still_bound
from forebay.problem.bounds import Bounds
from forebay.problem.cascade import Cascade
from forebay.problem.limit_approach import level_rates_m3s
from forebay.problem.schedule import Schedule
from forebay.problem.situation import Situation
from forebay.steps import STEP_H, STEP_S

_TOLERANCE_M = 0.002
_FORESEEN_SHARE = 0.02
"""A miss that is hours ahead and under this share of the band is within the forecast's error. It is assumed."""
_SPILL_SHARE = 0.05
"""Spill under this share of the largest flow does not count as a wave. The share is assumed."""
_RATE_TOLERANCE = 1.01


def breaches(cascade: Cascade, situation: Situation, schedule: Schedule) -> Iterator[Condition]:
    if situation.limits:
        for i, plant in enumerate(cascade.plants):
            if plant.limits:
                yield from _raised_bottom(cascade, situation.limits.in_force, schedule, i)
                yield from _lowered_top(cascade, situation, situation.limits.in_force, schedule, i)
    if cascade.has.level_rates:
        yield from _level_rates(cascade, situation, schedule)
    if cascade.has.least_times:
        yield from _least_times(cascade, situation, schedule)


def _raised_bottom(cascade: Cascade, bounds: Bounds, schedule: Schedule, i: int) -> Iterator[Condition]:
    plant, grid = cascade.plants[i], schedule.grid
    last_steps = np.append(grid.starts[1:], grid.steps) - 1
    planned_m = hydraulics.level_m(plant, schedule.volume_m3[i, grid.elapsed :])
    bottom_m = hydraulics.level_m(plant, bounds.bottom_m3[i, last_steps])
    allowed_m = np.where(last_steps, _FORESEEN_SHARE * (plant.level_max_m - plant.level_min_m), _TOLERANCE_M)
    if (missed := (bounds.bottom_m3[i, last_steps] > 0) & (bottom_m - planned_m > allowed_m)).any():
        k = int(missed.argmax())
        when = f"will be, in {(last_steps[k] + 1) * STEP_H:g} hours," if k else "is"
        message = f"{plant.name} {when} {bottom_m[k] - planned_m[k]:.2f} m below its limit of {bottom_m[k]:g} m"
        yield Condition("limit_low", plant.name, message, "warning" if k else "critical")


def _lowered_top(
    cascade: Cascade, situation: Situation, bounds: Bounds, schedule: Schedule, i: int
) -> Iterator[Condition]:
    plant, now = cascade.plants[i], schedule.grid.elapsed
    top_m3, now_m3, capacity_m3 = bounds.top_m3[i], situation.river.volume_m3[i], cascade.capacity_m3[i, 0]
    top_m, now_m = hydraulics.level_m(plant, top_m3), float(hydraulics.level_m(plant, now_m3))
    spill_m3s = schedule.spill_m3s[i, now] - (0 if schedule.gate_m3s is None else schedule.gate_m3s[i, now])
    is_wave = spill_m3s > bounds.spill_min_m3s[i, 0] + _SPILL_SHARE * plant.flow_max_m3s
    if top_m3[0] < capacity_m3 and now_m - top_m[0] > _TOLERANCE_M and is_wave:
        above = f"{now_m - top_m[0]:.2f} m above its limit of {top_m[0]:g} m"
        yield Condition(
            "limit_high", plant.name, f"{plant.name} is {above}, and must spill {spill_m3s:.4g} m³/s", "critical"
        )
        return
    # The lowest that it can get: with turbines and gate wide open, and nothing from the plants above.
    turbine_m3s = np.minimum(plant.flow_max_m3s * situation.available_share[i], bounds.flow_max_m3s[i])
    net_m3s = turbine_m3s + cascade.gates.flow_max_m3s[i] + bounds.spill_min_m3s[i] - situation.courses[0].inflow_m3s[i]
    lowest_m3 = np.minimum(now_m3 - np.cumsum(net_m3s) * STEP_S, capacity_m3)
    begins = np.append(False, np.diff(top_m3) < 0)
    if (missed := begins & (lowest_m3 - top_m3 > _FORESEEN_SHARE * capacity_m3)).any():
        step = int(missed.argmax())
        limit = f"its limit of {top_m[step]:g} m, in {step * STEP_H:g} hours"
        yield Condition(
            "limit_high", plant.name, f"{plant.name} cannot get down to {limit}, without spilling", "critical"
        )


def _level_rates(cascade: Cascade, situation: Situation, schedule: Schedule) -> Iterator[Condition]:
    now_m3, next_m3 = situation.river.volume_m3, schedule.volume_m3[:, schedule.grid.elapsed]
    rise_m3s, fall_m3s = level_rates_m3s(cascade, now_m3)
    for i, plant in enumerate(cascade.plants):
        net_m3s = (next_m3[i] - now_m3[i]) / STEP_S
        if max(net_m3s / rise_m3s[i, 0], -net_m3s / fall_m3s[i, 0]) > _RATE_TOLERANCE:
            rate = abs(hydraulics.level_m(plant, next_m3[i]) - hydraulics.level_m(plant, now_m3[i])) / STEP_H
            way, most = (
                ("rises", plant.level_rise_m_per_hour) if net_m3s > 0 else ("falls", plant.level_fall_m_per_hour)
            )
            yield Condition("level_rate", plant.name, f"{plant.name} {way} {rate:.3g} m an hour; its limit is {most:g}")


def _least_times(cascade: Cascade, situation: Situation, schedule: Schedule) -> Iterator[Condition]:
    must_run, must_rest = still_bound(cascade, situation.river, np.zeros(1, dtype=np.int64))
    for i, plant in enumerate(cascade.plants):
        running = round(float(schedule.units_on[i, schedule.grid.elapsed]))
        if running < must_run[i, 0]:
            yield Condition("least_time", plant.name, f"A unit of {plant.name} stops before its least up time")
        elif cascade.units.count[i, 0] - running < must_rest[i, 0]:
            yield Condition("least_time", plant.name, f"A unit of {plant.name} starts before its least down time")
