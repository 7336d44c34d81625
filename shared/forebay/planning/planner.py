"""From a situation to the best schedule. Keeps each compiled problem for the next situation of its shape."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from forebay.arrays import Bools
from forebay.planning.cascade import Cascade
from forebay.planning.grid import Grid
from forebay.planning.heads import linearise
from forebay.planning.inputs import Inputs
from forebay.planning.model import Layout
from forebay.planning.outputs import read_schedule
from forebay.planning.rules import Barrages, Machines
from forebay.planning.schedule import Schedule
from forebay.planning.situation import Situation
from forebay.planning.solver import Solution, Solver
from forebay.portfolio import Portfolio

_KEPT_SOLVERS = 8
_TRUST_SHARES = (0.06, 0.015)
_STEEPEST_OFFER = 0.15
"""An offer rises by at most this share of the capacity for a rise of the price by its own mean."""


@dataclass(frozen=True)
class Goal:
    """What a plan is for, beyond its situation."""

    energy_products: tuple[int, ...] = ()
    """For each period, the number of the product to offer for it, or -1."""
    fcr_products: tuple[int, ...] = ()
    tracking: bool = False
    """Follow what was sold, whatever the prices."""
    exact_periods: int | None = None
    """Units and pumps may run in part beyond this many periods."""
    search_barrages: bool = False
    """Use binaries for the barrage rule too, where a repair loses money."""
    relaxed: bool = False
    """Skip the discrete rules, for an upper bound."""
    time_limit_s: float = 30
    """For each call of the solver."""


class Planner:
    def __init__(self, portfolio: Portfolio) -> None:
        self.cascade = Cascade(portfolio)
        self._solvers: dict[tuple[Layout, int], Solver] = {}

    def plan(self, grid: Grid, situation: Situation, goal: Goal | None = None) -> Schedule:
        """Raises SolveError if the solver gives nothing usable."""
        goal = goal or Goal()
        layout, inputs = self.prepare(grid, situation, goal)

        def solve(integer: Mapping[str, Bools] | None = None, *, fresh: bool = False) -> Solution:
            shaped = replace(layout, barrage_switches=True) if "flood" in inputs.data else layout
            return self._solver(shaped, inputs).solve(inputs.data, goal.time_limit_s, integer, fresh=fresh)

        solution = solve(fresh=True)
        if self.cascade.has_heads:
            linearise(inputs, solution)
            solution = solve()
        if goal.relaxed or not self.cascade.plants:
            return read_schedule(inputs, solution)
        machines, barrages = Machines(inputs, solve, goal.exact_periods or len(grid)), Barrages(inputs, solve)
        solution = machines.enforce(solution, search=layout.scenarios == 1)
        machines.fix(solution)
        for trust in _TRUST_SHARES if self.cascade.has_heads else ():
            linearise(inputs, barrages.enforce(solution, search=False), trust)
            solution = solve()
        return read_schedule(inputs, barrages.enforce(solution, search=goal.search_barrages))

    def prepare(self, grid: Grid, situation: Situation, goal: Goal) -> tuple[Layout, Inputs]:
        """The first linear problem of a plan."""
        inputs = Inputs(self.cascade, grid, situation, tracking=goal.tracking)
        scenarios = len(situation.courses)
        aversion = self.cascade.portfolio.strategy.risk_aversion if scenarios > 1 else 0
        if goal.energy_products:
            _offer_energy(inputs, np.array(goal.energy_products))
        if goal.fcr_products:
            inputs.data["fcr_offer.high"] = np.full(max(goal.fcr_products) + 1, np.inf)
        if self.cascade.has_heads:
            linearise(inputs, None)
        return Layout(grid.lengths, scenarios, goal.energy_products, goal.fcr_products, aversion), inputs

    def _solver(self, layout: Layout, inputs: Inputs) -> Solver:
        key = (layout, hash(tuple(sorted(inputs.data))))
        solver = self._solvers.pop(key, None) or Solver(self.cascade, layout, inputs.data)
        self._solvers[key] = solver
        if len(self._solvers) > _KEPT_SOLVERS:
            del self._solvers[next(iter(self._solvers))]
        return solver


def _offer_energy(inputs: Inputs, products: np.ndarray) -> None:
    """One volume for each product, and with scenarios one slope against the price."""
    count, cascade = products.max() + 1, inputs.cascade
    inputs.data["offer.low"] = np.full(
        count, -2 * (cascade.pump_max_m3s * cascade.pump_mw_per_m3s).sum() / cascade.unit_mw
    )
    inputs.data["offer.high"] = np.ones(count)
    if len(inputs.price) > 1:
        surprise = (inputs.price - inputs.price.mean(axis=0)) / inputs.typical_price
        inputs.data["price_surprise"] = surprise[:, products >= 0]
        inputs.data["offer_slope.high"] = np.full(count, _STEEPEST_OFFER)
