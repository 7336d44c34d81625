"""Linearises head-dependent power around a reference plan."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from forebay import hydraulics
from forebay.arrays import Floats
from forebay.assets.hydro.flow_limits import limit_flows
from forebay.assets.hydro.ponds import solved_volume
from forebay.model.solution import Solution
from forebay.portfolio import Plant

if TYPE_CHECKING:
    from forebay.problem.block_inputs import BlockInputs

_KNOTS = np.array([0, 0.3, 0.55, 0.72, 0.86, 1])
"""A machine's power curve is sampled at these shares of its largest flow. They are assumed."""
_NUDGE = 1e-3


def linearise(inputs: BlockInputs, reference: Solution | None, trust: float | None = None) -> None:
    """Write the power curves, and the flow limits, at the reference's heads (at first, the present ones).

    Without `trust` a curve is its concave envelope, good for choosing among all flows. With it, the curve is its
    tangent at the reference flow, and flows stay within that share of the largest flow from there.
    """
    cascade, shape = inputs.cascade, inputs.shape
    start = np.broadcast_to(inputs.situation.river.volume_m3[:, None] / cascade.scale.volume_m3, shape)
    flows = {
        "turbine": np.minimum(cascade.natural_m3s(inputs.inflow_m3s) / cascade.scale.flow_m3s, 1),
        "pump": 0 * start,
    }
    volume = start
    if reference is not None:
        volume = solved_volume(reference).reshape(shape)
        flows |= {name: reference[name].reshape(shape) for name in flows if name in reference}
    mean = (volume + np.concatenate([start[..., :1], volume[..., :-1]], axis=2)) / 2

    def each(curve: Callable[..., Floats], *arguments: Floats) -> Floats:
        return np.stack([curve(p, *(a[:, i] for a in arguments)) for i, p in enumerate(cascade.plants)], axis=1)

    def head_at(own: Floats, others: Floats) -> Floats:
        below_m = cascade.from_below(each(hydraulics.level_m, others * cascade.scale.volume_m3))
        return each(hydraulics.head_m, each(hydraulics.level_m, own * cascade.scale.volume_m3), below_m)

    def power_at(name: str, flow: Floats, head_m: Floats) -> Floats:
        curve = hydraulics.turbine_mw if name == "turbine" else _pumped_mw
        return each(curve, flow * cascade.scale.flow_m3s, head_m) / cascade.scale.power_mw

    def net_at(head_m: Floats) -> Floats:
        return power_at("turbine", flows["turbine"], head_m) + power_at("pump", flows["pump"], head_m)

    head_m = head_at(mean, mean)
    limits_m3s = {
        "turbine": each(hydraulics.turbine_limit_m3s, head_m),
        "pump": each(hydraulics.pump_limit_m3s, head_m),
    }
    top = limits_m3s["turbine"] / cascade.scale.flow_m3s
    steepness = (power_at("turbine", top, head_m) - power_at("turbine", 0.9 * top, head_m)) / (0.1 * top + 1e-9)
    # Room for reserves is sized at the flattest part of the power curve, its top.
    mw_per_m3s = np.maximum(steepness * cascade.scale.power_mw / cascade.scale.flow_m3s, 0.1 * cascade.mw_per_m3s)
    limit_flows(inputs, limits_m3s["turbine"], limits_m3s["pump"], mw_per_m3s)

    nudge = _NUDGE * cascade.capacity_m3 / cascade.scale.volume_m3
    net = net_at(head_m)
    per_own = (net_at(head_at(mean + nudge, mean)) - net) / nudge
    per_below = (net_at(head_at(mean, mean + nudge)) - net) / np.maximum(cascade.from_below(nudge), 1e-12)
    modelled = mean.copy()
    modelled[..., 0] = volume[..., 0] / 2  # the starting volume is data, so the model's first mean leaves it out
    offset = -per_own * modelled - per_below * cascade.from_below(modelled)

    for name in ("turbine", "pump") if cascade.has.pumps else ("turbine",):
        knots = _KNOTS[:, None, None, None] * limits_m3s[name] / cascade.scale.flow_m3s
        if trust is None:
            slopes = _envelope(knots, np.array([power_at(name, knot, head_m) for knot in knots]))
        else:
            flow, here = flows[name], power_at(name, flows[name], head_m)
            lower = np.maximum(flow - trust / 2, 0)
            slope = (power_at(name, lower + trust, head_m) - power_at(name, lower, head_m)) / trust
            slopes, offset = [slope] * (len(knots) - 1), offset + here - slope * flow
            low, high = inputs.data[f"{name}.low"], inputs.data[f"{name}.high"]
            inputs.put(f"{name}.low", np.clip(flow - trust, low, high))
            inputs.put(f"{name}.high", np.clip(flow + trust, low, high))
        for k, slope in enumerate(slopes):
            inputs.put(f"{name}_piece.{k}.high", knots[k + 1] - knots[k])
            inputs.put(f"{name}_slope.{k}", slope)
    inputs.put("power_offset", offset * inputs.ahead)
    inputs.put("power_per_volume", per_own * inputs.ahead)
    inputs.put("power_per_volume_below", per_below * inputs.ahead)
    inputs.put("power.low", -np.inf)
    inputs.put("power.high", np.inf)


def _pumped_mw(plant: Plant, flow_m3s: Floats, head_m: Floats) -> Floats:
    return -np.asarray(hydraulics.pump_mw(plant, flow_m3s, head_m))


def _envelope(flows: Floats, powers: Floats) -> list[Floats]:
    """The slopes between knots of the lowest concave curve on or above the points."""
    slopes, height = [], powers[0]
    for k in range(len(flows) - 1):
        slopes.append(((powers[k + 1 :] - height) / (flows[k + 1 :] - flows[k] + 1e-12)).max(axis=0))
        height = height + slopes[-1] * (flows[k + 1] - flows[k])
    return slopes
