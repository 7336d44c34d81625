"""A pond's level against its volume, and the head down to the tailwater."""

import numpy as np

from forebay.hydraulics.tables import Quantity, along, between_curves
from forebay.portfolio import Plant


def volume_m3(plant: Plant, level_m: Quantity) -> Quantity:
    """The water above the bottom of the band; negative below it."""
    curve = plant.curve
    if curve is None:
        assert plant.surface_m2 is not None
        return (level_m - plant.level_min_m) * plant.surface_m2
    if curve.table:
        levels, volumes = [row[0] for row in curve.table], [row[1] for row in curve.table]
        return along(level_m, levels, volumes) - along(plant.level_min_m, levels, volumes)
    assert curve.level0_m is not None and curve.a and curve.b
    depth_m, bottom_m = np.maximum(level_m - curve.level0_m, 0), plant.level_min_m - curve.level0_m
    return (depth_m / curve.a) ** (1 / curve.b) - (bottom_m / curve.a) ** (1 / curve.b)


def level_m(plant: Plant, volume_m3: Quantity) -> Quantity:
    """The inverse of `volume_m3`."""
    curve = plant.curve
    if curve is None:
        return plant.level_min_m + volume_m3 / plant.surface_m2
    if curve.table:
        levels, volumes = [row[0] for row in curve.table], [row[1] for row in curve.table]
        return along(volume_m3 + along(plant.level_min_m, levels, volumes), volumes, levels)
    assert curve.level0_m is not None and curve.a and curve.b
    dead_m3 = ((plant.level_min_m - curve.level0_m) / curve.a) ** (1 / curve.b)
    return curve.level0_m + curve.a * np.maximum(volume_m3 + dead_m3, 0) ** curve.b


def capacity_m3(plant: Plant) -> float:
    return float(volume_m3(plant, plant.level_max_m))


def tailwater_m(plant: Plant, downstream_level_m: Quantity, outflow_m3s: Quantity = 0.0) -> Quantity:
    """Returns the level below a plant that has a head. The outflow is that of the turbines and the spill together.

    A fixed tailwater overrides the pond below. A curve by outflow alone holds until that pond stands higher.
    """
    assert plant.head
    rows = plant.head.tailwater_curve
    if not rows:
        return downstream_level_m if plant.head.tailwater_m is None else plant.head.tailwater_m
    if plant.head.needs_pond_below:
        return between_curves(rows, downstream_level_m, outflow_m3s, continued=True)
    by_outflow_m = between_curves(rows, 0.0, outflow_m3s, continued=True)
    has_pond = plant.downstream and downstream_level_m is not None
    return np.fmax(by_outflow_m, downstream_level_m) if has_pond else by_outflow_m


def head_m(plant: Plant, level_m: Quantity, downstream_level_m: Quantity, outflow_m3s: Quantity = 0.0) -> Quantity:
    """Returns the gross head, which is highest with no outflow. It is 0 for a plant whose curves ignore it."""
    if plant.head is None:
        return 0.0 * level_m
    return np.maximum(level_m - tailwater_m(plant, downstream_level_m, outflow_m3s), 0)


def nominal_head_m(plant: Plant) -> float:
    return plant.head.nominal_m if plant.head else 0.0


def intake_limit_m3s(plant: Plant, level_m: Quantity) -> Quantity:
    """Returns the most that the turbines can draw at this level of the pond. It is infinite without such a table."""
    if not plant.flow_max_by_level:
        return np.inf + 0.0 * level_m
    return between_curves(plant.flow_max_by_level, 0.0, level_m)
