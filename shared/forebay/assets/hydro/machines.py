"""The constraints of turbines, units and pumps in a plan: their limits, and the power that they give."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from forebay.assets.hydro.water import into_next_pond
from forebay.model.solution import Expression
from forebay.problem.cascade import Cascade
from forebay.problem.goal import Layout

if TYPE_CHECKING:
    from forebay.problem.block_inputs import BlockInputs
    from forebay.problem.block_model import BlockModel


def has_floor(cascade: Cascade, layout: Layout) -> bool:
    """Whether anything keeps a turbine's flow above 0."""
    return bool(layout.reserves or cascade.has.limits or cascade.flow_min_m3s.any())


def prepare(inputs: BlockInputs) -> None:
    if inputs.cascade.has.pumps:
        _prepare_pumps(inputs)
    if inputs.cascade.has.units:
        _prepare_units(inputs)


def _prepare_pumps(inputs: BlockInputs) -> None:
    inputs.put("pumping.low", 0)
    inputs.put("pumping.high", (inputs.cascade.pumps.flow_max_m3s > 0) * inputs.ahead)
    inputs.put("pump.gain", -inputs.tie_break * inputs.worth * inputs.grid.hours)


def _prepare_units(inputs: BlockInputs) -> None:
    cascade, fixed = inputs.cascade, inputs.situation.units_on
    always_on = cascade.units.flow_min_m3s == 0
    most = cascade.units.count * inputs.ahead if fixed is None else inputs.grid.highest(fixed)
    inputs.put("units.high", most)
    inputs.put("units.low", most * always_on if fixed is None else most)
    inputs.put("unit_minimum", cascade.units.flow_min_m3s / cascade.scale.flow_m3s)
    inputs.put("units_before", 0)
    inputs.data["units_before"][:, :, inputs.grid.elapsed] = inputs.situation.river.units_on
    inputs.put("starts.high", np.inf)
    inputs.put("starts.gain", -cascade.units.start_cost / inputs.money_scale)


def turbine_limits(model: BlockModel, turbine: Expression, room_up: Expression, room_down: Expression) -> None:
    """Keeps each turbine's flow far enough from its limits for the reserves that it holds.

        turbine + room_up <= top
        turbine + room_up <= flow_limit
        turbine - room_down + unmet >= minimum flow

    `top` is what the running units can take, and `flow_limit` includes dated limits. `unmet` is fined.
    """
    top = model.data("top")
    if model.cascade.has.units:
        top = model.times(top, _running_units(model, turbine - room_down))
    if model.layout.reserves or model.cascade.has.units:
        model.require("headroom", turbine + room_up <= top)
    if model.layout.reserves and model.cascade.has.flow_limits:
        model.require("room_under_the_limit", turbine + room_up <= model.data("flow_limit"))
    if has_floor(model.cascade, model.layout):
        model.require("footroom", turbine - room_down + model.variable("unmet") >= model.data("unmet.high"))


def _running_units(model: BlockModel, lowest_flow: Expression) -> Expression:
    """Returns the number of running units, and ties it to the flow and to the starts, which cost money.

    lowest_flow >= unit_minimum * running
    starts[t] >= running[t] - running[t-1]
    """
    running = model.variable("units")
    model.require("unit_minimum", lowest_flow >= model.times("unit_minimum", running))
    model.require("starts", model.variable("starts") >= running - model.before(running) - model.data("units_before"))
    return running


def pump_or_generate(model: BlockModel, turbine: Expression, pump: Expression, room_up: Expression) -> None:
    """Lets a plant either pump, or generate and hold reserves.

    pump <= pump_limit * pumping
    turbine + room_up <= turbine_limit * (1 - pumping)
    """
    pumping = model.variable("pumping")
    model.require("pump_mode", pump <= model.times("pump_limit", pumping))
    model.require("turbine_mode", turbine + room_up <= model.times("turbine_limit", 1 - pumping))


def power(
    model: BlockModel, turbine: Expression, pump: Expression, volume: Expression, at_stations: Expression = None
) -> Expression:
    """Returns each plant's net power. `at_stations` is that of the turbines which are planned on operating points."""
    cascade = model.cascade
    net = _power_on_pieces(model, turbine, pump) if cascade.has.envelopes else _fixed_head_power(model, turbine, pump)
    if at_stations is not None:
        net += at_stations
    return _with_heads(model, net, volume) if cascade.has.heads else net


def _fixed_head_power(model: BlockModel, turbine: Expression, pump: Expression) -> Expression:
    """Returns a power that is in proportion to each machine's flow."""
    cascade = model.cascade
    scale = cascade.scale.flow_m3s / cascade.scale.power_mw
    rates = cascade.mw_per_m3s * scale
    rates[cascade.stations.rows] = 0
    drawn = 0 if pump is None else model.times(model.tile(cascade.pumps.mw_per_m3s * scale), pump)
    return model.times(model.tile(rates), turbine) - drawn


def _power_on_pieces(model: BlockModel, turbine: Expression, pump: Expression) -> Expression:
    """Returns sum(slope * piece), where the pieces of a turbine or a pump add up to its flow."""
    net: Expression = 0
    for name, flow in (("turbine", turbine), ("pump", pump)):
        if flow is not None:
            pieces = model.layers(f"{name}_piece")
            model.require(f"{name}_pieces", sum(pieces) == flow)
            net += sum(model.times(f"{name}_slope.{k}", piece) for k, piece in enumerate(pieces))
    return net


def _with_heads(model: BlockModel, at_reference: Expression, volume: Expression) -> Expression:
    """Returns each plant's net power, linearised around a reference plan by `heads.linearise`.

        power = power_offset + power_per_volume * mean + power_per_volume_below * mean below + at_reference

    `mean` is the pond's mean volume in the period.
    """
    mean = (volume + model.before(volume)) / 2
    below = into_next_pond(model).T != 0
    net = model.data("power_offset") + model.times("power_per_volume", mean)
    net += model.times("power_per_volume_below", below.astype(float) @ mean)
    model.require("power", model.variable("power") == net + at_reference)
    return model.variables["power"]
