"""Runs the plants for one step with no solver."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from forebay import hydraulics
from forebay.arrays import Floats
from forebay.assets.hydro.least_times import still_bound
from forebay.assets.hydro.reserves import CALL_HOURS
from forebay.assets.hydro.safe_flows import (
    coming_bounds,
    guarded,
    least_flows,
    most_flows,
    net_arrivals,
    obliged,
    present_bounds,
    safe_pumping,
)
from forebay.assets.hydro.spillways import opened_by_rule
from forebay.assets.kind import Guidance
from forebay.assets.reserve_sharing import Room, share_out
from forebay.portfolio.reserves import FCR, RESERVES, needing_room, without_fcr
from forebay.problem.cascade import Cascade
from forebay.problem.schedule import Schedule
from forebay.problem.situation import Situation
from forebay.steps import STEP_H, STEP_S


def run_plants(cascade: Cascade, situation: Situation, guidance: Guidance, step: Schedule) -> Schedule:
    """Each wish yields to the next: the sale, reserves, the minimum flow, the levels, the ramp, the machines."""
    river, rate, sees = situation.river, cascade.mw_per_m3s[:, 0], guidance.sees
    head_m = heads_m(cascade, river.volume_m3)
    limits = [float(hydraulics.turbine_limit_m3s(p, h)) for p, h in zip(cascade.plants, head_m, strict=True)]
    machines, coming = situation.available_share[:, 0] * limits, coming_bounds(cascade, situation)
    unit_top, unit_min = machines / cascade.units.count[:, 0], cascade.units.flow_min_m3s[:, 0]
    must_run, must_rest = (units[:, 0] for units in still_bound(cascade, river, np.zeros(1, dtype=np.int64)))
    top = np.minimum(machines - must_rest * unit_top, coming.flow_max_m3s[:, 0])
    floor, reach = (
        np.minimum(np.maximum(coming.flow_min_m3s[:, 0], must_run * unit_min), top),
        cascade.ramp_m3s_per_hour[:, 0] * STEP_H,
    )
    slowest, fastest = np.fmin(np.fmax(river.turbine_m3s - reach, 0), top), np.fmin(river.turbine_m3s + reach, top)
    if situation.manual_m3s is not None:
        held = np.clip(situation.manual_m3s[:, 0], slowest, fastest)
        slowest, fastest, sees = np.fmax(held, slowest), np.fmin(held, fastest), sees & np.isnan(held)

    arriving = net_arrivals(cascade, situation, river.turbine_m3s)
    wanted = np.where(np.isnan(guidance.scheduled_m3s), arriving[:, 0].clip(0), guidance.scheduled_m3s)
    pump = safe_pumping(cascade, situation, np.maximum(-wanted, 0) * sees * (slowest == 0), head_m, arriving[:, 0])
    fastest = fastest * (pump == 0)
    to_hold = {name: float(mw[0]) for name, mw in step.unheld_mw.items()}
    span_mw = (top - floor) * rate * sees * (pump == 0)
    shares_mw = share_out(to_hold, cascade.reserve_max_mw, Room(span_mw, span_mw), span_mw)
    room = Room.taken_by(shares_mw)
    least, most = least_flows(cascade, situation, arriving), most_flows(cascade, situation, arriving, floor)
    sparing, kept_m3 = most, _water_for_calls_m3(cascade, shares_mw)
    if kept_m3.any():
        for_sale = replace(situation, river=replace(situation.river, volume_m3=situation.river.volume_m3 - kept_m3))
        sparing = most_flows(cascade, for_sale, arriving, floor)
    most = np.maximum(most, obliged(situation, arriving, floor))
    lowest, highest = floor + room.down_mw / rate, top - room.up_mw / rate
    bounds = (lowest, np.minimum(highest, np.maximum(sparing, lowest)))
    low, high = (np.clip(np.minimum(np.maximum(bound, least), most), slowest, fastest) for bound in bounds)
    turbine = np.clip(wanted, low, high)

    if not np.isnan(sold := situation.sold_mw[0]):
        gap = sold - step.injected_mw[0] - _power_mw(cascade, turbine, pump, head_m).sum()
        leeway = ((high if gap > 0 else low) - turbine) * sees
        turbine = turbine + leeway * min(abs(gap) / max(abs(leeway @ rate), 1e-12), 1)
    turbine = guarded(cascade, situation, turbine, floor, slowest, fastest)

    units = np.ceil(turbine / np.maximum(unit_top, 1e-12) - 1e-9)
    units = np.maximum(units, np.minimum(must_run, np.floor(turbine / np.maximum(unit_min, 1e-12) + 1e-9)))
    units = np.where(units * unit_min > turbine * (1 + 1e-9), units - 1, units).clip(0)
    running_top = np.where(unit_min > 0, np.minimum(units * unit_top, top), top)
    turbine = np.minimum(turbine, running_top)
    gate = opened_by_rule(cascade, coming.top_m3.min(axis=1), least - turbine) if cascade.has.spillways else 0 * turbine
    volume, spill = _balance(cascade, situation, turbine, pump, gate)
    spare_up, spare_down = (running_top - turbine) * (pump == 0), turbine - np.maximum(floor, units * unit_min)
    spare = Room(spare_up.clip(0) * rate * sees, spare_down.clip(0) * rate * sees)
    holding = _holding(cascade, to_hold, spare, volume - coming.bottom_m3[:, 0])
    return replace(
        step,
        volume_m3=volume[:, None],
        turbine_m3s=turbine[:, None],
        turbine_limit_m3s=top[:, None],
        pump_m3s=pump[:, None],
        spill_m3s=(spill + gate)[:, None],
        gate_m3s=gate[:, None] if cascade.has.spillways else None,
        power_mw=_power_mw(cascade, turbine, pump, head_m)[:, None],
        fcr_mw=holding[FCR.name],
        reserve_mw=without_fcr(holding),
        units_on=units[:, None],
    )


def _water_for_calls_m3(cascade: Cascade, held_mw: Mapping[str, Floats]) -> Floats:
    """What backs the upward reserves, and what a call in this step would take: none of it is for sale."""
    called_mw = sum(held_mw[name] for name in needing_room(held_mw, "up") if RESERVES[name].is_called)
    return np.asarray(called_mw / cascade.mw_per_m3s[:, 0] * (CALL_HOURS * 3600 + STEP_S))


def _holding(cascade: Cascade, to_hold: Mapping[str, float], spare: Room, volume_m3: Floats) -> dict[str, Floats]:
    """A column for each reserve. A plant holds what can be called up only as far as its pond has the water."""
    backed_mw = volume_m3.clip(0) / (CALL_HOURS * 3600) * cascade.mw_per_m3s[:, 0]
    held = share_out(to_hold, cascade.reserve_max_mw, spare, callable_up_mw=backed_mw)
    return {name: mw[:, None] for name, mw in held.items()}


def _balance(
    cascade: Cascade, situation: Situation, turbine: Floats, pump: Floats, gate: Floats
) -> tuple[Floats, Floats]:
    """Each pond's volume after the step, and what its barrage passes."""
    bounds = present_bounds(cascade, situation)
    river, spill = situation.river, bounds.spill_min_m3s[:, 0].copy()
    gained = situation.courses[0].inflow_m3s[:, 0] + river.arriving_m3s[:, 0] + pump - turbine - spill - gate
    for i in cascade.upstream_first:
        overflow = max(gained[i] - (bounds.top_m3[i, 0] - river.volume_m3[i]) / STEP_S, 0)
        gained[i], spill[i] = gained[i] - overflow, spill[i] + overflow
        if (below := cascade.below[i]) is not None:
            whole, part = cascade.delays[i]
            gained[below] += (whole == 0) * (1 - part) * (turbine[i] + spill[i]) - pump[i]
        if (to := cascade.gates.to[i]) is not None:
            whole, part = cascade.gates.delays[i]
            gained[to] += (whole == 0) * (1 - part) * gate[i]
    return river.volume_m3 + gained * STEP_S, spill


def heads_m(cascade: Cascade, volume_m3: Floats) -> list[float]:
    levels = [float(hydraulics.level_m(p, v)) for p, v in zip(cascade.plants, volume_m3, strict=True)]
    return [
        float(hydraulics.head_m(plant, level, np.nan if below is None else levels[below]))
        for plant, level, below in zip(cascade.plants, levels, cascade.below, strict=True)
    ]


def _power_mw(cascade: Cascade, turbine: Floats, pump: Floats, head_m: list[float]) -> Floats:
    rows = zip(cascade.plants, turbine, pump, head_m, strict=True)
    return np.array([hydraulics.turbine_mw(p, q, h) - hydraulics.pump_mw(p, lifted, h) for p, q, lifted, h in rows])
