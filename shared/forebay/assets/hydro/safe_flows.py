"""The flows that keep each pond within its band, worked out without a solver."""

import numpy as np

from forebay import hydraulics
from forebay.arrays import Floats
from forebay.assets.hydro.level_rates import usable_m3s
from forebay.problem.bounds import Bounds
from forebay.problem.cascade import Cascade
from forebay.problem.situation import Situation
from forebay.steps import STEP_H, STEP_S

_LOOK_AHEAD_STEPS = 48
_GUARD_PASSES = 4
_DRAWDOWN_STEPS = 8
"""The rule draws a pond down for the lowest top level within this many steps. The number is assumed."""
_RAMP_SHARE = 0.7
"""The rule counts on only this share of a plant's ramp when it plans to slow down. The share is assumed."""


def coming_bounds(cascade: Cascade, situation: Situation) -> Bounds:
    """Returns the bounds from which later limits can still be met, for the steps that the rule looks ahead."""
    return (situation.limits or cascade.own_limits).approach.during(slice(_LOOK_AHEAD_STEPS))


def present_bounds(cascade: Cascade, situation: Situation) -> Bounds:
    """The limits in force in the first step."""
    return (situation.limits or cascade.own_limits).in_force.during(slice(1))


def net_arrivals(cascade: Cascade, situation: Situation, turbine_m3s: Floats) -> Floats:
    """What reaches each pond in the next steps, less its environmental flow, while these flows last upstream."""
    river, bounds = situation.river, coming_bounds(cascade, situation)
    net = situation.courses[0].inflow_m3s[:, :_LOOK_AHEAD_STEPS] - bounds.spill_min_m3s
    known, steps = river.arriving_m3s[:, : net.shape[1]], np.arange(1, net.shape[1] + 1)
    net[:, : known.shape[1]] += known
    for i in cascade.upstream_first:
        if (below := cascade.below[i]) is not None:
            water = river.volume_m3[i] / STEP_S + np.cumsum(net[i])
            wanted = np.cumsum(net[i]) if np.isnan(turbine_m3s[i]) else turbine_m3s[i] * steps
            if situation.limits:
                wanted = np.cumsum(np.minimum(np.diff(wanted, prepend=0), bounds.flow_max_m3s[i]))
            passed = np.clip(wanted, water - cascade.capacity_m3[i] / STEP_S, water - bounds.bottom_m3[i] / STEP_S)
            released = np.diff(passed, prepend=0).clip(0) + bounds.spill_min_m3s[i]
            whole, part = cascade.delays[i]
            net[below] += np.convolve(released, [0] * whole + [1 - part, part])[: len(steps)]
    return net


def least_flows(cascade: Cascade, situation: Situation, arriving: Floats) -> Floats:
    """Returns the lowest flow of each plant from which its ramp can still stop the pond short of its top.

    At a negative price a pond may as well spill, so only a lowered top or a limit on its rise then asks for a flow.
    """
    tops_m3 = coming_bounds(cascade, situation).top_m3[:, :_DRAWDOWN_STEPS]
    top_m3 = tops_m3.min(axis=1)
    room_m3 = (top_m3 - _safety_m3(situation) - situation.river.volume_m3).clip(1e-12)
    filling = np.minimum(room_m3 / STEP_S, np.sqrt(cascade.ramp_m3s_per_hour[:, 0] / 3600 * room_m3))
    is_lowered = top_m3 < cascade.capacity_m3[:, 0]
    half_the_time_s = np.maximum(np.arange(1, tops_m3.shape[1] + 1) / 2, 1) * STEP_S
    drawing = is_lowered * ((situation.river.volume_m3[:, None] - tops_m3).clip(0) / half_the_time_s).max(axis=1)
    least = (arriving[:, 0] - filling + drawing) * (is_lowered | (situation.courses[0].price[0] >= 0))
    return np.asarray(np.maximum(least, arriving[:, 0] - usable_m3s(cascade, situation)[0][:, 0]))


def most_flows(cascade: Cascade, situation: Situation, arriving: Floats, floor_m3s: Floats) -> Floats:
    """Returns the highest flow of each plant from which it can ramp down to its minimum and keep its safety margin."""
    steps = np.arange(1, arriving.shape[1] + 1)
    floors_m3s = floor_m3s[:, None] + _floor_rises(cascade, situation)
    spare = _water(cascade, situation) + np.cumsum(arriving - floors_m3s, axis=1)
    spare = np.minimum.accumulate(spare[:, ::-1], axis=1)[:, ::-1]
    most = floor_m3s + (spare / steps + _fall_m3s(cascade) * (steps - 1) / 2).min(axis=1)
    if cascade.has.level_rates:
        falling = arriving + usable_m3s(cascade, situation)[1] + _fall_m3s(cascade) * (steps - 1)
        most = np.minimum(most, falling.min(axis=1))
    return np.asarray(most)


def obliged(situation: Situation, arriving: Floats, floor_m3s: Floats) -> Floats:
    """Returns as much of the minimum flow as each pond can give. It may use the safety margin, but not leave
    the band.
    """
    bottom_m3 = situation.limits.in_force.bottom_m3[:, 0] if situation.limits else 0
    return np.minimum(floor_m3s, arriving[:, 0] + (situation.river.volume_m3 - bottom_m3) / STEP_S).clip(0)


def guarded(
    cascade: Cascade, situation: Situation, turbine: Floats, floor: Floats, slowest: Floats, fastest: Floats
) -> Floats:
    """Lower each flow to what the plants above now allow. Where one cannot go that low, those above pass on more."""
    wished, water = turbine, _water(cascade, situation)
    floors = floor[:, None] + _floor_rises(cascade, situation)
    for _ in range(_GUARD_PASSES):
        arriving = net_arrivals(cascade, situation, turbine)
        most = np.maximum(most_flows(cascade, situation, arriving, floor), obliged(situation, arriving, floor))
        steps = np.arange(1, arriving.shape[1] + 1)
        ramping_down = np.maximum(slowest[:, None] - _fall_m3s(cascade) * (steps - 1), floors)
        lacking = ((np.cumsum(ramping_down - arriving, axis=1) - water) / steps).max(axis=1, keepdims=True)
        wished = wished + cascade.from_below(lacking.clip(0))[:, 0]
        before, turbine = turbine, np.minimum(wished, np.clip(most, slowest, fastest))
        if np.array_equal(before, turbine):
            break
    return turbine


def safe_pumping(cascade: Cascade, situation: Situation, wanted: Floats, head_m: list[float], net: Floats) -> Floats:
    """Returns the wanted pump flows, cut to what the pumps can lift, their ponds can take and those below can give."""
    volume, pump = situation.river.volume_m3.copy(), np.zeros(len(wanted))
    bounds = coming_bounds(cascade, situation)
    for i in np.flatnonzero(wanted):
        limit = float(hydraulics.pump_limit_m3s(cascade.plants[i], head_m[i])) * situation.available_share[i, 0]
        pump[i] = max(min(wanted[i], limit, (bounds.top_m3[i, 0] - volume[i]) / STEP_S - net[i]), 0)
        if (below := cascade.below[i]) is not None:
            pump[i] = min(pump[i], max(volume[below] - bounds.bottom_m3[below, 0], 0) / STEP_S / 2)
            volume[below] -= pump[i] * STEP_S
    return pump


def _safety_m3(situation: Situation) -> Floats:
    return situation.margins.safety_m3 if situation.margins else 0 * situation.river.volume_m3


def _water(cascade: Cascade, situation: Situation) -> Floats:
    """What each pond holds above the coming steps' bottom and its safety margin, as a flow for one step."""
    above_m3 = (situation.river.volume_m3 - _safety_m3(situation))[:, None] - coming_bounds(
        cascade, situation
    ).bottom_m3
    return np.asarray(above_m3 / STEP_S)


def _floor_rises(cascade: Cascade, situation: Situation) -> Floats:
    """How far the minimum flow of the coming steps is above the present one."""
    flow_min_m3s = coming_bounds(cascade, situation).flow_min_m3s
    return np.asarray((flow_min_m3s - flow_min_m3s[:, :1]).clip(0))


def _fall_m3s(cascade: Cascade) -> Floats:
    return np.minimum(_RAMP_SHARE * cascade.ramp_m3s_per_hour * STEP_H, 2 * cascade.flow_max_m3s)
