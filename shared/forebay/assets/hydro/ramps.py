"""Limits how fast a plan may change the turbines' flow."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from forebay import hydraulics
from forebay.arrays import Bools, Floats
from forebay.model.solution import Expression
from forebay.steps import STEP_H

if TYPE_CHECKING:
    from forebay.problem.block_inputs import BlockInputs
    from forebay.problem.block_model import BlockModel

_RAMP_IN_HAND = 0.12
"""Falls after the present step leave this share of the ramp unused. The share is assumed."""


@dataclass(frozen=True, eq=False)
class Reach:
    """How far each plant's flow can move in each period from that of the period before."""

    rise: Floats
    fall: Floats
    unbound: Bools
    """True where the flow of the period before is unknown, so that no ramp binds."""


def prepare(inputs: BlockInputs) -> None:
    """Writes the last flow, and the cost of changing it.

    A change beyond one step's ramp takes several steps. That causes imbalance beside a flat product, so it costs more.
    """
    cascade = inputs.cascade
    before = inputs.situation.river.turbine_m3s / cascade.scale.flow_m3s[:, 0]
    inputs.put("turbine_before", 0)
    inputs.data["turbine_before"][:, :, inputs.grid.elapsed] = np.nan_to_num(before)
    power = cascade.mw_per_m3s * cascade.scale.flow_m3s / inputs.money_scale * STEP_H
    wear = inputs.tie_break * power
    spread = (inputs.short_premium + inputs.long_discount) / 2 * np.ones_like(inputs.price)
    spread *= not inputs.goal.foresight
    for name in ("rise", "fall"):
        inputs.put(f"{name}.0.gain", -wear)
        inputs.put(f"{name}.1.gain", -wear - spread[:, None] * power)


def reach_of(inputs: BlockInputs) -> Reach:
    grid, cascade, now = inputs.grid, inputs.cascade, inputs.grid.elapsed
    previous_hours = np.concatenate([[STEP_H], grid.hours[:-1]])
    ramp = cascade.ramp_m3s_per_hour / cascade.scale.flow_m3s
    rise = np.minimum(ramp * (grid.hours + previous_hours) / 2, 2)  # finite, and no limit at that
    # Later falls leave some of the ramp in hand, to stop in time if less water comes than was forecast.
    in_hand = _RAMP_IN_HAND * (np.arange(len(grid)) > now) if inputs.situation.margins else 0
    unbound = np.zeros(inputs.shape[1:], dtype=bool)
    unbound[:, now] = np.isnan(inputs.situation.river.turbine_m3s)
    # A unit starts, stops or crosses a forbidden zone at once, whatever the ramp.
    jump_m3s = cascade.units.flow_min_m3s + np.zeros(len(grid))
    for station in cascade.stations.named:
        for shares, during in inputs.outages_of(station) if station.plant.ramp_m3s_per_hour else ():
            jump_m3s[station.row, during] = hydraulics.least_jump_m3s(station.plant, shares)
    one_unit = jump_m3s / cascade.scale.flow_m3s
    return Reach(np.maximum(rise, one_unit), np.maximum(rise * (1 - in_hand), one_unit), unbound)


def prepare_limits(inputs: BlockInputs, reach: Reach, top: Floats) -> None:
    """Writes the largest rise and fall. The ramp yields where an outage or a limit forces a faster fall."""
    one_step = inputs.cascade.ramp_m3s_per_hour / inputs.cascade.scale.flow_m3s * STEP_H
    earlier_top = np.concatenate([np.zeros((*inputs.shape[:2], 1)), top[:, :, :-1]], axis=2)
    forced_fall = np.maximum(earlier_top + inputs.data["turbine_before"] - top - reach.fall, 0)
    called_rise, called_fall = _for_orders(inputs)
    for way, most, forced in (("rise", reach.rise, called_rise), ("fall", reach.fall, forced_fall + called_fall)):
        quick = np.minimum(one_step, most)
        inputs.put(f"{way}.0.high", np.where(reach.unbound, np.inf, quick + forced))
        inputs.put(f"{way}.1.high", most - quick)


def _for_orders(inputs: BlockInputs) -> tuple[Floats | float, Floats | float]:
    """Returns how far each plant's flow may rise and fall beyond its ramp, to answer activation orders."""
    if (ordered := inputs.situation.ordered) is None:
        return 0, 0
    cascade, change_mw = inputs.cascade, np.diff(inputs.grid.mean(ordered.later_mw), prepend=0)
    most_mw = np.array([plant.mfrr_max_mw for plant in cascade.plants])[:, None]
    rise, fall = ((sign * change_mw).clip(0, most_mw) / cascade.mw_per_m3s / cascade.scale.flow_m3s for sign in (1, -1))
    return rise, fall


def limit_change(model: BlockModel, turbine: Expression) -> None:
    """Keeps each change of flow within the ramp.

        turbine[t] - turbine[t-1] = rise - fall

    `rise` and `fall` each have two bounded layers: what one step's ramp allows, and the rest of a longer period's.
    """
    change = sum(model.layers("rise")) - sum(model.layers("fall"))
    model.require("ramp", turbine - model.before(turbine) - model.data("turbine_before") == change)
