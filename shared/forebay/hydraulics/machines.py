"""The power and the largest flows of a whole plant's turbines and pump."""

from collections.abc import Sequence

import numpy as np

from forebay.hydraulics.loading import station_of
from forebay.hydraulics.ponds import nominal_head_m
from forebay.hydraulics.tables import Quantity
from forebay.hydraulics.units import MW_PER_M3S_AND_M, bends_m3s, curve_mw, units_mw
from forebay.portfolio import Plant, Portfolio

_SAMPLED_FLOWS = 40


def turbine_mw(plant: Plant, flow_m3s: Quantity, head_m: Quantity) -> Quantity:
    """Power from this flow. With a head, `turbine_limit_m3s` is what keeps it within `power_max_mw`.

    Named units are all in service, and at their best loading.
    """
    if plant.named_units:
        return station_of(plant).best_mw(flow_m3s, head_m)
    if plant.power_curve:
        return np.minimum(curve_mw(plant.power_curve, flow_m3s), plant.power_max_mw)
    share = flow_m3s / plant.flow_max_m3s
    if plant.head is None:
        return plant.power_max_mw * share
    efficiency: Quantity = plant.head.efficiency
    if isinstance(efficiency, list):
        efficiency = np.interp(share, [row[0] for row in efficiency], [row[1] for row in efficiency])
    return MW_PER_M3S_AND_M * efficiency * flow_m3s * np.maximum(head_m - plant.head.friction_m * share**2, 0)


def turbine_limit_m3s(plant: Plant, head_m: Quantity) -> Quantity:
    """The most that the turbines take at this head, with every unit available and the generator within its rating."""
    if plant.named_units:
        return station_of(plant).top_m3s + 0.0 * head_m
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


def least_jump_m3s(plant: Plant, unit_shares: Sequence[float] | None = None) -> float:
    """Returns the change of flow that a step allows whatever the ramp: a unit starts, or crosses a zone, at once."""
    if plant.named_units:
        return station_of(plant).widest_gap_m3s(unit_shares)
    return plant.units.flow_min_m3s if plant.units else 0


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
    if plant.named_units or plant.power_curve:  # such a curve may fall again, or end short of flow_max_m3s
        flows_m3s = np.linspace(0, float(turbine_limit_m3s(plant, 0.0)), _SAMPLED_FLOWS + 1)[1:]
        powers_mw = turbine_mw(plant, flows_m3s, nominal_head_m(plant))
        return float(powers_mw.max() / flows_m3s[powers_mw.argmax()])
    return float(turbine_mw(plant, plant.flow_max_m3s, nominal_head_m(plant))) / plant.flow_max_m3s


def yields_mw_per_m3s(plant: Plant, head_m: float) -> Quantity:
    """Returns the power per flow at this head, for flows all over the turbines' range, in any mode of its units."""
    if plant.named_units:
        station = station_of(plant)
        splits = np.vstack([station.loading(mode, head_m).unit_m3s for mode in station.modes()[1:]])
        return units_mw(plant, splits, head_m).sum(axis=1) / splits.sum(axis=1)
    flows_m3s = np.linspace(0, max(float(turbine_limit_m3s(plant, head_m)), 1e-9), _SAMPLED_FLOWS + 1)[1:]
    flows_m3s = np.append(flows_m3s, [flow for flow in bends_m3s(plant) if 0 < flow < flows_m3s[-1]])
    return turbine_mw(plant, flows_m3s, head_m) / flows_m3s


def mwh_per_m3(portfolio: Portfolio, plant: Plant) -> float:
    """What a cubic metre in this pond yields down the rest of the cascade, at nominal heads."""
    return sum(mw_per_m3s(passed) for passed in portfolio.path_to_sea(plant)) / 3600
