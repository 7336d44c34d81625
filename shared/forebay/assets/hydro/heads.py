"""Linearises head-dependent power around a reference plan."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from forebay import hydraulics
from forebay.arrays import Floats
from forebay.assets.hydro import stations
from forebay.assets.hydro.flow_limits import limit_flows
from forebay.assets.hydro.ponds import solved_volume
from forebay.model.solution import Solution
from forebay.portfolio import Plant

if TYPE_CHECKING:
    from forebay.problem.block_inputs import BlockInputs

_KNOTS = np.array([0, 0.3, 0.55, 0.72, 0.86, 1])
"""A machine's power curve is sampled at these shares of its largest flow. They are assumed."""
_NUDGE = 1e-3
_SOON_PERIODS = 4
_SAME_HEAD = 0.01
"""A head that moves by less than this share is served well enough by its linear term."""


def linearise(inputs: BlockInputs, reference: Solution | None, trust: float | None = None) -> None:
    """Write the power curves, and the flow limits, at the reference's heads (at first, the present ones).

    Without `trust` a curve is its concave envelope, good for choosing among all flows. With it, the curve is its
    tangent at the reference flow, and flows stay within that share of the largest flow from there. A station's
    turbines have their operating points instead.
    """
    cascade, shape = inputs.cascade, inputs.shape
    start = np.broadcast_to(inputs.situation.river.volume_m3[:, None] / cascade.scale.volume_m3, shape)
    flows = {
        "turbine": np.minimum(cascade.natural_m3s(inputs.inflow_m3s) / cascade.scale.flow_m3s, 1),
        "pump": 0 * start,
    }
    volume, spill_m3s = start, inputs.bounds.spill_min_m3s + 0 * start
    if reference is not None:
        volume = solved_volume(reference).reshape(shape)
        flows |= {name: reference[name].reshape(shape) for name in flows if name in reference}
        spill_m3s = reference["spill"].reshape(shape) * cascade.scale.flow_m3s
    mean = (volume + np.concatenate([start[..., :1], volume[..., :-1]], axis=2)) / 2

    def each(curve: Callable[..., Floats], *arguments: Floats) -> Floats:
        return np.stack([curve(p, *(a[:, i] for a in arguments)) for i, p in enumerate(cascade.plants)], axis=1)

    def levels_m(volumes: Floats) -> Floats:
        return each(hydraulics.level_m, volumes * cascade.scale.volume_m3)

    def head_at(own_m: Floats, others_m: Floats, flow: Floats | float = flows["turbine"]) -> Floats:
        return each(hydraulics.head_m, own_m, cascade.from_below(others_m), spill_m3s + flow * cascade.scale.flow_m3s)

    def power_at(name: str, flow: Floats, head_m: Floats) -> Floats:
        curve = hydraulics.turbine_mw if name == "turbine" else _pumped_mw
        return each(curve, flow * cascade.scale.flow_m3s, head_m) / cascade.scale.power_mw

    def net_at(head_m: Floats) -> Floats:
        return power_at("turbine", flows["turbine"], head_m) + power_at("pump", flows["pump"], head_m)

    level_m, rows = levels_m(mean), cascade.stations.rows
    head_m = head_at(level_m, level_m)
    limits_m3s = {
        "turbine": each(hydraulics.turbine_limit_m3s, head_at(level_m, level_m, 1) if rows else head_m),
        "pump": each(hydraulics.pump_limit_m3s, head_m),
    }
    if trust:  # a station's piece is chosen by now, and must stay within reach
        limits_m3s["turbine"][:, rows] = np.maximum(limits_m3s["turbine"], flows["turbine"] * cascade.scale.flow_m3s)[
            :, rows
        ]
    mw_per_m3s = cascade.mw_per_m3s
    if cascade.has.envelopes:
        top = limits_m3s["turbine"] / cascade.scale.flow_m3s
        steepness = (power_at("turbine", top, head_m) - power_at("turbine", 0.9 * top, head_m)) / (0.1 * top + 1e-9)
        # Room for reserves is sized at the flattest part of the power curve, its top. A station sizes its own.
        mw_per_m3s = np.maximum(steepness * cascade.scale.power_mw / cascade.scale.flow_m3s, 0.1 * cascade.mw_per_m3s)
        mw_per_m3s[:, rows] = cascade.mw_per_m3s[rows]
    limit_flows(inputs, limits_m3s["turbine"], limits_m3s["pump"], mw_per_m3s)
    if rows:
        stations.set_power(inputs, (level_m, cascade.from_below(level_m), spill_m3s))

    nudge = _NUDGE * cascade.capacity_m3 / cascade.scale.volume_m3
    net, nudged_m = net_at(head_m), levels_m(mean + nudge)
    per_own, per_below = (net_at(head_at(nudged_m, level_m)) - net) / nudge, 0 * net
    if any(plant.downstream for plant in cascade.plants):
        per_below = (net_at(head_at(level_m, nudged_m)) - net) / np.maximum(cascade.from_below(nudge), 1e-12)
    modelled = mean.copy()
    modelled[..., 0] = volume[..., 0] / 2  # the starting volume is data, so the model's first mean leaves it out
    offset = -per_own * modelled - per_below * cascade.from_below(modelled)

    machines = ("turbine", "pump") if cascade.has.pumps else ("turbine",)
    for name in machines if cascade.has.envelopes else ():
        knots = _KNOTS[:, None, None, None] * limits_m3s[name] / cascade.scale.flow_m3s
        applies = np.ones((shape[1], 1), dtype=bool)
        applies[rows] = name == "pump"
        if trust is None:
            slopes = _envelope(knots, np.array([power_at(name, knot, head_m) for knot in knots]))
        else:
            flow, here = flows[name], power_at(name, flows[name], head_m)
            lower = np.maximum(flow - trust / 2, 0)
            slope = (power_at(name, lower + trust, head_m) - power_at(name, lower, head_m)) / trust
            slopes, offset = [slope] * (len(knots) - 1), np.where(applies, offset + here - slope * flow, offset)
            low, high = inputs.data[f"{name}.low"], inputs.data[f"{name}.high"]
            reach = np.where(applies, trust, np.inf)
            inputs.put(f"{name}.low", np.clip(flow - reach, low, high))
            inputs.put(f"{name}.high", np.clip(flow + reach, low, high))
        for k, slope in enumerate(slopes):
            inputs.put(f"{name}_piece.{k}.high", knots[k + 1] - knots[k])
            inputs.put(f"{name}_slope.{k}", slope * applies)
    inputs.put("power_offset", offset * inputs.ahead)
    inputs.put("power_per_volume", per_own * inputs.ahead)
    inputs.put("power_per_volume_below", per_below * inputs.ahead)
    inputs.put("power.low", -np.inf)
    inputs.put("power.high", np.inf)


def heads_hold(inputs: BlockInputs, solution: Solution) -> bool:
    """Says whether a plan's first periods have nearly the present heads, with no spill to raise a tailwater."""
    cascade, soon = inputs.cascade, slice(inputs.grid.elapsed, inputs.grid.elapsed + _SOON_PERIODS)
    if ((solution["spill"].reshape(inputs.shape) - inputs.data["spill.low"])[..., soon] > _NUDGE).any():
        return False
    volumes_m3 = np.column_stack(
        [inputs.situation.river.volume_m3, inputs.mean(solved_volume(solution))[:, soon] * cascade.scale.volume_m3]
    )
    moves_m = np.array([[np.ptp(hydraulics.level_m(p, m3))] for p, m3 in zip(cascade.plants, volumes_m3, strict=True)])
    moves_m = moves_m + cascade.from_below(moves_m)
    return all(m <= _SAME_HEAD * p.head.nominal_m for p, m in zip(cascade.plants, moves_m[:, 0], strict=True) if p.head)


def _pumped_mw(plant: Plant, flow_m3s: Floats, head_m: Floats) -> Floats:
    return -np.asarray(hydraulics.pump_mw(plant, flow_m3s, head_m))


def _envelope(flows: Floats, powers: Floats) -> list[Floats]:
    """The slopes between knots of the lowest concave curve on or above the points."""
    slopes, height = [], powers[0]
    for k in range(len(flows) - 1):
        slopes.append(((powers[k + 1 :] - height) / (flows[k + 1 :] - flows[k] + 1e-12)).max(axis=0))
        height = height + slopes[-1] * (flows[k + 1] - flows[k])
    return slopes
