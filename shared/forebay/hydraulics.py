"""A plant's characteristic curves: level, volume, head, power and flow limits.

These are its parameters in usable form. The optimiser and the simulator each have their own water balance.
Every function takes numbers or arrays.
"""

from typing import Any

import numpy as np

from forebay.portfolio import Plant, Portfolio
from forebay.portfolio.plant import Spillway
from forebay.steps import STEP_S

MW_PER_M3S_AND_M = 9.81e-3
_SAMPLED_FLOWS = 40
Quantity = Any  # a float, or an array of them


def _along(x: Quantity, xs: list[float], ys: list[float]) -> Quantity:
    """Interpolate a table, continuing its first and last slopes beyond it."""
    below = np.minimum(x - xs[0], 0) * (ys[1] - ys[0]) / (xs[1] - xs[0])
    above = np.maximum(x - xs[-1], 0) * (ys[-1] - ys[-2]) / (xs[-1] - xs[-2])
    return np.interp(x, xs, ys) + below + above


def volume_m3(plant: Plant, level_m: Quantity) -> Quantity:
    """The water above the bottom of the band; negative below it."""
    curve = plant.curve
    if curve is None:
        assert plant.surface_m2 is not None
        return (level_m - plant.level_min_m) * plant.surface_m2
    if curve.table:
        levels, volumes = [row[0] for row in curve.table], [row[1] for row in curve.table]
        return _along(level_m, levels, volumes) - _along(plant.level_min_m, levels, volumes)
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
        return _along(volume_m3 + _along(plant.level_min_m, levels, volumes), volumes, levels)
    assert curve.level0_m is not None and curve.a and curve.b
    dead_m3 = ((plant.level_min_m - curve.level0_m) / curve.a) ** (1 / curve.b)
    return curve.level0_m + curve.a * np.maximum(volume_m3 + dead_m3, 0) ** curve.b


def capacity_m3(plant: Plant) -> float:
    return float(volume_m3(plant, plant.level_max_m))


def head_m(plant: Plant, level_m: Quantity, downstream_level_m: Quantity) -> Quantity:
    """The gross head; 0 for a fixed-head plant, whose curves ignore it. A fixed tailwater overrides the pond below."""
    if plant.head is None:
        return 0.0 * level_m
    lower_m = downstream_level_m if plant.head.tailwater_m is None else plant.head.tailwater_m
    return np.maximum(level_m - lower_m, 0)


def nominal_head_m(plant: Plant) -> float:
    return plant.head.nominal_m if plant.head else 0.0


def turbine_mw(plant: Plant, flow_m3s: Quantity, head_m: Quantity) -> Quantity:
    """Power from this flow. With a head, `turbine_limit_m3s` is what keeps it within `power_max_mw`."""
    share = flow_m3s / plant.flow_max_m3s
    if plant.head is None:
        return plant.power_max_mw * share
    efficiency: Quantity = plant.head.efficiency
    if isinstance(efficiency, list):
        efficiency = np.interp(share, [row[0] for row in efficiency], [row[1] for row in efficiency])
    return MW_PER_M3S_AND_M * efficiency * flow_m3s * np.maximum(head_m - plant.head.friction_m * share**2, 0)


def turbine_limit_m3s(plant: Plant, head_m: Quantity) -> Quantity:
    """The most that the turbines take at this head, with every unit available and the generator within its rating."""
    if plant.head is None:
        return plant.flow_max_m3s + 0.0 * head_m
    limit = plant.flow_max_m3s * np.sqrt(head_m / plant.head.nominal_m)
    if np.all(turbine_mw(plant, limit, head_m) <= plant.power_max_mw):
        return limit
    low, high = 0.0 * limit, limit
    for _ in range(24):
        middle = (low + high) / 2
        over = turbine_mw(plant, middle, head_m) > plant.power_max_mw
        low, high = np.where(over, low, middle), np.where(over, middle, high)
    return low[()]


def pump_mw(plant: Plant, flow_m3s: Quantity, head_m: Quantity) -> Quantity:
    """Power drawn to lift this flow, as a positive number."""
    pump = plant.pump
    if pump is None:
        return 0.0 * flow_m3s
    share = flow_m3s / pump.flow_max_m3s
    if pump.power_max_mw is not None:
        return pump.power_max_mw * share
    return MW_PER_M3S_AND_M * flow_m3s * (head_m + pump.friction_m * share**2) / pump.efficiency


def pump_limit_m3s(plant: Plant, head_m: Quantity) -> Quantity:
    if plant.pump is None:
        return 0.0 * head_m
    return np.maximum(plant.pump.flow_max_m3s - plant.pump.flow_loss_m3s_per_m * (head_m - nominal_head_m(plant)), 0)


def mw_per_m3s(plant: Plant) -> float:
    """Power per flow, at full flow and the nominal head."""
    return float(turbine_mw(plant, plant.flow_max_m3s, nominal_head_m(plant))) / plant.flow_max_m3s


def yields_mw_per_m3s(plant: Plant, head_m: float) -> Quantity:
    """Returns the power per flow at this head, for flows all over the turbines' range."""
    flows_m3s = np.linspace(0, max(float(turbine_limit_m3s(plant, head_m)), 1e-9), _SAMPLED_FLOWS + 1)[1:]
    return turbine_mw(plant, flows_m3s, head_m) / flows_m3s


def mwh_per_m3(portfolio: Portfolio, plant: Plant) -> float:
    """What a cubic metre in this pond yields down the rest of the cascade, at nominal heads."""
    return sum(mw_per_m3s(passed) for passed in portfolio.path_to_sea(plant)) / 3600


def delay_steps(plant: Plant | Spillway) -> tuple[int, float]:
    """The travel time to the next pond: whole steps, and the share of a release that takes one step more."""
    whole, part = divmod(plant.delay_minutes * 60 / STEP_S, 1)
    return int(whole), part


def longest_delay_steps(portfolio: Portfolio) -> int:
    """Returns the longest travel time below any plant or spillway, in whole steps."""
    ways = [way for plant in portfolio.plants for way in (plant, plant.spillway) if way]
    return max((delay_steps(way)[0] for way in ways), default=0)
