"""From a situation to the best schedule. Keeps each compiled problem for the next situation of its shape."""

from collections.abc import Mapping
from dataclasses import replace

from forebay.arrays import Bools
from forebay.assets.kinds import kinds_in
from forebay.planning.cascade import Cascade
from forebay.planning.goal import Goal as Goal
from forebay.planning.goal import Layout
from forebay.planning.grid import Grid
from forebay.planning.inputs import Inputs
from forebay.planning.outputs import read_schedule
from forebay.planning.schedule import Schedule
from forebay.planning.situation import Situation
from forebay.planning.solver import Solution, Solver
from forebay.portfolio import Portfolio

_KEPT_SOLVERS = 16


class Planner:
    def __init__(self, portfolio: Portfolio) -> None:
        self.cascade = Cascade(portfolio)
        self._solvers: dict[tuple[Layout, int], Solver] = {}

    def plan(self, grid: Grid, situation: Situation, goal: Goal | None = None) -> Schedule:
        """Raises SolveError if the solver gives nothing usable."""
        inputs = Inputs(self.cascade, grid, situation, goal)
        stopped_early = False

        def solve(integer: Mapping[str, Bools] | None = None, *, fresh: bool = False) -> Solution:
            nonlocal stopped_early
            solver = self._solver(inputs)
            try:
                return solver.solve(inputs.data, inputs.goal.time_limit_s, integer, fresh=fresh)
            finally:
                stopped_early |= solver.ran_out_of_time

        solution = solve(fresh=grid.elapsed == 0)
        # The plants come last: what the barrage rule fixes lasts only for its own solve.
        for kind in reversed(kinds_in(self.cascade)):
            solution = kind.refine(inputs, solve, solution)
        return replace(read_schedule(inputs, solution), stopped_early=stopped_early)

    def prepare(self, grid: Grid, situation: Situation, goal: Goal) -> tuple[Layout, Inputs]:
        """The first linear problem of a plan."""
        inputs = Inputs(self.cascade, grid, situation, goal)
        return inputs.layout, inputs

    def _solver(self, inputs: Inputs) -> Solver:
        key = (inputs.layout, hash(tuple(sorted(inputs.data))))
        solver = self._solvers.pop(key, None) or Solver(self.cascade, inputs.layout, inputs.data)
        self._solvers[key] = solver
        if len(self._solvers) > _KEPT_SOLVERS:
            del self._solvers[next(iter(self._solvers))]
        return solver
