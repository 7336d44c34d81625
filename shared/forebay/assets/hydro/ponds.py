"""A pond's volume is layers: the safety margin, the reserve, the free middle and the room at the top.

They need no constraint: each is a variable with its own limit and gain. Below them all is the deficit.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from forebay.arrays import Floats

if TYPE_CHECKING:
    from forebay.planning.inputs import Inputs

_BELOW_BAND = (2000, 10)
"""Now and far ahead, in multiples of the highest price."""
_SAFETY_MARGIN = 1
_MARGIN_RENT = 0.004
"""What using the reserve or the room costs for an hour, as a share of that water's worth."""


def prepare(inputs: Inputs) -> None:
    cascade = inputs.cascade
    # Pumps can lift a pond's water to where it is worth more, so its level is priced at the best of that.
    worth = cascade.best_mwh_per_m3 * cascade.unit_m3 / inputs.unit_money
    inputs.put("deficit.high", np.inf)
    inputs.put("deficit.gain", -inputs.penalty(*_BELOW_BAND) * worth)
    for k, (width_m3, gain) in enumerate(_layers(inputs)):
        inputs.put(f"volume.{k}.high", width_m3 / cascade.unit_m3)
        inputs.put(f"volume.{k}.gain", gain * worth)
        inputs.put(f"volume.{k}.low", 0)


def _layers(inputs: Inputs) -> list[tuple[Floats, Floats | float]]:
    """From the bottom up: each layer's volume, and what a MWh in it earns in each period."""
    grid, cascade, margins = inputs.grid, inputs.cascade, inputs.situation.margins
    if not margins:
        return [(cascade.capacity_m3, 0.0)]
    safety, reserve, room = margins.safety_m3[:, None], grid.mean(margins.reserve_m3), grid.mean(margins.room_m3)
    rent = _MARGIN_RENT * inputs.typical_price * grid.hours
    # Where a pond has to spill, it has to be full: no rent on the room there.
    passable = cascade.flow_max_m3s * inputs.available + cascade.spill_min_m3s
    spills = (cascade.natural_m3s(inputs.inflow_m3s) > passable) | (inputs.price[:, None] <= 0)
    middle = cascade.capacity_m3 - safety - reserve - room
    return [(safety, _SAFETY_MARGIN * inputs.peak_price), (reserve, rent), (middle, 0.0), (room, -rent * ~spills)]
