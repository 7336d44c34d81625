"""Works out a profit that no schedule of a period exceeds: one linear programme over all of it.

It is the planner's own model with every rule eased. Units may run in part, a barrage may spill at any level, and power
that depends on the head or on a curve only has to lie between the planes of `power_planes`.
"""

from dataclasses import dataclass, replace

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from forebay.arrays import Floats
from forebay.assets.hydro.water import into_next_pond
from forebay.errors import InputError
from forebay.model.grid import Grid
from forebay.model.solution import Expression, SolveError, layer_names
from forebay.planning.actual_period import Truth
from forebay.planning.inputs import Inputs
from forebay.planning.model import Model
from forebay.planning.optimum.power_planes import Enclosure, enclose_pump, enclose_turbines
from forebay.problem.cascade import Cascade
from forebay.problem.goal import Goal
from forebay.problem.period_limits import by_period
from forebay.problem.situation import Situation

Enclosed = list[tuple[Enclosure, Enclosure | None]]
"""This has the enclosures of each plant's turbines and pump. It is empty if all power is in proportion to flow."""

MOST_VARIABLES = 1_500_000
_INTERIOR_POINT_VARIABLES = 50_000
_NEAR_A_PLAN = ("power", "turbine_pieces", "pump_pieces", "station_room_up", "station_room_down")
"""These constraints hold only near the plan that they were worked out for, so the bound does without them."""


@dataclass(frozen=True, eq=False)
class Bound:
    storage_adjusted_profit: float
    end_volume_m3: Floats


def upper_bound(truth: Truth, grid: Grid, situation: Situation) -> Bound:
    """Returns the bound for schedules on this grid that keep the limits, or miss them no more than they must."""
    portfolio = truth.cascade.portfolio
    cascade = Cascade(portfolio)
    cascade.has.heads |= cascade.has.stations
    enclosed = [
        (enclose_turbines(portfolio, p), enclose_pump(portfolio, p)) for p in portfolio.plants if cascade.has.heads
    ]
    goal = Goal(fcr_products=truth.fcr_products(0, grid), foresight=True)
    inputs, unfined = (kind(cascade, grid, situation, goal, enclosed) for kind in (_EasedInputs, _UnfinedInputs))
    size = sum(values.size for name, values in inputs.data.items() if name.endswith(".high"))
    if size > MOST_VARIABLES:
        advice = f"take at most {len(truth.days) * MOST_VARIABLES // size} days, or hourly periods"
        raise InputError(f"the bound would have {size:,} variables, and the limit is {MOST_VARIABLES:,}; {advice}")

    model = _EasedModel(inputs, enclosed)
    options = {
        "solver": "ipm" if size > _INTERIOR_POINT_VARIABLES else "choose",
        "parallel": "off",
        "run_crossover": "off",
    }
    model.problem.solve(cp.HIGHS, highs_options=options)
    if model.problem.status != cp.OPTIMAL:
        raise SolveError(f"the solver found no bound ({model.problem.status})")
    earned = sum(float(unfined.data[gain].ravel() @ amount.value) for gain, amount in model.earnings.items())
    at_the_start = truth.price.mean() * truth.stored_mwh(situation.river)
    ends = model.volume().value.reshape(inputs.shape)[0, :, -1] if cascade.plants else np.zeros(0)
    return Bound(earned * inputs.money_scale - at_the_start, ends * cascade.scale.volume_m3[:, 0])


class _EasedInputs(Inputs):
    """The plan's data without tie-breaks, and with the machines' limits at their widest."""

    def __init__(self, cascade: Cascade, grid: Grid, situation: Situation, goal: Goal, enclosed: Enclosed) -> None:
        super().__init__(cascade, grid, situation, goal)
        turbine_m3s, pump_m3s, mw_per_m3s = cascade.flow_max_m3s, cascade.pumps.flow_max_m3s, cascade.mw_per_m3s
        if cascade.has.intakes:  # beyond the first period, the envelope of each limit is all that holds at any level
            most_m3s = by_period(cascade, grid, situation).flow_max_m3s + np.zeros(self.shape[1:])
            for i, plant in enumerate(cascade.plants):
                highest_m3s = max((m3s for _, m3s in plant.flow_max_by_level or []), default=np.inf)
                most_m3s[i, 1:] = most_m3s[i, 1:].clip(max=highest_m3s)
            most_m3s[:, 0] = self.bounds.flow_max_m3s[:, 0]
            self.bounds = replace(self.bounds, flow_max_m3s=most_m3s)
        if enclosed:
            widest = [[t.flow_max_m3s, p.flow_max_m3s if p else 0, t.steepest_mw_per_m3s] for t, p in enclosed]
            turbine_m3s, pump_m3s, mw_per_m3s = np.array(widest).T[:, :, None]
        if cascade.plants:
            self.limit_flows(turbine_m3s, pump_m3s, mw_per_m3s)
        if "call_spill.gain" in self.data:
            self.put("call_spill.gain", 0)

    def _set_prices(self, prices: Floats) -> None:
        super()._set_prices(prices)
        self.tie_break = 0


class _UnfinedInputs(_EasedInputs):
    """The same data without the fines, which steer a plan but are no money."""

    def penalty(self, now: float, far: float) -> Floats:
        return np.zeros(len(self.grid))


class _EasedModel(Model):
    def __init__(self, inputs: Inputs, enclosed: Enclosed) -> None:
        self._inputs, self._enclosed = inputs, enclosed
        self.earnings: dict[str, Expression] = {}
        super().__init__(inputs.cascade, inputs.layout, {name: each.ravel() for name, each in inputs.data.items()})

    def earn(self, gain: str, amount: Expression) -> None:
        super().earn(gain, amount)
        self.earnings[gain] = self.earnings.get(gain, 0) + amount

    def volume(self) -> Expression:
        layers = [self.variables[name] for name in layer_names(self._inputs.data, "volume")]
        return sum(layers) - self.variables["deficit"]

    def finish(self, risk_aversion: float) -> None:
        if self._enclosed:
            self.constraints = {name: each for name, each in self.constraints.items() if name not in _NEAR_A_PLAN}
            self._between_the_planes()
        super().finish(risk_aversion)

    def _at_the_start(self) -> Expression:
        """Returns each pond's volume at the start of each period."""
        first = self._inputs.situation.river.volume_m3 / self.cascade.scale.volume_m3[:, 0]
        return self.before(self.volume()) + np.outer(first, np.arange(self.shape[2]) == 0).ravel()

    def _between_the_planes(self) -> None:
        """Keeps the power of each plant's turbines, and of its pump, within its enclosure."""
        scale, periods, mean = self.cascade.scale, self.shape[2], (self.volume() + self._at_the_start()) / 2
        below = sp.csr_array(into_next_pond(self).T != 0, dtype=float) @ mean
        sizes = np.hstack([scale.flow_m3s, scale.volume_m3, self.cascade.from_below(scale.volume_m3)]) / scale.power_mw
        for i, (turbines, pump) in enumerate(self._enclosed):
            own, pumping = slice(i * periods, (i + 1) * periods), cp.Variable(periods) if pump else 0
            for name, each, power in (
                ("turbine", turbines, self.variables["power"][own] - pumping),
                ("pump", pump, pumping),
            ):
                if each is None:
                    continue
                flow, planes = self.variables[name][own], each.planes * [1 / scale.power_mw, *sizes[i]]
                for k, (height, by_flow, by_volume, by_below) in enumerate(planes.tolist()):
                    plane = height + by_flow * flow + by_volume * mean[own] + by_below * below[own]
                    self.require(f"{name}_plane.{i}.{k}", power <= plane)
                self.require(f"{name}_least.{i}", power >= each.least_mw_per_m3s * sizes[i, 0] * flow)
