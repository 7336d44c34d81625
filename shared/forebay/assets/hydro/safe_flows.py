"""The flows that keep each pond within its band, worked out without a solver."""

import numpy as np

from forebay import hydraulics
from forebay.arrays import Floats
from forebay.planning.cascade import Cascade
from forebay.planning.situation import Situation
from forebay.steps import STEP_H, STEP_S

_LOOK_AHEAD_STEPS = 48
_GUARD_PASSES = 4
_RAMP_SHARE = 0.7
"""Of a ramp: what the rule counts on."""


def net_arrivals(cascade: Cascade, situation: Situation, turbine_m3s: Floats) -> Floats:
    """What reaches each pond in the next steps, less its environmental flow, while these flows last upstream."""
    river = situation.river
    net = situation.courses[0].inflow_m3s[:, :_LOOK_AHEAD_STEPS] - cascade.spill_min_m3s
    known, steps = river.arriving_m3s[:, : net.shape[1]], np.arange(1, net.shape[1] + 1)
    net[:, : known.shape[1]] += known
    for i in cascade.upstream_first:
        if (below := cascade.below[i]) is not None:
            water = river.volume_m3[i] / STEP_S + np.cumsum(net[i])
            wanted = np.cumsum(net[i]) if np.isnan(turbine_m3s[i]) else turbine_m3s[i] * steps
            passed = np.clip(wanted, water - cascade.capacity_m3[i] / STEP_S, water)
            released = np.diff(passed, prepend=0).clip(0) + cascade.spill_min_m3s[i]
            whole, part = cascade.delays[i]
            net[below] += np.convolve(released, [0] * whole + [1 - part, part])[: len(steps)]
    return net


def least_flows(cascade: Cascade, situation: Situation, arriving: Floats) -> Floats:
    """From these, the ramp can still stop each pond short of its top. At a negative price it may as well spill."""
    room_m3 = (cascade.capacity_m3[:, 0] - _safety_m3(situation) - situation.river.volume_m3).clip(1e-12)
    filling = np.minimum(room_m3 / STEP_S, np.sqrt(cascade.ramp_m3s_per_hour[:, 0] / 3600 * room_m3))
    return np.asarray((arriving[:, 0] - filling) * (situation.courses[0].price[0] >= 0))


def most_flows(cascade: Cascade, situation: Situation, arriving: Floats, floor_m3s: Floats) -> Floats:
    """From these, each plant can ramp down to its minimum flow and stay there, above its safety margin."""
    steps = np.arange(1, arriving.shape[1] + 1)
    spare = _water(situation) + np.cumsum(arriving - floor_m3s[:, None], axis=1)
    spare = np.minimum.accumulate(spare[:, ::-1], axis=1)[:, ::-1]
    return np.asarray(floor_m3s + (spare / steps + _fall_m3s(cascade) * (steps - 1) / 2).min(axis=1))


def obliged(situation: Situation, arriving: Floats, floor_m3s: Floats) -> Floats:
    """The minimum flow may use the safety margin, though never the water below the band."""
    return np.minimum(floor_m3s, arriving[:, 0] + situation.river.volume_m3 / STEP_S).clip(0)


def guarded(
    cascade: Cascade, situation: Situation, turbine: Floats, floor: Floats, slowest: Floats, fastest: Floats
) -> Floats:
    """Lower each flow to what the plants above now allow. Where one cannot go that low, those above pass on more."""
    wished = turbine
    for _ in range(_GUARD_PASSES):
        arriving = net_arrivals(cascade, situation, turbine)
        most = np.maximum(most_flows(cascade, situation, arriving, floor), obliged(situation, arriving, floor))
        steps = np.arange(1, arriving.shape[1] + 1)
        ramping_down = np.maximum(slowest[:, None] - _fall_m3s(cascade) * (steps - 1), floor[:, None])
        lacking = ((np.cumsum(ramping_down - arriving, axis=1) - _water(situation)) / steps).max(axis=1, keepdims=True)
        wished = wished + cascade.from_below(lacking.clip(0))[:, 0]
        before, turbine = turbine, np.minimum(wished, np.clip(most, slowest, fastest))
        if np.array_equal(before, turbine):
            break
    return turbine


def safe_pumping(cascade: Cascade, situation: Situation, wanted: Floats, head_m: list[float], net: Floats) -> Floats:
    """No more than the pumps can lift, their own ponds can take and the ponds below can give."""
    volume, pump = situation.river.volume_m3.copy(), np.zeros(len(wanted))
    for i in np.flatnonzero(wanted):
        limit = float(hydraulics.pump_limit_m3s(cascade.plants[i], head_m[i])) * situation.available_share[i, 0]
        pump[i] = max(min(wanted[i], limit, (cascade.capacity_m3[i, 0] - volume[i]) / STEP_S - net[i]), 0)
        if (below := cascade.below[i]) is not None:
            pump[i] = min(pump[i], max(volume[below], 0) / STEP_S / 2)
            volume[below] -= pump[i] * STEP_S
    return pump


def _safety_m3(situation: Situation) -> Floats:
    return situation.margins.safety_m3 if situation.margins else 0 * situation.river.volume_m3


def _water(situation: Situation) -> Floats:
    """A column: what each pond holds above its safety margin, as a flow for one step."""
    return ((situation.river.volume_m3 - _safety_m3(situation)) / STEP_S)[:, None]


def _fall_m3s(cascade: Cascade) -> Floats:
    return np.minimum(_RAMP_SHARE * cascade.ramp_m3s_per_hour * STEP_H, 2 * cascade.flow_max_m3s)
