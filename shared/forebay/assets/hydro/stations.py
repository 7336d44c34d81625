"""How a station is planned: in each period it runs at a weighted mean of its operating points.

Any mean is allowed at first, which gives the concave envelope of its curves. `station_choice` then confines each period
to one concave piece of one mode.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
import scipy.sparse as sp

from forebay import hydraulics
from forebay.arrays import Floats
from forebay.model import priorities
from forebay.model.solution import Expression, Solution
from forebay.portfolio.reserves import RESERVES, WAYS, needing_room
from forebay.problem.stations import PlannedStation, Points
from forebay.problem.unit_history import bound_steps

if TYPE_CHECKING:
    from forebay.problem.block_inputs import BlockInputs
    from forebay.problem.block_model import BlockModel

ROOM_FACTOR = 1.02
"""Reserves get this many times their room, since the line between two points lies a little off the true curve."""


def prepare(inputs: BlockInputs) -> None:
    stations, grid = inputs.cascade.stations, inputs.grid
    listed = stations.points(inputs.layout.station_modes)
    count = listed[-1][2].stop
    inputs.put("station_runs", inputs.ahead, len(listed))
    inputs.put("station_power.low", -np.inf, len(listed))
    inputs.put("station_power.high", np.inf, len(listed))
    for name in ("point.high", "point.gain", "point_power"):
        inputs.put(name, 0, count)
    for way in WAYS if inputs.layout.reserves else ():
        inputs.put(f"point_room_{way}", 0, count)
    if stations.named:
        ages = inputs.cascade.unit_ages(inputs.situation.river)
        inputs.put("unit_start.high", np.inf, stations.unit_count)
        inputs.put("unit_start.gain", -stations.start_cost[:, None] / inputs.money_scale, stations.unit_count)
        inputs.put("unit_before", np.outer(ages > 0, np.arange(len(grid)) == grid.elapsed), stations.unit_count)
        for station, points, rows in listed:
            # A unit that is still bound by a start or a stop before the plan is fined for any other state.
            is_bound = bound_steps(station, ages)[:, None] > np.pad(grid.starts, (grid.elapsed, 0))
            differs = points.running[points.mode] != (ages[station.units] > 0)
            inputs.data["point.gain"][:, rows] = -(differs @ is_bound.astype(float)) * hurry_fine(inputs, station)
    _free_points(inputs)
    inputs.mark_fined("point")


def hurry_fine(inputs: BlockInputs, station: PlannedStation) -> Floats:
    """Returns the fine, in each period, for one of a station's units that breaks its least time."""
    plant = station.plant
    one_unit = plant.power_max_mw / max(len(plant.named_units), 1) / inputs.cascade.scale.power_mw
    return np.asarray(inputs.fine(priorities.LEAST_TIMES) * one_unit * inputs.money)


def set_power(inputs: BlockInputs, water: tuple[Floats, Floats, Floats] | None) -> None:
    """Writes each point's power, and its room for reserves.

    `water` has each plant's level, the level below it and its spill. Without it, every head is the nominal one.
    """
    data, (scenarios, _, periods) = inputs.data, inputs.shape
    for station, points, rows in inputs.cascade.stations.points(inputs.layout.station_modes):
        plant = station.plant
        head_m = np.full((scenarios, periods, len(points)), hydraulics.nominal_head_m(plant))
        if water and plant.head:
            level_m, below_m, spill_m3s = (values[:, station.row, :, None] for values in water)
            head_m[...] = hydraulics.head_m(plant, level_m, below_m, spill_m3s + points.flow_m3s)
        power = station.power_mw(points.flow_m3s, points.unit_m3s, head_m) / inputs.cascade.scale.power_mw
        data["point_power"][:, rows] = power.transpose(0, 2, 1)
        for way, room in zip(
            WAYS, _rooms(inputs, station, points, power) if inputs.layout.reserves else (), strict=False
        ):
            data[f"point_room_{way}"][:, rows] = room.transpose(0, 2, 1)


def _free_points(inputs: BlockInputs) -> None:
    """Lets each period use the points of every mode whose units are in service."""
    for station, points, rows in inputs.cascade.stations.points(inputs.layout.station_modes):
        usable = inputs.data["point.high"][:, rows]
        usable[...] = 1
        for shares, during in inputs.outages_of(station):
            if shares:
                modes = hydraulics.station_of(station.plant).modes(shares)
                usable[:, :, during] = np.array([mode in modes for mode in points.modes])[points.mode, None]


def _rooms(inputs: BlockInputs, station: PlannedStation, points: Points, power: Floats) -> tuple[Floats, Floats]:
    """Returns how far each point's power can rise and fall within its mode, the flow limit and the minimum flow."""
    flows, first = points.flow_m3s, points.ends[:, 0]
    low, high = flows[points.ends.T]
    top = inputs.data["turbine.high"][0, station.row, :, None] * inputs.cascade.scale.flow_m3s[station.row]
    floor = np.minimum(inputs.bounds.flow_min_m3s[station.row, :, None], top)
    at_top, at_floor = (
        np.array([points.read(each, np.arange(len(low)), limit.clip(low, high)) for each in power])
        for limit in (top, floor)
    )
    most = np.maximum(np.maximum.reduceat(power * (flows <= top), first, axis=2), at_top)
    return most[..., points.mode] - power, (power - at_floor[..., points.mode]).clip(0)


def qualified_mw(station: PlannedStation, points: Points, reserve: str) -> Floats:
    """Returns the most of a reserve that the running units may hold, in each of a station's modes."""
    return np.array([RESERVES[reserve].running_mw(station.plant, running) for running in points.running])


def constrain(model: BlockModel, turbine: Expression, held: Mapping[str, Expression]) -> Expression:
    """Returns the stations' power in their plants' rows, and ties it to the flows, the starts and the reserves.

    sum(point) = 1, turbine = sum(point * flow) and station_power = sum(point * power)
    unit_start[t] >= running[t] - running[t-1], where running = sum(point) over the modes in which the unit runs
    reserves each way <= sum(point * room), and each reserve <= sum(point * what the running units may hold)
    """
    cascade, (scenarios, plants, periods) = model.cascade, model.shape
    listed, point = cascade.stations.points(model.layout.station_modes), model.variable("point")

    def by_period(matrix: Floats | sp.sparray) -> sp.csr_array:
        return sp.kron(sp.eye(scenarios), sp.kron(matrix, sp.eye(periods)), "csr")

    def summed(by_station: list[Floats]) -> sp.csr_array:
        return by_period(sp.block_diag([sp.csr_array(np.atleast_2d(each)) for each in by_station]))

    own_rows = by_period(sp.csr_array(np.eye(plants)[cascade.stations.rows]))
    total = summed([np.ones(len(points)) for _, points, _ in listed])
    flows = summed([points.flow_m3s / station.plant.flow_max_m3s for station, points, _ in listed])
    power = model.variable("station_power")
    model.require("one_point", total @ point == model.data("station_runs"))
    model.require("station_flow", flows @ point == own_rows @ turbine)
    model.require("station_power", power == total @ model.times("point_power", point))
    if cascade.stations.named:
        running = summed([points.running[points.mode].T.astype(float) for _, points, _ in listed]) @ point
        started = running - model.before(running) - model.data("unit_before")
        model.require("unit_start", model.variable("unit_start") >= started)
    for way in WAYS if held else ():
        room = total @ model.times(f"point_room_{way}", point)
        if names := needing_room(held, way):
            model.require(f"station_room_{way}", ROOM_FACTOR * own_rows @ sum(held[name] for name in names) <= room)
    for name, amount in held.items() if cascade.stations.named else ():
        most = summed([qualified_mw(station, points, name)[points.mode] for station, points, _ in listed])
        model.require(f"station_{name}", own_rows @ amount <= most @ point / cascade.scale.power_mw)
    return own_rows.T @ power


def unit_flows_m3s(inputs: BlockInputs, solution: Solution) -> Floats:
    """Returns each named unit's flow in each period of a solution. One that runs for under half of it has none."""
    weights, flows_m3s = inputs.mean(solution["point"]), []
    for _, points, rows in inputs.cascade.stations.points(inputs.layout.station_modes):
        flows_m3s.append(points.unit_m3s.T @ weights[rows] * (points.running[points.mode].T @ weights[rows] >= 0.5))
    return np.vstack(flows_m3s)
