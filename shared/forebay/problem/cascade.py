"""A portfolio as arrays, and the units in which the solver sees it."""

import math
from collections.abc import Callable

import numpy as np

from forebay import hydraulics
from forebay.arrays import Floats
from forebay.capability.bands import Bands
from forebay.portfolio import Battery, Plant, Portfolio
from forebay.portfolio.reserves import RESERVES
from forebay.problem.bounds import Bounds, BoundsAhead
from forebay.problem.situation import River
from forebay.steps import STEP_S


class BatteryColumns:
    """Each array is a column with a row for each battery."""

    def __init__(self, batteries: list[Battery]) -> None:
        def column(value: Callable[[Battery], float]) -> Floats:
            return np.array([value(battery) for battery in batteries], dtype=np.float64).reshape(-1, 1)

        self.names = [battery.name for battery in batteries]
        self.power_mw = column(lambda b: b.power_mw)
        self.energy_mwh = column(lambda b: b.energy_mwh)
        self.start_mwh = column(lambda b: b.start_mwh)
        self.one_way_efficiency = column(lambda b: b.one_way_efficiency)
        self.wear_per_mwh = column(lambda b: b.wear_per_mwh)
        self.reserve_hours = column(lambda b: b.reserve_minutes / 60)
        self.reserve_max_mw = {name: column(reserve.most_mw) for name, reserve in RESERVES.items()}

    def __len__(self) -> int:
        return len(self.names)


class Cascade:
    """Each array is a column with a row for each plant, so that it broadcasts over time.

    So that 1 kW and 1 GW solve alike, the solver's flows are shares of each plant's largest flow, its volumes are
    hours of that flow, and its power is a share of the portfolio's capacity.
    """

    def __init__(self, portfolio: Portfolio) -> None:
        self.portfolio = portfolio
        self.plants = plants = portfolio.plants
        row = {plant.name: i for i, plant in enumerate(plants)}
        self.below = [row.get(plant.downstream or "") for plant in plants]
        self.upstream_first = [row[plant.name] for plant in portfolio.upstream_first()]
        self.delays = [hydraulics.delay_steps(plant) for plant in plants]
        self.memory_steps = memory_steps(portfolio)

        self.flow_max_m3s = self._column(lambda p: p.flow_max_m3s)
        self.flow_min_m3s = self._column(lambda p: p.flow_min_m3s)
        self.spill_min_m3s = self._column(lambda p: p.spill_min_m3s)
        self.ramp_m3s_per_hour = self._column(lambda p: p.ramp_m3s_per_hour or np.inf)
        self.fcr_max_mw = self._column(lambda p: p.fcr_max_mw)
        self.reserve_max_mw = {name: self._column(reserve.most_mw) for name, reserve in RESERVES.items()}
        self.capacity_m3 = self._column(hydraulics.capacity_m3)
        self.mw_per_m3s = self._column(hydraulics.mw_per_m3s)
        self.mwh_per_m3 = self._column(lambda p: hydraulics.mwh_per_m3(portfolio, p))
        self.best_mwh_per_m3 = self.mwh_per_m3.copy()
        for i in self.upstream_first:
            if plants[i].pump and (below := self.below[i]) is not None:
                self.best_mwh_per_m3[below] = np.maximum(self.best_mwh_per_m3[below], self.best_mwh_per_m3[i])
        self.dearest_mwh_per_m3 = self.best_mwh_per_m3.copy()
        """Of all the water that can reach each pond."""
        for i in self.upstream_first:
            if (below := self.below[i]) is not None:
                self.dearest_mwh_per_m3[below] = np.maximum(self.dearest_mwh_per_m3[below], self.dearest_mwh_per_m3[i])
        self.pump_max_m3s = self._column(lambda p: p.pump.flow_max_m3s if p.pump else 0)
        self.pump_mw_per_m3s = self._column(_pump_mw_per_m3s)
        self.unit_count = self._column(lambda p: p.units.count if p.units else 1)
        self.unit_min_m3s = self._column(lambda p: p.units.flow_min_m3s if p.units else 0)
        self.start_cost = self._column(lambda p: p.units.start_cost if p.units else 0)

        self.batteries = BatteryColumns(portfolio.batteries)

        self.least_up_steps = self._column(lambda p: _steps(p.units.least_up_minutes) if p.units else 0)
        self.least_down_steps = self._column(lambda p: _steps(p.units.least_down_minutes) if p.units else 0)
        self.unit_memory_steps = unit_memory_steps(portfolio)
        self.bands = [Bands(plant, portfolio.timezone) for plant in plants]
        self.own_limits = own_limits(self)

        self.gate_max_m3s = self._column(lambda p: p.spillway.flow_max_m3s if p.spillway else 0)
        self.gate_to = [row.get(p.spillway.downstream or "") if p.spillway else None for p in plants]
        self.gate_delays = [hydraulics.delay_steps(p.spillway) if p.spillway else (0, 0.0) for p in plants]

        self.has_spillways = any(p.spillway for p in plants)
        self.has_limits = any(p.limits for p in plants)
        self.has_level_rates = any(p.level_rise_m_per_hour or p.level_fall_m_per_hour for p in plants)
        self.has_least_times = self.unit_memory_steps > 1
        self.has_pumps = any(p.pump for p in plants)
        self.has_units = any(p.units for p in plants)
        self.has_heads = any(p.head for p in plants) and not portfolio.strategy.fixed_head

        self.unit_m3s = self.flow_max_m3s
        self.unit_m3 = self.flow_max_m3s * 3600
        self.unit_mw = portfolio.capacity_mw

    def _column(self, value: Callable[[Plant], float]) -> Floats:
        return np.array([value(plant) for plant in self.plants], dtype=np.float64).reshape(-1, 1)

    def most_reserve_mw(self, name: str) -> float:
        """What all assets together may hold of one reserve."""
        return float(self.reserve_max_mw[name].sum() + self.batteries.reserve_max_mw[name].sum())

    def natural_m3s(self, inflow_m3s: Floats) -> Floats:
        """What reaches each pond if every plant passes on all that it gets, without delay."""
        total = inflow_m3s.copy()
        for i in self.upstream_first:
            if (below := self.below[i]) is not None:
                total[..., below, :] += total[..., i, :]
        return total

    def arrivals_m3s(self, released_m3s: Floats, gated_m3s: Floats | None = None) -> Floats:
        """What these releases bring to each pond, step by step, until the last has arrived. Part may be gated."""
        steps = released_m3s.shape[1]
        arrivals = np.zeros((len(self.plants), steps + self.memory_steps))
        ways = list(
            zip(released_m3s if gated_m3s is None else released_m3s - gated_m3s, self.below, self.delays, strict=True)
        )
        if gated_m3s is not None:
            ways += zip(gated_m3s, self.gate_to, self.gate_delays, strict=True)
        for released, below, (whole, part) in ways:
            if below is not None:
                arrivals[below, whole : whole + steps] += (1 - part) * released
                arrivals[below, whole + 1 : whole + 1 + steps] += part * released
        return arrivals

    def river_after(
        self, river: River, released_m3s: Floats, *at_end: Floats, gated_m3s: Floats | None = None
    ) -> River:
        """The cascade after these steps' releases, given its volumes, turbine flows and units at their end."""
        arrivals = self.arrivals_m3s(released_m3s, gated_m3s)
        arrivals[:, : river.arriving_m3s.shape[1]] += river.arriving_m3s
        volume_m3, turbine_m3s, units_on = at_end
        return River(volume_m3, turbine_m3s, units_on, arrivals[:, released_m3s.shape[1] :], river.stored_mwh)

    def starting_river(self, inflow_m3s: Floats) -> River:
        """Each pond at its starting level, and each plant passing on all that reaches it at these inflows."""
        steady = self.natural_m3s(inflow_m3s[:, None])
        volume = np.array([hydraulics.volume_m3(p, p.level_start_m) for p in self.plants], dtype=np.float64)
        turbine = np.clip(steady - self.spill_min_m3s, 0, self.flow_max_m3s)
        units = np.ceil(turbine / self.flow_max_m3s * self.unit_count)
        arriving = self.arrivals_m3s(np.repeat(steady, self.memory_steps, axis=1))[:, self.memory_steps :]
        return River(volume, turbine[:, 0], units[:, 0], arriving, self.batteries.start_mwh[:, 0])

    def from_below(self, by_plant: Floats) -> Floats:
        """For each plant, the value of the one downstream; 0 at a river's end."""
        rows = [i if below is None else below for i, below in enumerate(self.below)]
        return np.where(np.reshape([below is None for below in self.below], (-1, 1)), 0, by_plant[..., rows, :])


def own_limits(cascade: Cascade) -> BoundsAhead:
    """Those of portfolio.yaml, which always hold."""
    nothing = np.zeros_like(cascade.capacity_m3)
    bounds = Bounds(nothing, cascade.capacity_m3, cascade.flow_min_m3s, nothing + np.inf, cascade.spill_min_m3s)
    return BoundsAhead(bounds, bounds)


def memory_steps(portfolio: Portfolio) -> int:
    """How far back a release can be and still not have arrived."""
    return 1 + hydraulics.longest_delay_steps(portfolio)


def unit_memory_steps(portfolio: Portfolio) -> int:
    """How far back a unit's start or stop can be and still bind it."""
    units = [plant.units for plant in portfolio.plants if plant.units]
    return max((_steps(max(each.least_up_minutes, each.least_down_minutes)) for each in units), default=0)


def _steps(minutes: float) -> int:
    return math.ceil(minutes * 60 / STEP_S)


def _pump_mw_per_m3s(plant: Plant) -> float:
    if plant.pump is None:
        return 0
    flow_m3s = plant.pump.flow_max_m3s
    return float(hydraulics.pump_mw(plant, flow_m3s, hydraulics.nominal_head_m(plant))) / flow_m3s
