"""Tries to run the assets so that they deliver given sales, by the check's own physics.

It leaves out ramps, least times and whole units, lets any barrage open, and gives each plant the head that suits it.
So what fails here cannot be delivered by any plan. A limit that cannot be kept is missed by as little as possible.
"""

from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from forebay import hydraulics
from forebay.arrays import Floats
from forebay.capability.ranges import AssetRange, BatteryRange, PlantRange
from forebay.delivery.periods import Periods
from forebay.delivery.programme import Programme, Sum
from forebay.delivery.prospect import Prospect
from forebay.portfolio import Battery, Plant
from forebay.portfolio.plant import Spillway
from forebay.portfolio.reserves import WAYS, Reserve, Way

_LIMIT_COST = 1e4
"""What missing a level or a minimum flow costs for each MWh of that water, where cutting a MWh off a bid costs 1."""
_OVERLOAD_COST = 1e7
"""What a MWh beyond a grid connection's limit costs. It outweighs even the limits of the dearest water."""
_WATER_TOLERANCE = 1.01
"""Inflows count as this many times their forecast. No gauge or forecast tells a smaller lack from none."""
_PUMP_CURVE_SHARE = 0.005
"""A pump may draw this share more at a head between the two that are tried. It is assumed."""
_TINY = 1e-9


class Fleet:
    """Every asset's range over some steps. One serves all the trials of a bid."""

    def __init__(self, prospect: Prospect, steps: range) -> None:
        self.prospect, self.steps = prospect, steps
        self.at_low_head, self.at_high_head = prospect.plants(steps)
        self.batteries = prospect.batteries(steps)
        self.connections = prospect.capability.connections(steps)
        self.farms_mw = prospect.farms_mw(steps)
        """What each wind or solar farm can give."""
        self.connected = {name for connection in self.connections for name in connection.assets}

    @property
    def unconnected_mw(self) -> Floats:
        """What the farms behind no grid connection can give. The others are part of a trial's output."""
        return sum((mw for name, mw in self.farms_mw.items() if name not in self.connected), np.zeros(len(self.steps)))

    def limits(self) -> Iterator[Floats]:
        """Yields every figure that may change from step to step, for `Periods`."""
        for asset in (*self.at_high_head.values(), *self.batteries.values()):
            yield from asset.figures()
        for connection in self.connections:
            yield from (connection.export_mw, connection.import_mw)


@dataclass
class Output:
    """What the plants, the batteries and the farms behind connections give in each period of a trial."""

    power_mw: Sum
    held_mw: dict[str, Sum] = field(default_factory=dict)


@dataclass
class Water:
    """By plant, for each period of a trial: the spill beyond the least, and what its bottom and its least flow lack."""

    spill_m3s: dict[str, Sum] = field(default_factory=dict)
    below_m3: dict[str, Sum] = field(default_factory=dict)
    unmet_m3s: dict[str, Sum] = field(default_factory=dict)


class Trial:
    """States the plants and batteries in a programme, and gives their `output` and their `water`.

    With `way` "up" they are to give as much as is asked, and with "down" as little. Without `with_stocks` they have all
    the water and charge that they want, which tells a lack of power from a lack of energy.
    """

    def __init__(
        self,
        programme: Programme,
        fleet: Fleet,
        periods: Periods,
        reserves: Collection[str],
        way: Way,
        *,
        with_stocks: bool,
    ) -> None:
        self._programme, self._fleet, self._periods, self._way = programme, fleet, periods, way
        self._with_stocks, self._reserves = with_stocks, reserves
        self._portfolio, self._stocks = fleet.prospect.portfolio, fleet.prospect.stocks
        self._nothing = Sum(len(periods), [])
        self.output = Output(self._nothing, dict.fromkeys(reserves, self._nothing))
        self.water = Water()
        self._gained_m3s = {plant.name: self._nothing for plant in self._portfolio.plants}
        self._by_asset = {asset.name: Output(self._nothing) for asset in self._portfolio.assets}
        kept_m3 = {plant.name: self._run_plant(plant) for plant in self._portfolio.plants}
        for plant in self._portfolio.plants if with_stocks else ():
            self._balance_pond(plant, kept_m3[plant.name])
        for battery in self._portfolio.batteries:
            self._run_battery(battery, fleet.batteries[battery.name])
        self._connect()

    def _connect(self) -> None:
        """States the grid connections, and the farms behind them.

        Behind each connection, power + reserves up <= export limit, and reserves down - power <= import limit.
        """
        size_mw = self._portfolio.capacity_mw
        for name, most_mw in self._fleet.farms_mw.items():
            if name in self._fleet.connected:
                self._inject(name, self._amounts(size_mw, self._periods.mean(most_mw)))
        for connection in self._fleet.connections:
            behind = [self._by_asset[name] for name in connection.assets if name in self._by_asset]
            for way, sign in zip(WAYS, (1, -1), strict=True):
                passing_mw = self._amounts(size_mw, cost=_OVERLOAD_COST * self._periods.hours / size_mw) * -1
                for asset in behind:
                    called_mw = self._weighted(asset.held_mw, partial(Reserve.room_per_mw, way=way))
                    passing_mw += asset.power_mw * sign + called_mw
                self._programme.at_most(passing_mw, self._periods.mean(connection.limit_mw(way)))

    def _inject(self, asset: str, power_mw: Sum) -> None:
        self.output.power_mw += power_mw
        self._by_asset[asset].power_mw += power_mw

    def _amounts(self, scale: float, most: Floats | float = np.inf, cost: Floats | float = 0) -> Sum:
        return self._programme.amounts(len(self._periods), scale, most, cost)

    def _hold(self, owner: str, asset: AssetRange) -> dict[str, Sum]:
        """Lets an asset hold each reserve that it is qualified for."""
        held = self._by_asset[owner].held_mw
        for name in self._reserves:
            if (qualified_mw := self._periods.mean(asset.qualified_mw[name])).any():
                held[name] = self._amounts(qualified_mw.max(), qualified_mw)
                self.output.held_mw[name] += held[name]
        return held

    def _weighted(self, held: dict[str, Sum], weight: Callable[[Reserve], float]) -> Sum:
        reserves = self._portfolio.market.reserve_rules
        return sum((mw * weight(reserves[name]) for name, mw in held.items()), self._nothing)

    def _limit_cost(self, plant: Plant) -> float:
        """Returns what a cubic metre too little costs. It counts as the dearest water of its river."""
        spec = self._portfolio
        river = [each for each in spec.plants if spec.path_to_sea(each)[-1] is spec.path_to_sea(plant)[-1]]
        return _LIMIT_COST / spec.capacity_mw * max(hydraulics.mwh_per_m3(spec, each) for each in river)

    def _run_plant(self, plant: Plant) -> Sum:
        """States a plant's turbines and pump, and returns the water that must stay behind its upward reserves.

        flow + room up <= largest flow, flow - room down >= minimum flow, and power + reserves up <= most power.
        """
        low, high = self._fleet.at_low_head[plant.name], self._fleet.at_high_head[plant.name]
        mean, require, size_m3s = self._periods.mean, self._programme.at_most, plant.flow_max_m3s
        top_m3s, most_mw = mean(np.maximum(low.flow_max_m3s, high.flow_max_m3s)), mean(high.most_mw)
        m3s_per_mw = 1 / mean(high.mw_per_m3s).clip(_TINY)
        rate = 1 / m3s_per_mw if self._way == "up" else mean(low.least_mw_per_m3s)

        turbine, held = self._amounts(size_m3s, top_m3s), self._hold(plant.name, high)
        up_mw, down_mw = (self._weighted(held, partial(Reserve.room_per_mw, way=way)) for way in WAYS)
        highest_m3s, lowest_m3s = turbine + up_mw * m3s_per_mw, turbine - down_mw * m3s_per_mw
        floor_m3s = mean(high.flow_min_m3s)
        unmet_m3s = self._amounts(size_m3s, floor_m3s, self._limit_cost(plant) * self._periods.seconds)
        require(floor_m3s - unmet_m3s, lowest_m3s)
        require(turbine * rate + up_mw, most_mw)
        if held and low.swing_mw is not None and high.swing_mw is not None:
            require(up_mw + down_mw, mean(np.maximum(low.swing_mw, high.swing_mw)))
        elif plant.units and held:  # each unit that a reserve needs must run at its minimum, or above it
            unit_top_m3s = mean(np.maximum(low.machines_m3s, high.machines_m3s)).clip(_TINY) / plant.units.count
            require(highest_m3s * np.minimum(plant.units.flow_min_m3s / unit_top_m3s, 1), lowest_m3s + unmet_m3s)
        self._inject(plant.name, turbine * rate)
        pumping_share = self._pump(plant, low, high) if plant.pump else self._nothing
        require(highest_m3s + pumping_share * top_m3s, top_m3s)

        spill_m3s = self._amounts(size_m3s)
        self.water.spill_m3s[plant.name], self.water.unmet_m3s[plant.name] = spill_m3s, unmet_m3s
        self._release(plant, turbine + mean(high.spill_min_m3s) + spill_m3s)
        backed_mwh = self._weighted(held, lambda reserve: reserve.room_per_mw("up") * reserve.pond_hours)
        return backed_mwh * m3s_per_mw * 3600

    def _pump(self, plant: Plant, low: PlantRange, high: PlantRange) -> Sum:
        """States a plant's pump, and returns the share of each period for which it runs."""
        mean, share = self._periods.mean, self._amounts(1, 1)
        lifted_m3s, drawn_mw = (
            mean(np.maximum(low.pump_max_m3s, high.pump_max_m3s)),
            mean(np.maximum(low.intake_mw, high.intake_mw)),
        )
        if self._way == "up":  # lifting is cheapest at the lowest head, and at a small flow
            drawn_mw = lifted_m3s * mean(low.least_pump_mw_per_m3s)
        elif plant.head:
            drawn_mw = drawn_mw * (1 + _PUMP_CURVE_SHARE)
        self._inject(plant.name, share * -drawn_mw)
        self._gained_m3s[plant.name] += share * lifted_m3s
        if plant.downstream:
            self._gained_m3s[plant.downstream] -= share * lifted_m3s
        return share

    def _release(self, plant: Plant, released_m3s: Sum) -> None:
        """Takes what passes a plant and its gated spillway from its pond, and brings each to its pond downstream."""
        ways: list[tuple[Plant | Spillway, Sum, Floats]] = [
            (plant, released_m3s, self._stocks.released_m3s[plant.name])
        ]
        if gate := plant.spillway:
            ways.append((gate, self._amounts(gate.flow_max_m3s, gate.flow_max_m3s), self._stocks.gated_m3s[plant.name]))
        for way, flow_m3s, earlier_m3s in ways:
            self._gained_m3s[plant.name] -= flow_m3s
            if way.downstream:
                self._gained_m3s[way.downstream] += flow_m3s.mixed(self._periods.arriving_shares(way.delay_minutes))
                self._gained_m3s[way.downstream] += self._periods.arriving_from_before(earlier_m3s, way.delay_minutes)

    def _balance_pond(self, plant: Plant, kept_m3: Sum) -> None:
        """States volume = volume before + (inflow + gains) x time, between the bottom and the top that hold."""
        band, periods, hour_m3 = self._fleet.at_high_head[plant.name], self._periods, plant.flow_max_m3s * 3600
        bottom_m3, top_m3 = (hydraulics.volume_m3(plant, periods.mean(m)) for m in (band.level_min_m, band.level_max_m))
        usable_m3 = self._amounts(hour_m3, top_m3 - bottom_m3)
        below_m3 = self.water.below_m3[plant.name] = self._amounts(hour_m3, cost=self._limit_cost(plant))
        volume_m3 = usable_m3 + bottom_m3 - below_m3
        before_m3 = volume_m3.earlier(float(hydraulics.volume_m3(plant, self._stocks.level_m[plant.name])))
        inflow_m3s = _WATER_TOLERANCE * periods.mean(self._fleet.prospect.inflow_m3s(plant.name, self._fleet.steps))
        self._programme.equal(volume_m3, before_m3 + (self._gained_m3s[plant.name] + inflow_m3s) * periods.seconds)
        if kept_m3.terms:
            self._programme.at_most(kept_m3, usable_m3)

    def _run_battery(self, battery: Battery, limits: BatteryRange) -> None:
        """States a battery's power, its room for reserves, its charge, and the charge and space behind them."""
        require, rating_mw, root = (
            self._programme.at_most,
            self._periods.mean(limits.most_mw),
            battery.one_way_efficiency,
        )
        charge, discharge = self._amounts(battery.power_mw), self._amounts(battery.power_mw)
        held = self._hold(battery.name, limits)
        require(charge + discharge, rating_mw)
        self._inject(battery.name, discharge - charge)
        for way, power_mw in zip(WAYS, (discharge - charge, charge - discharge), strict=True) if held else ():
            require(power_mw + self._weighted(held, partial(Reserve.battery_room_per_mw, way=way)), rating_mw)
        if not self._with_stocks:
            return

        start_mwh = max(self._stocks.stored_mwh[battery.name], 0)
        drained_mwh = start_mwh - np.cumsum(rating_mw * self._periods.hours)
        size_mwh = np.maximum(self._periods.mean(limits.energy_mwh), drained_mwh)
        stored = self._amounts(battery.energy_mwh, size_mwh)
        before = stored.earlier(start_mwh)
        self._programme.equal(stored, before + (charge * root - discharge * (1 / root)) * self._periods.hours)
        if held:
            up_mwh, down_mwh = (self._weighted(held, partial(_battery_hours, battery, way)) for way in WAYS)
            require(up_mwh * (1 / root), before)
            require(before + down_mwh * root, np.append(max(size_mwh[0], start_mwh), size_mwh[:-1]))


def _battery_hours(battery: Battery, way: Way, reserve: Reserve) -> float:
    return reserve.room_per_mw(way) * reserve.battery_hours(battery)
