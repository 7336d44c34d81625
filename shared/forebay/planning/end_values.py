"""Values the water that is left in the ponds when a plan's horizon ends."""

from dataclasses import replace
from datetime import date

import numpy as np

from forebay.arrays import Floats
from forebay.portfolio import WaterValues
from forebay.problem.cascade import Cascade
from forebay.problem.situation import EndValue

_SLICES = 6
_EVEN_EDGES = np.linspace(0, 1, _SLICES + 1)
_SPREAD = 0.1
"""A pond's last drop is worth this share more than the mean price, and its top this share less. It is assumed."""
_NEAR_FILLS = np.array([-0.15, -0.04, 0, 0.04, 0.15])
_PLAN_EDGES = np.array([-0.25, -0.08, 0, 0.08, 0.25])
"""Slices end this far from a longer plan's volume, in shares of what a pond can move until that plan is renewed."""
_MOVABLE_HOURS = 48
_PLAN_SLOPE = 1.0
"""A pond that is a tenth emptier than planned is worth a tenth more. Of 0.15 to 1.1, the steeper slopes did best over
six months on three of the benchmark rivers."""


def end_value(cascade: Cascade, price: Floats, volume_m3: Floats, day: date) -> EndValue:
    """Values each pond by its plant's seasonal water values for `day`, or else by the mean of these prices.

    Water is not sold at a negative price, so those count as 0. Seasonal slices are finest around the present fill.
    """
    edges = _EVEN_EDGES[None].repeat(len(cascade.plants), axis=0)
    per_mwh = np.maximum(price, 0).mean() * (1 + _SPREAD * (1 - edges[:, 1:] - edges[:, :-1]))
    for i, plant in enumerate(cascade.plants):
        if plant.water_values:
            edges[i, 1:-1] = (volume_m3[i] / cascade.capacity_m3[i] + _NEAR_FILLS).clip(0, 1)
            per_mwh[i] = _seasonal(plant.water_values, day, (edges[i, 1:] + edges[i, :-1]) / 2)
    per_m3 = per_mwh * cascade.mwh_per_m3
    return EndValue(np.diff(edges) * cascade.capacity_m3, per_m3, per_m3[:, _SLICES // 2])


def around_plan(cascade: Cascade, otherwise: EndValue, volume_m3: Floats, per_m3: Floats) -> EndValue:
    """Values water as a longer plan does at its own volumes: higher in a pond that ends emptier, lower if fuller."""
    capacity_m3, planned_m3 = cascade.capacity_m3, volume_m3[:, None].clip(0, cascade.capacity_m3)
    movable_m3 = np.minimum(capacity_m3, cascade.flow_max_m3s * _MOVABLE_HOURS * 3600)
    inner_m3 = (planned_m3 + _PLAN_EDGES * movable_m3).clip(0, capacity_m3)
    edges_m3 = np.column_stack([0 * capacity_m3, inner_m3, capacity_m3])
    # A large lake's outermost slices are valued where a plan can get to, not at their middle.
    fuller = ((edges_m3[:, 1:] + edges_m3[:, :-1]) / 2 - planned_m3).clip(-movable_m3 / 2, movable_m3 / 2) / capacity_m3
    by_slice = per_m3[:, None] * (1 - _PLAN_SLOPE * fuller)
    return replace(otherwise, slice_m3=np.diff(edges_m3), per_m3=by_slice, travelling_per_m3=per_m3)


def flat_value(cascade: Cascade, per_mwh: float) -> EndValue:
    """Values all water, and all that batteries hold, at one price."""
    per_m3 = per_mwh * cascade.mwh_per_m3
    return EndValue(cascade.capacity_m3, per_m3, per_m3[:, 0], stored_per_mwh=per_mwh)


def _seasonal(values: WaterValues, day: date, fills: Floats) -> Floats:
    """Returns the water values at these fills, from the table's nearest day.

    A value that rose with the fill would make the plan non-concave, so it is held at the one before.
    """
    distance = np.abs(np.array(values.days) - day.timetuple().tm_yday)
    row = values.per_mwh[int(np.minimum(distance, 366 - distance).argmin())]
    return np.minimum.accumulate(np.interp(fills, values.fills, row))
