"""The reserves that plants hold: room at the turbines, and water and room in the ponds for the operator's calls."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from forebay.assets.hydro.water import into_next_pond
from forebay.assets.reserve_sharing import CALL_HOURS as CALL_HOURS
from forebay.assets.reserve_sharing import weighted
from forebay.model.solution import Expression
from forebay.portfolio.reserves import MFRR_UP, RESERVES, Way, needing_room
from forebay.problem.goal import Layout

if TYPE_CHECKING:
    from forebay.problem.block_inputs import BlockInputs
    from forebay.problem.block_model import BlockModel

_FROM_ABOVE_HOURS = 0.5
"""The plant below makes up for a call above it within this time."""
_ROOM_RENT = 0.05
"""What lacking the room for a call costs for an hour, as a share of that water's worth: the chance of spilling it."""


def _needs_water(layout: Layout) -> bool:
    return any(RESERVES[name].pond_hours for name in layout.reserves)


def prepare(inputs: BlockInputs) -> None:
    cascade, ratings = inputs.cascade, inputs.situation.ratings
    # A fixed order among equally good plants keeps the reserve from hopping between them.
    order = np.linspace(0, 1, inputs.shape[1])[:, None]
    for name in inputs.layout.reserves:
        most_mw = inputs.grid.lowest(ratings.plant_reserve_mw[name]) if ratings else cascade.reserve_max_mw[name]
        inputs.put(f"{name}.high", most_mw / cascade.scale.power_mw)
        inputs.put(f"{name}.gain", -inputs.tie_break * inputs.money * order)
    if _needs_water(inputs.layout):
        inputs.put("call_spill.high", np.inf)
        inputs.put("call_spill.gain", -_ROOM_RENT * inputs.typical_price * inputs.worth * inputs.grid.hours)


def prepare_release(inputs: BlockInputs) -> None:
    """Writes the water that each MW of mFRR need not keep in the present step. It moves with the head."""
    if MFRR_UP.name in inputs.layout.reserves:
        is_now = np.arange(len(inputs.grid)) == inputs.grid.elapsed
        released_hours = is_now * (MFRR_UP.pond_hours - inputs.situation.backed_hours(MFRR_UP))
        inputs.put("released_water", released_hours * inputs.data["flow_per_reserve"])


def room(model: BlockModel, held: Mapping[str, Expression], way: Way) -> Expression:
    """Returns the change of flow that these reserves may ask for in one direction."""
    names = needing_room(held, way)
    return model.times("flow_per_reserve", sum(held[name] for name in names)) if names else np.zeros(model.tile(0).size)


def water_for_calls(model: BlockModel, held: Mapping[str, Expression], in_band: Expression, usable: Expression) -> None:
    """Keeps water and room in each pond for the operator's calls.

        usable >= CALL_HOURS * up + _FROM_ABOVE_HOURS * down of the plants above
        in_band + CALL_HOURS * down + _FROM_ABOVE_HOURS * up of the plants above <= capacity + call_spill

    A call up drains a pond and fills the next; a call down does the reverse. The water must be there. Room may be
    lacking, at a rent on `call_spill`: a full pond answers a call by spilling. Each reserve counts in `up` and `down`
    in proportion to how long a pond must back it. Reserve that an activation order has called needs only the water
    that the order still takes.
    """
    if not _needs_water(model.layout):
        return
    to_below = into_next_pond(model)

    def flow(way: Way, at_most_hours: float = np.inf) -> Expression:
        """Returns the flow that moves, in `unit_hours`, as much water as one direction's reserves do in their own."""
        unit_hours = min(at_most_hours, CALL_HOURS)
        hours = {name: min(RESERVES[name].pond_hours, at_most_hours) for name in held}
        backed = {name: weighted(hours[name] / unit_hours, amount) for name, amount in held.items() if hours[name]}
        return room(model, backed, way)

    capacity = model.tile(model.cascade.capacity_m3 / model.cascade.scale.volume_m3)
    draining = CALL_HOURS * flow("up") + _FROM_ABOVE_HOURS * to_below @ flow("down", _FROM_ABOVE_HOURS)
    filling = CALL_HOURS * flow("down") + _FROM_ABOVE_HOURS * to_below @ flow("up", _FROM_ABOVE_HOURS)
    if MFRR_UP.name in held:
        draining = draining - model.times("released_water", held[MFRR_UP.name])
    model.require("water_for_calls", usable >= draining)
    model.require("room_for_calls", in_band + filling <= capacity + model.variable("call_spill"))
