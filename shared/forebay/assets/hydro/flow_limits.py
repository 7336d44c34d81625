"""Sets the limits of turbine and pump flows in a plan, including those of a plant on manual.

The machines' largest flows move with the head, so the limits are set again at each linearisation.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from forebay import hydraulics
from forebay.arrays import Floats
from forebay.assets.hydro import machines, ramps, reserves
from forebay.model import priorities

if TYPE_CHECKING:
    from forebay.problem.block_inputs import BlockInputs


def limit_flows(inputs: BlockInputs, turbine_m3s: Floats, pump_m3s: Floats, mw_per_m3s: Floats) -> None:
    cascade, reach = inputs.cascade, ramps.reach_of(inputs)
    machines_m3s = turbine_m3s * inputs.available
    top = np.broadcast_to(np.minimum(machines_m3s, inputs.bounds.flow_max_m3s) / cascade.scale.flow_m3s, inputs.shape)
    inputs.put("turbine.low", 0)
    inputs.put("turbine.high", top)
    inputs.put("top", machines_m3s / cascade.scale.flow_m3s / cascade.units.count)
    if inputs.layout.reserves and cascade.has.flow_limits:
        inputs.put("flow_limit", top)
    if inputs.layout.reserves:
        inputs.put("flow_per_reserve", cascade.scale.power_mw / mw_per_m3s / cascade.scale.flow_m3s)
        reserves.prepare_release(inputs)
    if machines.has_floor(cascade, inputs.layout):
        inputs.put("unmet.high", np.minimum(inputs.bounds.flow_min_m3s / cascade.scale.flow_m3s, top))
        inputs.put("unmet.gain", -inputs.fine(priorities.MINIMUM_FLOW) * inputs.dearest * inputs.grid.hours)
        inputs.mark_fined("unmet")
    if cascade.has.pumps:
        inputs.put("turbine_limit", top)
        inputs.put("pump_limit", pump_m3s * inputs.available / cascade.scale.flow_m3s)
        inputs.put("pump.low", 0)
        inputs.put("pump.high", inputs.data["pump_limit"])
    ramps.prepare_limits(inputs, reach, top)
    if inputs.situation.manual_m3s is not None:
        _obey_operators(inputs, reach, inputs.grid.mean(inputs.situation.manual_m3s) / cascade.scale.flow_m3s)


def _obey_operators(inputs: BlockInputs, reach: ramps.Reach, wanted: Floats) -> None:
    """A plant on manual moves to the operator's flow as fast as its ramp allows. It holds no reserve."""
    data, manual = inputs.data, ~np.isnan(wanted) & (inputs.ahead > 0)
    flow = data["turbine_before"][:, :, inputs.grid.elapsed]
    for t in range(inputs.grid.elapsed, inputs.shape[2]):
        up, down = (np.where(reach.unbound[:, t], np.inf, most[:, t]) for most in (reach.rise, reach.fall))
        before, flow = flow, np.minimum(np.clip(wanted[:, t], flow - down, flow + up), data["turbine.high"][:, :, t])
        for station in inputs.cascade.stations.named if manual[:, t].any() else ():
            i, shares = station.row, inputs.unit_share[station.units, t].tolist()
            low, high = hydraulics.station_of(station.plant).spans_m3s(shares).T / station.plant.flow_max_m3s
            # A flow in a forbidden zone goes to the nearest one that the units can pass and reach.
            nearest, fastest = flow[0, i].clip(low, high), min(before[0, i] + up[i], data["turbine.high"][0, i, t])
            beyond = np.maximum(nearest - fastest, min(before[0, i] - down[i], fastest) - nearest).clip(0)
            flow[:, i] = (
                nearest[np.lexsort((abs(nearest - wanted[i, t]), beyond.round(9)))[0]] if manual[i, t] else np.nan
            )
        for name in ("turbine.low", "turbine.high"):
            data[name][:, manual[:, t], t] = flow[:, manual[:, t]]
    for name in inputs.layout.reserves:
        data[f"{name}.high"][:, manual] = 0
    if inputs.cascade.has.pumps:
        data["pump.high"][:, manual] = 0
    if inputs.cascade.has.units:
        data["unit_minimum"][:, manual] = 0
