"""Finds the best schedule for a situation, and keeps each compiled problem for the next situation of its shape."""

from collections.abc import Mapping
from dataclasses import replace

from forebay.arrays import Bools, Floats
from forebay.assets.kinds import kinds_in
from forebay.model.grid import Grid
from forebay.planning import reserve_markets
from forebay.planning.inputs import Inputs
from forebay.planning.outputs import read_schedule
from forebay.planning.solver import Solution, Solver
from forebay.portfolio import Portfolio
from forebay.problem.cascade import Cascade
from forebay.problem.goal import Goal as Goal
from forebay.problem.goal import Layout
from forebay.problem.schedule import Schedule
from forebay.problem.situation import Situation

_KEPT_SOLVERS = 16


class Planner:
    def __init__(self, portfolio: Portfolio) -> None:
        self.cascade = Cascade(portfolio)
        self._solvers: dict[tuple[Layout, int], Solver] = {}

    def plan(
        self, grid: Grid, situation: Situation, goal: Goal | None = None, shares: Mapping[str, Floats] | None = None
    ) -> Schedule:
        """Returns the best schedule. Raises SolveError if the solver gives nothing usable.

        `shares` matters only to a portfolio that is large enough to be solved in pools (see `forebay.model.pools`):

            None:       solve the whole problem, and leave `Schedule.shares` empty.
            empty:      solve the whole problem, and report what each pool gives in `Schedule.shares`.
            not empty:  start from these shares of an earlier schedule on this grid, improve them pool by pool,
                        and report the new ones.
        """
        inputs = Inputs(self.cascade, grid, situation, goal)
        reports_shares = shares is not None
        sweep_from = shares or {}  # while this is empty, each solve is a whole one
        stopped_early = False

        def solve(integer: Mapping[str, Bools] | None = None, *, fresh: bool = False) -> Solution:
            nonlocal stopped_early, sweep_from
            solver = self._solver(inputs)
            solver.fined = inputs.fined
            if sweep_from and not integer:
                swept = solver.sweep(inputs.data, sweep_from, inputs.goal.time_limit_s)
                # Only a whole solve can show that no river is able to hold a reserve.
                if swept and not reserve_markets.falls_short(inputs, swept):
                    sweep_from = solver.shares(swept)
                    return swept
                sweep_from = {}
            try:
                return solver.solve(inputs.data, inputs.goal.time_limit_s, integer, fresh=fresh)
            finally:
                stopped_early |= solver.ran_out_of_time

        solution = solve(fresh=grid.elapsed == 0)
        # The plants come last: what the barrage rule fixes lasts only for its own solve.
        for kind in reversed(kinds_in(self.cascade)):
            solution = kind.refine(inputs, solve, solution)
        final_shares = self._solver(inputs).shares(solution) if reports_shares else {}
        return replace(read_schedule(inputs, solution), stopped_early=stopped_early, shares=final_shares)

    def prepare(self, grid: Grid, situation: Situation, goal: Goal) -> tuple[Layout, Inputs]:
        """Returns the layout and the data of a plan's first linear problem, without solving it."""
        inputs = Inputs(self.cascade, grid, situation, goal)
        return inputs.layout, inputs

    def _solver(self, inputs: Inputs) -> Solver:
        key = (inputs.layout, hash(tuple(sorted(inputs.data))))
        solver = self._solvers.pop(key, None) or Solver(self.cascade, inputs.layout, inputs.data)
        self._solvers[key] = solver
        if len(self._solvers) > _KEPT_SOLVERS:
            del self._solvers[next(iter(self._solvers))]
        return solver
