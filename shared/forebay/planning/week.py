"""The week-ahead plan: a coarse plan whose water values price what the shorter plans leave at their end.

Bidding and control each make their own, from the week's forecast in the outlook that they act on. So neither waits
for the other, and no order of arrival can change a result.
"""

import math
from dataclasses import replace
from typing import TYPE_CHECKING, Literal, Self, TypeVar

import numpy as np
from pydantic import BaseModel

from forebay import hydraulics
from forebay.arrays import StoredFloats
from forebay.events import Foresight, Future, WeekAhead, WeekPlan
from forebay.model.grid import Grid
from forebay.planning.end_values import around_plan, end_value
from forebay.planning.knowledge import Knowledge
from forebay.planning.plan_events import listed, plant_plans
from forebay.portfolio import Portfolio
from forebay.problem.cascade import Cascade
from forebay.problem.situation import ReserveMarket, Situation
from forebay.run import Run
from forebay.steps import STEPS_PER_HOUR, time_of

if TYPE_CHECKING:
    from forebay.planning.planner import Planner

Sight = TypeVar("Sight", bound=Foresight)

_LEAST_DAYS = 10
_DAYS_PAST_TRAVEL = 7
_NEAR_PERIODS = (2 * STEPS_PER_HOUR,) * 24
_FAR_PERIODS = 48
_TIME_LIMIT_S = 20


def week_grid(portfolio: Portfolio) -> Grid:
    """Returns the week plan's periods: two days in pairs of hours, then longer ones.

    They span ten days, or a week more than water takes to leave the river if that is longer.
    """
    paths = [portfolio.path_to_sea(plant)[:-1] for plant in portfolio.plants]
    travel_days = max((sum(plant.delay_minutes for plant in path) for path in paths), default=0) / (24 * 60)
    hours = 24 * max(_LEAST_DAYS, travel_days + _DAYS_PAST_TRAVEL)
    far_hours = math.ceil((hours - sum(_NEAR_PERIODS) / STEPS_PER_HOUR) / _FAR_PERIODS)
    return Grid((*_NEAR_PERIODS, *[far_hours * STEPS_PER_HOUR] * _FAR_PERIODS))


def plan_week(
    planner: "Planner", run: Run, knowledge: Knowledge, sight: Foresight, now: int, by: Literal["bidding", "control"]
) -> WeekPlan:
    """Plans the week from the forecast in `sight`, as things stand in round `now`. Raises SolveError if it cannot."""
    from forebay.planning.planner import Goal

    assert sight.week is not None
    cascade, grid, first = planner.cascade, week_grid(run.portfolio), max(now, run.first_step)
    steps = range(first, first + grid.steps)
    situation = knowledge.situation(run, cascade, _by_step(sight, sight.week), now, steps)
    usual_price, last_day = sight.week.usual_price, run.calendar.day_of(steps[-1])
    left = end_value(cascade, np.array([usual_price]), situation.river.volume_m3, last_day)
    # Periods this long cannot follow the reserves' blocks. So a frequency reserve counts as still to sell throughout,
    # and the called reserves are left out.
    reserves = {
        name: ReserveMarket(np.full(len(steps), np.nan if np.isnan(market.sold_mw).any() else 0), market.price)
        for name, market in situation.all_reserves.items()
        if name not in situation.called_reserves
    }
    situation = replace(situation.with_reserves(reserves), end_value=left, imbalance_floor=1)
    schedule = planner.plan(grid, situation, Goal(exact_periods=1, time_limit_s=_TIME_LIMIT_S))

    # Where a limit cannot be met, its penalty shows in the duals. No water is worth more than it could earn.
    ceiling = np.maximum(max(schedule.price.max(), 0) * cascade.best_mwh_per_m3, left.per_m3[:, :1])
    schedule = replace(
        schedule, water_value_per_m3=schedule.water_value_per_m3.clip(0, ceiling.clip(0)), water_value_fined=None
    )
    inflows = zip(cascade.plants, grid.mean(situation.courses[0].inflow_m3s), strict=True)
    return WeekPlan(
        **run.address,
        time=time_of(first),
        known_at=max(time_of(now), sight.known_at),
        revision=sight.revision,
        by=by,
        period_steps=list(grid.lengths),
        price=listed(schedule.price),
        usual_price=usual_price,
        inflow_m3s={plant.name: listed(inflow) for plant, inflow in inflows},
        injected_mw=listed(schedule.injected_mw),
        plants=plant_plans(cascade, schedule, range(len(grid))),
    )


def _by_step(sight: Sight, week: WeekAhead) -> Sight:
    """The outlook with the week's hours in place of its own steps."""

    def repeated(by_name: dict[str, list[float]]) -> dict[str, list[float]]:
        return {name: np.repeat(hourly, STEPS_PER_HOUR).tolist() for name, hourly in by_name.items()}

    expected = Future(
        price=np.repeat(week.expected.price, STEPS_PER_HOUR).tolist(),
        inflow_m3s=repeated(week.expected.inflow_m3s),
        output_mw=repeated(week.expected.output_mw),
    )
    return sight.model_copy(update={"expected": expected, "available_share": repeated(week.available_share)})


class WaterCourse(BaseModel):
    """What shorter plans need of a week plan: a row for each plant, and a column for each period."""

    plants: list[str]
    ends: list[int]
    """The step after each period."""
    level_m: StoredFloats
    value_per_m3: StoredFloats

    @classmethod
    def of(cls, plan: WeekPlan) -> Self:
        return cls(
            plants=list(plan.plants),
            ends=(plan.step + np.cumsum(plan.period_steps)).tolist(),
            level_m=np.array([plant.level_m for plant in plan.plants.values()]),
            value_per_m3=np.array([plant.water_value_per_m3 for plant in plan.plants.values()]),
        )

    def covers(self, cascade: Cascade, end_step: int) -> bool:
        return self.plants == [plant.name for plant in cascade.plants] and end_step < self.ends[-1]

    def ending(self, cascade: Cascade, situation: Situation, end_step: int) -> Situation:
        """The situation with its water left valued as this plan does at `end_step`, if the plan covers that."""
        if not self.covers(cascade, end_step):
            return situation
        levels = zip(cascade.plants, self.level_m, strict=True)
        volume_m3 = np.array([hydraulics.volume_m3(p, np.interp(end_step, self.ends, row)) for p, row in levels])
        per_m3 = self.value_per_m3[:, np.searchsorted(self.ends, end_step, "right")]
        return replace(situation, end_value=around_plan(cascade, situation.end_value, volume_m3, per_m3))
