"""The parts of a `Cascade`: the figures of its units, pumps, gates and batteries, with a row for each asset."""

from collections.abc import Callable, Iterable, Sequence
from typing import TypeVar

import numpy as np

from forebay import hydraulics
from forebay.arrays import Floats
from forebay.portfolio import Battery, Plant, Portfolio, Unit, Units
from forebay.portfolio.reserves import RESERVES, ReservesByName
from forebay.steps import steps_in

_Asset = TypeVar("_Asset")


def column(assets: Sequence[_Asset], value: Callable[[_Asset], float]) -> Floats:
    """Returns one figure of each asset, shaped so that it broadcasts over time."""
    return np.array([value(asset) for asset in assets], dtype=np.float64).reshape(-1, 1)


class Features:
    """Says which parts of the model a portfolio needs."""

    def __init__(self, portfolio: Portfolio) -> None:
        plants = portfolio.plants
        self.spillways = any(p.spillway for p in plants)
        self.limits = any(p.limits for p in plants)
        self.level_rates = any(p.level_rise_m_per_hour or p.level_fall_m_per_hour for p in plants)
        self.least_times = _least_steps(p.equal_units for p in plants) > 1
        self.pumps = any(p.pump for p in plants)
        self.units = any(p.equal_units for p in plants)
        """Whether any plant has equal units."""
        self.heads = any(p.head for p in plants) and not portfolio.strategy.fixed_head
        self.stations = any(hydraulics.is_station(p) for p in plants)
        self.named_units = any(p.named_units for p in plants)
        self.envelopes = self.heads and any(p.head and (p.pump or not hydraulics.is_station(p)) for p in plants)
        """Whether any machine with a head is planned on the envelope of its curve, and then on its tangents."""
        self.intakes = any(p.flow_max_by_level for p in plants)
        self.flow_limits = self.limits or self.intakes


class SolverScale:
    """What the solver counts as 1, so that 1 kW and 1 GW solve alike.

    Its flows are shares of each plant's largest flow, its volumes are hours of that flow, and its power is a share of
    the portfolio's capacity.
    """

    def __init__(self, portfolio: Portfolio) -> None:
        self.flow_m3s = column(portfolio.plants, lambda p: p.flow_max_m3s)
        self.volume_m3 = self.flow_m3s * 3600
        self.power_mw = portfolio.capacity_mw


class UnitColumns:
    """Each plant's equal turbines. Any other plant counts as one that has no minimum."""

    def __init__(self, portfolio: Portfolio) -> None:
        plants = portfolio.plants
        self.count = column(plants, lambda p: p.equal_units.count if p.equal_units else 1)
        self.flow_min_m3s = column(plants, lambda p: p.equal_units.flow_min_m3s if p.equal_units else 0)
        self.start_cost = column(plants, lambda p: p.equal_units.start_cost if p.equal_units else 0)
        self.least_up_steps = column(plants, lambda p: steps_in(p.equal_units.least_up_minutes) if p.equal_units else 0)
        self.least_down_steps = column(
            plants, lambda p: steps_in(p.equal_units.least_down_minutes) if p.equal_units else 0
        )
        self.memory_steps = unit_memory_steps(portfolio)


class PumpColumns:
    """Each plant's pump at the nominal head. A plant without one has zeros."""

    def __init__(self, plants: list[Plant]) -> None:
        self.flow_max_m3s = column(plants, lambda p: p.pump.flow_max_m3s if p.pump else 0)
        self.mw_per_m3s = column(plants, _pump_mw_per_m3s)


class GateColumns:
    """Each plant's gated spillway: its largest flow, the row of the pond that it leads to, and its delay."""

    def __init__(self, plants: list[Plant]) -> None:
        row = {plant.name: i for i, plant in enumerate(plants)}
        self.flow_max_m3s = column(plants, lambda p: p.spillway.flow_max_m3s if p.spillway else 0)
        self.to = [row.get(p.spillway.downstream or "") if p.spillway else None for p in plants]
        self.delays = [hydraulics.delay_steps(p.spillway) if p.spillway else (0, 0.0) for p in plants]


class BatteryColumns:
    """Each array is a column with a row for each battery."""

    def __init__(self, batteries: list[Battery], reserves: ReservesByName = RESERVES) -> None:
        self.reserves = reserves
        """Each reserve by name, with the rules that a battery must keep in the portfolio's markets."""
        self.names = [battery.name for battery in batteries]
        self.power_mw = column(batteries, lambda b: b.power_mw)
        self.energy_mwh = column(batteries, lambda b: b.energy_mwh)
        self.start_mwh = column(batteries, lambda b: b.start_mwh)
        self.one_way_efficiency = column(batteries, lambda b: b.one_way_efficiency)
        self.wear_per_mwh = column(batteries, lambda b: b.wear_per_mwh)
        self.reserve_hours = column(batteries, lambda b: b.reserve_minutes / 60)
        self.backing_hours = {name: column(batteries, reserve.battery_hours) for name, reserve in reserves.items()}
        """How long each battery must be able to give each reserve in full."""
        self.reserve_max_mw = {name: column(batteries, reserve.most_mw) for name, reserve in RESERVES.items()}

    def __len__(self) -> int:
        return len(self.names)


def unit_memory_steps(portfolio: Portfolio) -> int:
    """How far back a unit's start or stop can be and still bind it."""
    named = [unit for plant in portfolio.plants for unit in plant.named_units]
    return _least_steps([*named, *(plant.equal_units for plant in portfolio.plants)])


def _least_steps(units: Iterable[Unit | Units | None]) -> int:
    return max((steps_in(max(each.least_up_minutes, each.least_down_minutes)) for each in units if each), default=0)


def _pump_mw_per_m3s(plant: Plant) -> float:
    if plant.pump is None:
        return 0
    flow_m3s = plant.pump.flow_max_m3s
    return float(hydraulics.pump_mw(plant, flow_m3s, hydraulics.nominal_head_m(plant))) / flow_m3s
