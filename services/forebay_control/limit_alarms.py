"""Raises alarms for the levels, flows, dated limits, level rates and least times that a plan cannot keep."""

from collections.abc import Iterator

import numpy as np

from forebay import hydraulics
from forebay.alarming.board import Condition
from forebay.assets.hydro.least_times import still_bound
from forebay.market.products import PRODUCTS
from forebay.portfolio.reserves import RESERVES
from forebay.problem.bounds import Bounds
from forebay.problem.cascade import Cascade
from forebay.problem.limit_approach import level_rates_m3s
from forebay.problem.schedule import Schedule
from forebay.problem.situation import Situation
from forebay.problem.unit_history import bound_steps
from forebay.steps import STEP_H, STEP_S
from forebay_control.connection_alarms import conflicts

_TOLERANCE_M = 0.002
_FORESEEN_SHARE = 0.02
"""A miss that is hours ahead and under this share of the band is within the forecast's error. It is assumed."""
_SPILL_SHARE = 0.05
"""Spill under this share of the largest flow does not count as a wave. The share is assumed."""
_CLOSE_FLOW = 1e-5
_UNHELD_MW = 0.005
_SOON_STEPS = 16
"""A pond that will be below its bottom within this many steps is a critical alarm, and later a warning."""
_CLOSE = 1e-6
_RATE_TOLERANCE = 1.01


def unmet_limits(cascade: Cascade, situation: Situation, schedule: Schedule) -> Iterator[Condition]:
    """Yields a condition for every limit that is broken now, or that the plan expects to break."""
    for i in range(len(cascade.plants)):
        yield from _own_levels(cascade, situation, schedule, i)
        yield from _minimum_flow(cascade, situation, schedule, i)
    yield from breaches(cascade, situation, schedule)
    yield from conflicts(cascade, situation, schedule)
    yield from _unheld_reserves(schedule)


def _own_levels(cascade: Cascade, situation: Situation, schedule: Schedule, i: int) -> Iterator[Condition]:
    plant, grid, name = cascade.plants[i], schedule.grid, cascade.plants[i].name
    level_m = float(hydraulics.level_m(plant, situation.river.volume_m3[i]))
    if (over_m := level_m - plant.level_max_m) > _TOLERANCE_M:
        yield Condition("level_high", name, f"{name} is {over_m:.2f} m above its top level", "critical")
    if (under_m := plant.level_min_m - level_m) > _TOLERANCE_M:
        yield Condition("level_low", name, f"{name} is {under_m:.2f} m below its bottom level", "critical")
        return
    if (volume_m3 := schedule.volume_m3[i, grid.elapsed :]).min() >= 0:
        return
    lacking_m = plant.level_min_m - hydraulics.level_m(plant, volume_m3)
    if (missed := lacking_m > _FORESEEN_SHARE * (plant.level_max_m - plant.level_min_m)).any():
        first = int(missed.argmax())
        is_idle = schedule.turbine_m3s[i, grid.elapsed + first] <= _CLOSE_FLOW * plant.flow_max_m3s
        both = "both its environmental flow and " if is_idle and plant.spill_min_m3s else ""
        is_soon = grid.starts[first] < _SOON_STEPS
        when = "in the next hours" if is_soon else f"in {grid.starts[first] * STEP_H:g} hours"
        message = f"{name} cannot keep {both}its bottom level {when}"
        yield Condition("level_low", name, message, "critical" if is_soon else "warning")


def _minimum_flow(cascade: Cascade, situation: Situation, schedule: Schedule, i: int) -> Iterator[Condition]:
    plant, grid, now = cascade.plants[i], schedule.grid, schedule.grid.elapsed
    least_m3s = (situation.limits or cascade.own_limits).in_force.flow_min_m3s[i]
    if not least_m3s.any():
        return
    by_period_m3s = grid.mean(least_m3s)[now:] if situation.limits else least_m3s
    floor_m3s = np.minimum(by_period_m3s, schedule.turbine_limit_m3s[i, now:])
    flow_m3s = np.abs(schedule.turbine_m3s[i, now:])
    allowed_m3s = np.where(grid.starts, _FORESEEN_SHARE, _CLOSE_FLOW) * plant.flow_max_m3s
    if (missed := floor_m3s - flow_m3s > allowed_m3s).any():
        k = int(missed.argmax())
        passes = f"will pass, in {grid.starts[k] * STEP_H:g} hours," if k else "passes"
        message = f"{plant.name} {passes} {flow_m3s[k]:.4g} m³/s, under its minimum of {floor_m3s[k]:.4g}"
        yield Condition("minimum_flow", plant.name, message)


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
    yield from _least_times_by_name(cascade, situation, schedule)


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
    if wave := _planned_wave(cascade, situation, schedule, i):
        step, wave_m3 = wave
        limit = f"its limit of {top_m[step:].min():g} m"
        lowered = int(np.argmax(top_m3[step:] < capacity_m3)) + step
        spill = f"only by spilling {wave_m3:,.0f} m³ at once"
        message = f"{plant.name} gets down to {limit}, in {lowered * STEP_H:g} hours, {spill}"
        yield Condition("limit_high", plant.name, message, "critical")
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


def _planned_wave(cascade: Cascade, situation: Situation, schedule: Schedule, i: int) -> tuple[int, float] | None:
    """Returns the step from which the plan spills to get down to a lowered top, and how much it then spills.

    A barrage opens only at the top in force, so whatever the plan spills on the way down really leaves when that top
    begins. What overflows a full pond is a flood, and is left out.
    """
    assert situation.limits is not None
    grid, now, in_force = schedule.grid, schedule.grid.elapsed, situation.limits.in_force
    top_m3, capacity_m3 = in_force.top_m3[i, : grid.steps], cascade.capacity_m3[i, 0]
    barrage_m3s = schedule.spill_m3s[i] - (0 if schedule.gate_m3s is None else schedule.gate_m3s[i])
    spilt_m3 = ((barrage_m3s - grid.mean(in_force.spill_min_m3s[i])) * grid.hours * 3600)[now:]
    volume_m3 = schedule.volume_m3[i, now:]
    before_m3 = np.append(situation.river.volume_m3[i], volume_m3[:-1])
    is_full = volume_m3 >= grid.highest(top_m3)[now:] - _CLOSE * capacity_m3
    wave_m3 = np.where(is_full, np.minimum(spilt_m3, before_m3 - volume_m3), spilt_m3).clip(0)
    is_lowered_later = np.minimum.accumulate(top_m3[::-1])[::-1][grid.starts] < capacity_m3
    wave_m3 *= is_lowered_later
    sudden_m3 = float(wave_m3.sum()) - _spare_before_tops_m3(schedule, top_m3, i)
    if sudden_m3 <= _SPILL_SHARE * cascade.flow_max_m3s[i, 0] * STEP_S:
        return None
    return int(grid.starts[np.argmax(wave_m3 > _CLOSE * capacity_m3)]), sudden_m3


def _spare_before_tops_m3(schedule: Schedule, top_m3: np.ndarray, i: int) -> float:
    """Returns what the turbines could still pass before each lowered top that begins inside a long period.

    The plan keeps such a top from the start of that period, which is earlier than it must.
    """
    grid = schedule.grid
    begins = np.flatnonzero(np.diff(top_m3) < 0) + 1
    periods = np.searchsorted(grid.starts, begins, side="right") - 1
    spare_m3s = (schedule.turbine_limit_m3s[i] - schedule.turbine_m3s[i])[grid.elapsed :].clip(0)
    return float((spare_m3s[periods] * (begins - grid.starts[periods])).sum() * STEP_S)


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


def _least_times_by_name(cascade: Cascade, situation: Situation, schedule: Schedule) -> Iterator[Condition]:
    """Yields each plant with a named unit that is switched too soon. One that an outage stops has an alarm for that."""
    if schedule.unit_m3s is None:
        return
    ages, runs = cascade.unit_ages(situation.river), schedule.unit_m3s[:, schedule.grid.elapsed] > 0
    switches = (runs != (ages > 0)) & (situation.unit_share is None or situation.unit_share[:, 0] == 1)
    for station in cascade.stations.named:
        hurried = switches[station.units] & (bound_steps(station, ages) > 0)
        if hurried.any() and situation.available_share[station.row, 0] > 0:
            plant, j = station.plant, int(hurried.argmax())
            how = "starts before its least down" if runs[station.units][j] else "stops before its least up"
            yield Condition("least_time", plant.name, f"{plant.named_units[j].name} of {plant.name} {how} time")
