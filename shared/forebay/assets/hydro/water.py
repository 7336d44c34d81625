"""The water balance of a plan: inflows, releases on their way down, the barrage, and what is left at the end."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import scipy.sparse as sp

from forebay.arrays import Bools
from forebay.assets.hydro import spillways
from forebay.model import priorities
from forebay.model.grid import travel
from forebay.model.solution import Expression

if TYPE_CHECKING:
    from forebay.problem.block_inputs import BlockInputs
    from forebay.problem.block_model import BlockModel

_END_FINE = 5
"""Missing an end level costs this many times the highest price, which is less than breaking a bottom level does."""


def prepare(inputs: BlockInputs) -> None:
    _prepare_supply(inputs)
    _prepare_spill(inputs)
    _prepare_end_value(inputs)
    spillways.prepare(inputs)


def _prepare_supply(inputs: BlockInputs) -> None:
    grid, cascade, river = inputs.grid, inputs.cascade, inputs.situation.river
    arriving = np.zeros((inputs.shape[1], grid.steps))
    known = river.arriving_m3s[:, : grid.steps]
    arriving[:, : known.shape[1]] = known
    inputs.put("supply", (inputs.inflow_m3s + grid.mean(arriving)) * grid.hours / cascade.scale.flow_m3s)
    # A pond that starts above its band spills the excess at once, in the first period ahead.
    start = river.volume_m3 / cascade.scale.volume_m3[:, 0]
    held = np.minimum(start, (cascade.capacity_m3 / cascade.scale.volume_m3)[:, 0])
    inputs.data["supply"][:, :, 0] += held
    inputs.data["supply"][:, :, grid.elapsed] += start - held


def _prepare_spill(inputs: BlockInputs) -> None:
    grid, cascade = inputs.grid, inputs.cascade
    inputs.put("spill.low", inputs.bounds.spill_min_m3s / cascade.scale.flow_m3s * inputs.ahead)
    inputs.put("spill.high", np.where(inputs.ahead, np.inf, 0))
    # Spilling later is slightly better, so that the relaxation mostly obeys the barrage rule by itself.
    earliness = 2 - np.cumsum(grid.hours) / grid.hours.sum()
    sudden = (
        inputs.fine(priorities.NO_SUDDEN_SPILL) * drawing_down(inputs) * inputs.dearest if cascade.has.limits else 0
    )
    inputs.put("spill.gain", -(inputs.tie_break * earliness * inputs.worth + sudden) * grid.hours)
    if cascade.has.limits:
        inputs.mark_fined("spill", drawing_down(inputs))


def drawing_down(inputs: BlockInputs) -> Bools:
    """Marks, for each plant, the periods in which a lowered top level is approached or begins.

    What still stands above that level then goes down the river at once, so no spill is planned for money meanwhile.
    """
    situation, top_m3 = inputs.situation, inputs.bounds.top_m3
    if situation.limits is None or situation.margins is None:
        return np.zeros(inputs.shape[1:], dtype=bool)
    before_m3 = np.column_stack([top_m3[:, 0], top_m3[:, :-1]])
    before_m3[:, inputs.grid.elapsed] = situation.river.volume_m3
    begins = (top_m3 < before_m3) & (top_m3 < inputs.cascade.capacity_m3)
    approaching = situation.limits.approach.top_m3 < situation.limits.in_force.top_m3
    return np.asarray(begins | (inputs.grid.highest(approaching.astype(np.float64)) > 0))


def _prepare_end_value(inputs: BlockInputs) -> None:
    cascade, end, scenarios = inputs.cascade, inputs.situation.end_value, inputs.shape[0]
    money = cascade.scale.volume_m3 / inputs.money_scale
    for part, by_slice in (("high", end.slice_m3 / cascade.scale.volume_m3), ("gain", end.per_m3 * money)):
        for k, by_scenario in enumerate(by_slice.T[:, None].repeat(scenarios, axis=1)):
            inputs.data[f"left.{k}.{part}"] = by_scenario
    if (wanted_m3 := inputs.situation.end_volume_m3) is not None:
        inputs.data["end_volume"] = np.tile(np.nan_to_num(wanted_m3) / cascade.scale.volume_m3[:, 0], (scenarios, 1))
        fine = inputs.penalty(_END_FINE, _END_FINE)[-1] * inputs.dearest[:, 0] * ~np.isnan(wanted_m3)
        for k in range(2):
            inputs.data[f"end_miss.{k}.high"] = np.full(inputs.shape[:2], np.inf)
            inputs.data[f"end_miss.{k}.gain"] = np.tile(-fine, (scenarios, 1))
    inputs.put("travelling.gain", cascade.from_below(end.travelling_per_m3[:, None]) * money)


def balance(model: BlockModel, turbine: Expression, pump: Expression, volume: Expression) -> None:
    """Carries each pond's water from one period to the next.

        volume[t] - volume[t-1] + release[t] = supply[t]
        release = (turbine + spill) * hours

    `supply` is the inflow, the releases from above after their delay, and the net flow of pumps and gates. A pump draws
    from the pond below at once. Water that is still on its way at the end earns its end value.
    """
    hours = sp.diags(model.tile(model.grid.hours))
    timing = [travel(model.layout.lengths, *delay) for delay in model.cascade.delays]
    release = hours @ (turbine + model.variable("spill"))
    supply = model.data("supply") + into_next_pond(model, timing) @ release
    if pump is not None:
        supply += hours @ pump - into_next_pond(model) @ hours @ pump
    if model.cascade.has.spillways:
        supply += spillways.net_supply(model)
    model.require("water", volume - model.before(volume) + release == supply)
    on_its_way = np.array([1 - shares.sum(axis=0) for shares in timing])
    model.earn("travelling.gain", model.times(model.tile(on_its_way), release))


def left_at_the_end(model: BlockModel, in_band: Expression) -> None:
    """Lets only the water that is in a pond at the end earn its end value: sum(left) <= in_band[last].

    Where end volumes are given, a pond is fined for what it is short of its own, or over it.
    """
    last = slice(model.shape[2] - 1, None, model.shape[2])
    model.require("water_left", sum(model.layers("left")) <= in_band[last])
    if misses := model.layers("end_miss"):
        short, over = misses
        model.require("end_volume", in_band[last] + short - over == model.data("end_volume"))


def barrage_rule(model: BlockModel, in_band: Expression) -> None:
    """Lets a barrage pass more than the environmental flow only in a period that ends with the pond full.

        spill - environmental flow <= flood * full
        in_band >= full_volume * full

    `full` is 0 or 1, and `flood` is more than the barrage could ever have to pass.
    """
    full = model.variable("full")
    model.require("barrage", model.variables["spill"] - model.data("spill.low") <= model.times("flood", full))
    model.require("full", in_band >= model.times("full_volume", full))


def into_next_pond(model: BlockModel, timing: list[sp.csr_array] | None = None) -> sp.csr_array:
    """Returns a matrix that moves each plant's water to the pond below, in that pond's scale, with `timing`
    or at once.
    """
    cascade, (scenarios, plants, periods) = model.cascade, model.shape
    moved = sp.csr_array((plants * periods, plants * periods))
    for i, below in enumerate(cascade.below):
        if below is not None:
            ratio = sp.coo_array(
                (cascade.scale.flow_m3s[i] / cascade.scale.flow_m3s[below], ([below], [i])), (plants, plants)
            )
            moved += sp.kron(ratio, sp.eye(periods) if timing is None else timing[i], "csr")
    return sp.kron(sp.eye(scenarios), moved, "csr")
