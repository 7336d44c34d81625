"""Lowers a plan's flow limits to what each pond's level, and each station's units in service, allow."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from forebay import hydraulics
from forebay.arrays import Floats
from forebay.assets.hydro.ponds import solved_volume
from forebay.hydraulics.pieces import upper_hull
from forebay.model import priorities
from forebay.model.solution import Expression, Solution
from forebay.portfolio import Plant
from forebay.problem.period_limits import by_period

if TYPE_CHECKING:
    from forebay.problem.block_inputs import BlockInputs
    from forebay.problem.block_model import BlockModel

_TOLERANCE = 1.005


def prepare(inputs: BlockInputs) -> None:
    if inputs.cascade.has.intakes:
        inputs.put("overdrawn.high", np.inf)
        inputs.put("overdrawn.gain", -inputs.fine(priorities.BOTTOM_LEVEL) * inputs.dearest * inputs.grid.hours)
        inputs.mark_fined("overdrawn")


def follow_levels(model: BlockModel, drawn: Expression, volume: Expression) -> None:
    """Keeps the flow, with its reserves called, under each line of the concave envelope of `flow_max_by_level`.

        drawn - overdrawn <= intercept + slope * volume

    This holds for the volume at a period's start, and in a longer period for that at its end too. It shows a plan what
    a low level costs. `lower` then sets the exact limits. `overdrawn` is fined.
    """
    if not model.cascade.has.intakes:
        return
    allowed, rows = drawn - model.variable("overdrawn"), np.arange(model.shape[1])[:, None]
    is_later, is_long = np.arange(len(model.grid)) > 0, np.array(model.grid.lengths) > 1
    for i, plant in enumerate(model.cascade.plants):
        for end, at, applies in (("start", model.before(volume), is_later), ("end", volume, is_long)):
            where = np.flatnonzero(model.tile((rows == i) & applies))
            for k, (intercept, slope) in enumerate(_lines(plant) if len(where) else ()):
                model.require(f"intake.{i}.{end}.{k}", allowed[where] <= intercept + slope * at[where])


def _lines(plant: Plant) -> list[tuple[float, float]]:
    """Returns the intercept and the slope of each line that can bind, in the solver's units."""
    if not plant.flow_max_by_level:
        return []
    levels_m = np.unique(
        np.clip([-np.inf, *(m for m, _ in plant.flow_max_by_level), np.inf], plant.level_min_m, plant.level_max_m)
    )
    volumes = hydraulics.volume_m3(plant, levels_m) / plant.flow_max_m3s / 3600
    flows = hydraulics.intake_limit_m3s(plant, levels_m) / plant.flow_max_m3s
    hull = upper_hull(volumes, flows)
    slopes = np.diff(flows[hull]) / np.diff(volumes[hull])
    return [(flows[k] - slope * volumes[k], slope) for k, slope in zip(hull, slopes, strict=False) if slope]


def lower(inputs: BlockInputs, reference: Solution | None) -> None:
    """Sets the limits at the reference plan's levels, and at first at the highest that each pond can reach.

    A step's limit is that of the level at its start. A longer period takes the lower of those at its two ends. A limit
    that lies in a forbidden zone goes down to the zone's edge.
    """
    cascade, grid = inputs.cascade, inputs.grid
    if not (cascade.has.intakes or cascade.has.named_units):
        return
    most_m3s = by_period(cascade, grid, inputs.situation).flow_max_m3s + np.zeros(inputs.shape[1:])
    if cascade.has.intakes:
        most_m3s = np.minimum(most_m3s, _intakes_m3s(inputs, reference))
    for station in cascade.stations.named:
        machines, row = hydraulics.station_of(station.plant), most_m3s[station.row]
        np.minimum(row, machines.top_m3s * inputs.available[station.row], out=row)
        for shares, during in inputs.outages_of(station):
            row[during] = machines.highest_m3s(row[during], shares)
    inputs.bounds = replace(inputs.bounds, flow_max_m3s=most_m3s)


def are_broken(inputs: BlockInputs, solution: Solution, periods: int | None) -> bool:
    """Says whether a plan draws more than its own levels allow, in its first periods or in any."""
    if not inputs.cascade.has.intakes:
        return False
    drawn_m3s = inputs.mean(solution["turbine"]) * inputs.cascade.scale.flow_m3s
    return bool((drawn_m3s > _intakes_m3s(inputs, solution) * _TOLERANCE)[:, :periods].any())


def _intakes_m3s(inputs: BlockInputs, reference: Solution | None) -> Floats:
    cascade, grid, now_m3 = inputs.cascade, inputs.grid, inputs.situation.river.volume_m3[:, None]
    if reference is None:
        coming_m3s = cascade.natural_m3s(inputs.inflow_m3s.mean(axis=0) + cascade.pumps.flow_max_m3s * inputs.ahead)
        end_m3 = np.minimum(now_m3 + np.cumsum(coming_m3s * grid.hours * 3600, axis=1), cascade.capacity_m3)
    else:
        end_m3 = inputs.mean(solved_volume(reference)) * cascade.scale.volume_m3
    start_m3 = np.hstack([now_m3.repeat(grid.elapsed + 1, axis=1), end_m3[:, grid.elapsed : -1]])
    ends_m3 = np.stack([start_m3, np.where(np.array(grid.lengths) > 1, end_m3, start_m3)], axis=1)
    rows = zip(cascade.plants, ends_m3, strict=True)
    return np.array([hydraulics.intake_limit_m3s(p, hydraulics.level_m(p, m3)).min(axis=0) for p, m3 in rows])
