"""The one statement of the optimisation, in cvxpy: for bids, control and hindsight alike.

Each variable is a flat vector over scenario, plant and period (or scenario and period), in `Cascade`'s units.
`forebay.planning.inputs` prepares the data that the names here refer to.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from forebay.planning.cascade import Cascade
from forebay.planning.grid import Grid, travel

Expression = Any
_WORST_SHARE = 0.2


@dataclass(frozen=True)
class Layout:
    """What fixes a problem's structure. Problems with one layout differ only in their data."""

    lengths: tuple[int, ...]
    scenarios: int = 1
    energy_products: tuple[int, ...] = ()
    """For each period, the number of the product that is offered for it, or -1."""
    fcr_products: tuple[int, ...] = ()
    risk_aversion: float = 0
    barrage_switches: bool = False


class Model:
    """`data` holds a flat constant, or a parameter, for each name.

    With constants, `problem` can be solved as it is. With parameters, the variables' limits are left out:
    the solver sets them directly as column bounds.
    """

    def __init__(self, cascade: Cascade, layout: Layout, data: Mapping[str, Expression]) -> None:
        self._cascade, self._layout, self._data = cascade, layout, data
        self._grid = Grid(layout.lengths)
        self._shape = (layout.scenarios, len(cascade.plants), len(layout.lengths))
        self.variables: dict[str, Expression] = {}
        self.constraints: dict[str, Expression] = {}
        self._gains: list[tuple[Expression, Expression]] = []

        hydro, fcr_held = self._plants() if cascade.plants else (0, 0)
        self._energy_market(hydro)
        if "fcr_sold.high" in data:
            self._fcr_market(fcr_held)
        self.problem = cp.Problem(cp.Maximize(self._objective()), list(self.constraints.values()))

    def _plants(self) -> tuple[Expression, Expression]:
        """The plants' total power, and the FCR that they hold."""
        turbine = self._variable("turbine")
        pump = self._variable("pump") if self._cascade.has_pumps else None
        volume = sum(self._layers("volume")) - self._variable("deficit")
        fcr = self._variable("fcr") if "fcr.high" in self._data else None
        self._water_balance(turbine, pump, volume)
        self._water_left(volume)
        self._turbine_limits(turbine, fcr)
        if "rise.0.high" in self._data:
            self._ramps(turbine)
        if pump is not None:
            self._pump_or_generate(turbine, pump)
        if self._layout.barrage_switches:
            self._barrage_rule(volume)
        total = sp.kron(sp.eye(self._shape[0]), sp.kron(np.ones((1, self._shape[1])), sp.eye(self._shape[2])), "csr")
        return total @ self._power(turbine, pump, volume), 0 if fcr is None else total @ fcr

    def _water_balance(self, turbine: Expression, pump: Expression, volume: Expression) -> None:
        """A release reaches the next pond after its delay. A pump draws from that pond at once."""
        hours = sp.diags(self._tile(self._grid.hours))
        timing = [travel(self._layout.lengths, *delay) for delay in self._cascade.delays]
        release = hours @ (turbine + self._variable("spill"))
        supply = self._data["supply"] + self._into_next_pond(timing) @ release
        if pump is not None:
            at_once = self._into_next_pond([sp.eye(self._shape[2])] * self._shape[1])
            supply += hours @ pump - at_once @ hours @ pump
        self.constraints["water"] = volume - self._before() @ volume + release == supply
        on_its_way = np.array([1 - shares.sum(axis=0) for shares in timing])
        self._gains.append((self._data["travelling.gain"], cp.multiply(self._tile(on_its_way), release)))

    def _water_left(self, volume: Expression) -> None:
        last = slice(self._shape[2] - 1, None, self._shape[2])
        self.constraints["water_left"] = sum(self._layers("left")) <= (volume + self.variables["deficit"])[last]

    def _turbine_limits(self, turbine: Expression, fcr: Expression) -> None:
        """FCR needs room up to what the running units can take, and down to their minimum."""
        data = self._data
        room = 0 if fcr is None else cp.multiply(data["flow_per_fcr"], fcr)
        top = data["top"]
        if self._cascade.has_units:
            running = self._variable("units")
            top = cp.multiply(top, running)
            self.constraints["unit_minimum"] = turbine - room >= cp.multiply(data["unit_minimum"], running)
            started = running - self._before() @ running - data["units_before"]
            self.constraints["starts"] = self._variable("starts") >= started
        if fcr is not None or self._cascade.has_units:
            self.constraints["headroom"] = turbine + room <= top
        if "unmet.high" in data:
            self.constraints["footroom"] = turbine - room + self._variable("unmet") >= data["unmet.high"]

    def _ramps(self, turbine: Expression) -> None:
        change = sum(self._layers("rise")) - sum(self._layers("fall"))
        self.constraints["ramp"] = turbine - self._before() @ turbine - self._data["turbine_before"] == change

    def _pump_or_generate(self, turbine: Expression, pump: Expression) -> None:
        pumping = self._variable("pumping")
        self.constraints["pump_mode"] = pump <= cp.multiply(self._data["pump_limit"], pumping)
        self.constraints["turbine_mode"] = turbine <= cp.multiply(self._data["turbine_limit"], 1 - pumping)

    def _barrage_rule(self, volume: Expression) -> None:
        """The barrage passes more than the environmental flow only in a period that ends with the pond full."""
        full, data = self._variable("full"), self._data
        self.constraints["barrage"] = self.variables["spill"] - data["spill.low"] <= cp.multiply(data["flood"], full)
        capacity = self._tile(self._cascade.capacity_m3 / self._cascade.unit_m3)
        self.constraints["full"] = volume + self.variables["deficit"] >= cp.multiply(capacity, full)

    def _power(self, turbine: Expression, pump: Expression, volume: Expression) -> Expression:
        """With heads: piecewise linear in the flows and linear in the two ponds' volumes, around a reference."""
        data = self._data
        if not self._cascade.has_heads:
            scale = self._cascade.unit_m3s / self._cascade.unit_mw
            drawn = 0 if pump is None else cp.multiply(self._tile(self._cascade.pump_mw_per_m3s * scale), pump)
            return cp.multiply(self._tile(self._cascade.mw_per_m3s * scale), turbine) - drawn
        mean = (volume + self._before() @ volume) / 2
        below = self._into_next_pond([sp.eye(self._shape[2])] * self._shape[1]).T != 0
        power = data["power_offset"] + cp.multiply(data["power_per_volume"], mean)
        power += cp.multiply(data["power_per_volume_below"], below.astype(float) @ mean)
        for name, flow in (("turbine", turbine), ("pump", pump)):
            if flow is not None:
                pieces = self._layers(f"{name}_piece")
                self.constraints[f"{name}_pieces"] = sum(pieces) == flow
                power += sum(cp.multiply(data[f"{name}_slope.{k}"], piece) for k, piece in enumerate(pieces))
        self.constraints["power"] = self._variable("power") == power
        return self.variables["power"]

    def _energy_market(self, hydro: Expression) -> None:
        sold = self._variable("sold")
        imbalance = sum(self._layers("long")) - sum(self._layers("short"))
        self.constraints["energy"] = sold + imbalance == hydro + self._variable("renewable")
        if self._layout.energy_products:
            offered, product = self._products(self._layout.energy_products)
            curve = product @ self._variable("offer")
            if "offer_slope.high" in self._data:
                curve += cp.multiply(self._data["price_surprise"], product @ self._variable("offer_slope"))
            self.constraints["energy_offer"] = sold[offered] == curve

    def _fcr_market(self, held: Expression) -> None:
        sold = self._variable("fcr_sold")
        self.constraints["fcr"] = sold == held + self._variable("fcr_short")
        if self._layout.fcr_products:
            offered, product = self._products(self._layout.fcr_products)
            self.constraints["fcr_offer"] = sold[offered] == product @ self._variable("fcr_offer")

    def _objective(self) -> Expression:
        """The mean profit, mixed by the risk aversion with the mean of the worst scenarios."""
        count, aversion = self._layout.scenarios, self._layout.risk_aversion
        mean = sum(gain @ amount for gain, amount in self._gains) / count
        if not aversion:
            return mean
        profit = sum(
            sp.kron(sp.eye(count), np.ones((1, amount.size // count)), "csr") @ cp.multiply(gain, amount)
            for gain, amount in self._gains
        )
        threshold, under = cp.Variable(), cp.Variable(count)
        self.constraints["not_worse"] = under >= 0
        self.constraints["worst"] = under >= threshold - profit
        return (1 - aversion) * mean + aversion * (threshold - cp.sum(under) / (count * _WORST_SHARE))

    def _variable(self, name: str) -> Expression:
        """Between NAME.low (or 0) and NAME.high, earning NAME.gain where the data has one."""
        high = self._data[f"{name}.high"]
        low = self._data.get(f"{name}.low", np.zeros(high.size))
        bounds = None if isinstance(high, cp.Parameter) else [low, high]
        variable = self.variables[name] = cp.Variable(high.size, name=name, bounds=bounds)
        if f"{name}.gain" in self._data:
            self._gains.append((self._data[f"{name}.gain"], variable))
        return variable

    def _layers(self, name: str) -> list[Expression]:
        """The pieces of a piecewise linear quantity. Each earns less than the last, so they fill in order."""
        count = sum(key.startswith(f"{name}.") and key.endswith(".high") for key in self._data)
        return [self._variable(f"{name}.{k}") for k in range(count)]

    def _tile(self, values: Any) -> Any:
        return np.broadcast_to(values, self._shape).ravel()

    def _before(self) -> sp.csr_array:
        """Picks each period's predecessor; 0 for the first."""
        return sp.kron(sp.eye(self._shape[0] * self._shape[1]), sp.eye(self._shape[2], k=-1), "csr")

    def _into_next_pond(self, timing: list[sp.csr_array]) -> sp.csr_array:
        """Moves each plant's water to the pond below, with its timing and in that pond's units."""
        plants, periods = self._shape[1:]
        moved = sp.csr_array((plants * periods, plants * periods))
        for i, below in enumerate(self._cascade.below):
            if below is not None:
                ratio = self._cascade.unit_m3s[i] / self._cascade.unit_m3s[below]
                moved += sp.kron(sp.coo_array((ratio, ([below], [i])), (plants, plants)), timing[i], "csr")
        return sp.kron(sp.eye(self._shape[0]), moved, "csr")

    def _products(self, numbers: tuple[int, ...]) -> tuple[Any, sp.csr_array]:
        """The offered periods of every scenario, and a matrix that gives each its product's value."""
        tiled = np.tile(numbers, self._layout.scenarios)
        offered = np.flatnonzero(tiled >= 0)
        return offered, sp.csr_array((np.ones(len(offered)), (np.arange(len(offered)), tiled[offered])))
