"""Keeps a pond's level within its band in a plan, and prices the use of its margins.

A pond's volume is a stack of layers: the safety margin, the reserve, the free middle and the room at the top. They need
no constraint, as each is a variable with its own limit and gain. Below them all is the deficit. A raised bottom level
adds two layers beneath: the water under it, which is fixed, and what of that is lacking.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from forebay.arrays import Floats
from forebay.model import priorities
from forebay.model.solution import Expression, Solution

if TYPE_CHECKING:
    from forebay.problem.block_inputs import BlockInputs
    from forebay.problem.block_model import BlockModel

_RAISED_BOTTOM_LAYERS = 2
_LARGEST_MARGIN = 0.25
"""Where dated limits have narrowed a band, each margin takes at most this share of it. The share is assumed."""
_MARGIN_RENT = 0.004
"""Using the reserve or the room for an hour costs this share of that water's worth. The share is assumed."""


def prepare(inputs: BlockInputs) -> None:
    cascade = inputs.cascade
    inputs.put("deficit.high", np.inf)
    inputs.put("deficit.gain", -inputs.fine(priorities.BOTTOM_LEVEL) * inputs.dearest)
    inputs.mark_fined("deficit")
    layers: list[tuple[Floats | float, Floats | float, Floats | float]] = []
    if cascade.has.limits:
        bottom_m3 = inputs.bounds.bottom_m3
        layers += [(bottom_m3, bottom_m3, 0), (-bottom_m3, 0, inputs.fine(priorities.RAISED_BOTTOM))]
    layers += [(0, width_m3, gain) for width_m3, gain in _layers(inputs)]
    for k, (low_m3, high_m3, gain) in enumerate(layers):
        inputs.put(f"volume.{k}.high", high_m3 / cascade.scale.volume_m3)
        inputs.put(f"volume.{k}.gain", gain * inputs.dearest)
        inputs.put(f"volume.{k}.low", low_m3 / cascade.scale.volume_m3)
    safety_layer = _RAISED_BOTTOM_LAYERS if cascade.has.limits else 0
    if cascade.has.limits:
        inputs.mark_fined(f"volume.{safety_layer - 1}")
    if inputs.situation.margins:
        inputs.mark_fined(f"volume.{safety_layer}")


def solved_volume(solution: Solution) -> Floats:
    """Returns each pond's volume in a solution: its layers, less its deficit."""
    return solution.layers("volume") - solution["deficit"]


def above_the_bottom(model: BlockModel, layers: list[Expression]) -> Expression:
    return sum(layers[_RAISED_BOTTOM_LAYERS:] if model.cascade.has.limits else layers)


def _layers(inputs: BlockInputs) -> list[tuple[Floats, Floats | float]]:
    """Returns each layer's volume, and what a MWh of the dearest water earns in it in each period, from the
    bottom up.
    """
    grid, cascade, margins = inputs.grid, inputs.cascade, inputs.situation.margins
    bounds = inputs.bounds
    band_m3 = bounds.top_m3 - bounds.bottom_m3
    if not margins:
        return [(band_m3, 0.0)]
    safety, reserve, room = margins.safety_m3[:, None], grid.mean(margins.reserve_m3), grid.mean(margins.room_m3)
    if margins.dated_safety_m3 is not None:
        safety = safety + grid.highest(margins.dated_safety_m3)
    if cascade.has.limits:
        largest_m3 = np.where(band_m3 < cascade.capacity_m3, _LARGEST_MARGIN * band_m3, np.inf)
        safety, reserve, room = (np.minimum(margin, largest_m3) for margin in (safety, reserve, room))
    # The rent is on the pond's own water, or on what that is worth once a pump has lifted it.
    rent = _MARGIN_RENT * inputs.typical_price * grid.hours * cascade.best_mwh_per_m3 / cascade.dearest_mwh_per_m3
    # Where a pond has to spill, it has to be full: no rent on the room there.
    passable = np.minimum(cascade.flow_max_m3s * inputs.available, bounds.flow_max_m3s) + bounds.spill_min_m3s
    spills = (cascade.natural_m3s(inputs.inflow_m3s) > passable) | (inputs.price[:, None] <= 0)
    middle = band_m3 - safety - reserve - room
    return [(safety, inputs.fine(priorities.SAFETY_MARGIN)), (reserve, rent), (middle, 0.0), (room, -rent * ~spills)]
