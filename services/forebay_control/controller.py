"""Sets up and solves control's plan for one step, by economic MPC or by reference tracking."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING

import numpy as np

from forebay.arrays import Floats
from forebay.market.products import DAY_AHEAD
from forebay.model.grid import Grid, cut
from forebay.planning.end_values import flat_value
from forebay.problem.cascade import Cascade
from forebay.problem.schedule import Schedule
from forebay.problem.situation import Situation
from forebay.run import Run
from forebay.steps import STEPS_PER_HOUR
from forebay_control.connection_orders import overriding_ramps
from forebay_control.plan_reuse import Solved

if TYPE_CHECKING:
    from forebay.planning.planner import Planner

_FINE_STEPS = 8
_HOURLY_PERIODS = 10
_PAIR_STEPS = 8
_EXACT_PERIODS = 12
_TIME_LIMIT_S = 20
_WHOLE_SOLVE_STEPS = 16
"""In a replay, a large portfolio is solved whole this often, and river by river in between."""


@lru_cache(maxsize=64)
def control_grid(horizon_hours: int, step_in_pair: int, *, in_pairs: bool = True) -> Grid:
    """Returns control's periods: quarter-hours, hours, then pairs of hours, from this hour to past the horizon.

    Without `in_pairs`, single hours go on to the end.
    """
    odd_hour, elapsed = divmod(step_in_pair, STEPS_PER_HOUR)
    hours_left = horizon_hours + 1 - _FINE_STEPS // STEPS_PER_HOUR
    hourly = min(hours_left, _HOURLY_PERIODS - odd_hour) if in_pairs else hours_left
    far = cut((hours_left - hourly) * STEPS_PER_HOUR, _PAIR_STEPS)[::-1]
    return Grid((*[1] * _FINE_STEPS, *[STEPS_PER_HOUR] * hourly, *far), elapsed)


class Controller:
    def __init__(self, run: Run) -> None:
        self._run = run
        self.cascade = Cascade(run.portfolio)
        self.solves = run.settings.controller != "schedule" and run.portfolio.strategy.method == "optimal"
        self.values_water = self.solves and run.settings.controller == "empc"
        self._solved: Solved | None = None
        self._whole_at = 0

    def grid(self, step: int) -> Grid:
        """Returns a step's periods. None lies partly in a day that is sold and partly in one that is not.

        Pairs of hours count back from the end of the day-ahead market's day. Where another day would then end inside a
        pair, as around a clock change or with a reserve that is sold by another zone's days, all hours are single.
        """
        run, market = self._run, self._run.calendar.of(DAY_AHEAD.name)
        midnight, hours = market.steps(market.day_of(step)).stop, run.portfolio.strategy.horizon_hours
        paired = control_grid(hours, (step - midnight) % _PAIR_STEPS)
        ends = [auction.steps.stop - step for auction in run.auctions(step)]
        if all(end in paired.starts or not 0 < end < paired.steps for end in ends):
            return paired
        return control_grid(hours, paired.elapsed, in_pairs=False)

    def decide(self, step: int, grid: Grid, situation: Situation) -> Schedule:
        """Returns the last solve's plan if nothing has moved since, and otherwise solves anew."""
        if self._solved and self._solved.holds(self.cascade, step, grid, situation):
            return replace(self._solved.schedule, grid=grid)
        self._solved = Solved(step, situation, self.solve(grid, situation, self._shares(step, grid, situation)))
        return self._solved.schedule

    def _shares(self, step: int, grid: Grid, situation: Situation) -> dict[str, Floats] | None:
        """Returns the `shares` argument of `Planner.plan`, which lets a large replay be solved river by river.

        In live operation it is None: the seconds of a whole solve are worth the little more that it earns.
        """
        if self._run.settings.live or not self._run.portfolio.strategy.river_by_river:
            return None
        is_recent = step - self._whole_at < _WHOLE_SOLVE_STEPS
        shares = self._solved.shares(self.cascade, step, grid, situation) if self._solved and is_recent else {}
        if not shares:
            self._whole_at = step
        return shares

    def solve(self, grid: Grid, situation: Situation, shares: Mapping[str, Floats] | None = None) -> Schedule:
        from forebay.planning.planner import Goal

        tracking = self._run.settings.controller == "rtmpc"
        if tracking:
            # Tracking knows no prices. It values energy and water left alike, so that it wastes neither.
            flat = float(np.abs(situation.courses[0].price[: grid.steps]).mean()) or 1.0
            situation = replace(situation, end_value=flat_value(self.cascade, flat))
        floor = self._run.portfolio.strategy.imbalance_floor
        goal = Goal(tracking=tracking, exact_periods=_EXACT_PERIODS, rough_heads=True, time_limit_s=_TIME_LIMIT_S)
        situation = replace(situation, imbalance_floor=floor)
        schedule = self.planner.plan(grid, situation, goal, shares)
        if capped := overriding_ramps(self.cascade, situation, schedule):
            return self.planner.plan(grid, capped, goal, shares)
        return schedule

    @cached_property
    def planner(self) -> "Planner":
        """The planner is imported on first use, because control by rule needs no solver."""
        from forebay.planning.planner import Planner

        return Planner(self._run.portfolio)
