"""A portfolio as arrays, and how water moves between its ponds."""

import numpy as np

from forebay import hydraulics
from forebay.arrays import Floats
from forebay.capability.bands import Bands
from forebay.portfolio import Portfolio
from forebay.portfolio.reserves import FCR, RESERVES
from forebay.problem.bounds import Bounds, BoundsAhead
from forebay.problem.columns import BatteryColumns, Features, GateColumns, PumpColumns, SolverScale, UnitColumns, column
from forebay.problem.situation import River
from forebay.problem.stations import Stations
from forebay.problem.unit_history import steady_ages


class Cascade:
    """A portfolio as arrays. Each is a column with a row for each plant, so that it broadcasts over time."""

    def __init__(self, portfolio: Portfolio) -> None:
        self.portfolio = portfolio
        self.plants = plants = portfolio.plants
        self.has = Features(portfolio)
        self.scale = SolverScale(portfolio)
        self.units = UnitColumns(portfolio)
        self.stations = Stations(portfolio)
        self.pumps = PumpColumns(plants)
        self.gates = GateColumns(plants)
        self.batteries = BatteryColumns(portfolio.batteries, portfolio.market.reserve_rules)

        row = {plant.name: i for i, plant in enumerate(plants)}
        self.below = [row.get(plant.downstream or "") for plant in plants]
        self.upstream_first = [row[plant.name] for plant in portfolio.upstream_first()]
        self.delays = [hydraulics.delay_steps(plant) for plant in plants]
        self.memory_steps = memory_steps(portfolio)

        self.flow_max_m3s = column(plants, lambda p: p.flow_max_m3s)
        self.flow_min_m3s = column(plants, lambda p: p.flow_min_m3s)
        self.spill_min_m3s = column(plants, lambda p: p.spill_min_m3s)
        self.ramp_m3s_per_hour = column(plants, lambda p: p.ramp_m3s_per_hour or np.inf)
        self.fcr_max_mw = column(plants, FCR.most_mw)
        self.reserve_max_mw = {name: column(plants, reserve.most_mw) for name, reserve in RESERVES.items()}
        self.capacity_m3 = column(plants, hydraulics.capacity_m3)
        self.bands = [Bands(plant, portfolio.timezone) for plant in plants]
        self.own_limits = own_limits(self)

        self.mw_per_m3s = column(plants, hydraulics.mw_per_m3s)
        self.mwh_per_m3 = column(plants, lambda p: hydraulics.mwh_per_m3(portfolio, p))
        """What each pond's water yields down the rest of the cascade."""
        self.best_mwh_per_m3 = self._passed_down(self.mwh_per_m3, [plant.pump is not None for plant in plants])
        """What each pond's water yields, or what it yields once a pump has lifted it if that is more."""
        self.dearest_mwh_per_m3 = self._passed_down(self.best_mwh_per_m3, [True] * len(plants))
        """The most that any water yields which can reach each pond."""

    def _passed_down(self, values: Floats, passes: list[bool]) -> Floats:
        """Raises each pond's value to that of the plants above it, for those plants that `passes` marks."""
        highest = values.copy()
        for i in self.upstream_first:
            if passes[i] and (below := self.below[i]) is not None:
                highest[below] = np.maximum(highest[below], highest[i])
        return highest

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
            ways += zip(gated_m3s, self.gates.to, self.gates.delays, strict=True)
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
        units = np.ceil(turbine / self.flow_max_m3s * self.units.count)
        arriving = self.arrivals_m3s(np.repeat(steady, self.memory_steps, axis=1))[:, self.memory_steps :]
        return River(volume, turbine[:, 0], units[:, 0], arriving, self.batteries.start_mwh[:, 0])

    def unit_ages(self, river: River) -> Floats:
        """Returns the ages of the named units. Where the river has none, each plant has long been as it is."""
        if river.unit_ages.size or not self.stations.named:
            return river.unit_ages
        flows_m3s = np.nan_to_num(river.turbine_m3s)
        return np.hstack([steady_ages(station.plant, flows_m3s[station.row]) for station in self.stations.named])

    def from_below(self, by_plant: Floats) -> Floats:
        """For each plant, the value of the one downstream; 0 at a river's end."""
        rows = [i if below is None else below for i, below in enumerate(self.below)]
        return np.where(np.reshape([below is None for below in self.below], (-1, 1)), 0, by_plant[..., rows, :])


def own_limits(cascade: Cascade) -> BoundsAhead:
    """Returns the limits that portfolio.yaml gives each plant without a date, which always hold."""
    nothing = np.zeros_like(cascade.capacity_m3)
    bounds = Bounds(nothing, cascade.capacity_m3, cascade.flow_min_m3s, nothing + np.inf, cascade.spill_min_m3s)
    return BoundsAhead(bounds, bounds)


def memory_steps(portfolio: Portfolio) -> int:
    """How far back a release can be and still not have arrived."""
    return 1 + hydraulics.longest_delay_steps(portfolio)
