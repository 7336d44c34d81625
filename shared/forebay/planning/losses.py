"""Estimates where a replay lost money against hindsight, without replaying it again.

The period is planned day by day, first with everything known, then with one handicap of the real system
added at a time. Each cause's loss is the step down that it adds, so the parts add up to the whole.
"""

from collections.abc import Mapping
from dataclasses import replace
from datetime import date

import numpy as np

from forebay.arrays import Floats
from forebay.case import Case
from forebay.events import Basis
from forebay.model.grid import NEXT_DAY, Grid, cut
from forebay.planning.actual_period import Ledger, Truth
from forebay.planning.end_values import end_value
from forebay.planning.knowledge import course_of
from forebay.planning.margins import margins
from forebay.planning.planner import Goal, Planner
from forebay.planning.week import WaterCourse
from forebay.problem.situation import Situation
from forebay.steps import STEP_H, STEPS_PER_HOUR

HANDICAPS = ("horizon", "FCR rounding", "pond margin", "wind and solar forecast", "inflow forecast", "price forecast")
REST = "control, outages and the rest"
"""Errors within the day and ramps too, less what later markets and cheap imbalance win back. It can be negative."""


def split_loss(
    case: Case,
    steps: range,
    bases: Mapping[date, Basis],
    fcr_sold_mw: Floats,
    hindsight: float,
    achieved: float,
    weeks: Mapping[int, WaterCourse] | None = None,
    sold_mw: Floats | None = None,
) -> dict[str, float]:
    """The difference between two storage-adjusted profits, by cause.

    `bases` are those of the day-ahead bids, and `weeks` the week-ahead plans behind them, by their first step.
    `sold_mw` is what their curves really sold; without it, the plan for the forecast price counts as sold.
    """
    truth, planner = Truth(case, steps, fcr=bool(fcr_sold_mw.any())), Planner(case.portfolio)
    ledgers = [Ledger(truth) for _ in HANDICAPS]
    for day in truth.days:
        made = [step for step in weeks or () if step <= truth.calendar.steps(day).start]
        week = weeks[max(made)] if weeks and made else None
        for count, ledger in enumerate(ledgers, 1):
            _run_day(planner, ledger, day, HANDICAPS[:count], bases.get(day), week, fcr_sold_mw, sold_mw)
    profits = [hindsight, *(ledger.storage_adjusted_profit for ledger in ledgers), achieved]
    return dict(zip((*HANDICAPS, REST), (-np.diff(profits)).tolist(), strict=True))


def _run_day(
    planner: Planner,
    ledger: Ledger,
    day: date,
    handicaps: tuple[str, ...],
    basis: Basis | None,
    week: WaterCourse | None,
    fcr_sold_mw: Floats,
    really_sold_mw: Floats | None,
) -> None:
    truth, length = ledger.truth, len(ledger.truth.calendar.steps(day))
    grid = Grid((*cut(length, STEPS_PER_HOUR), *(NEXT_DAY if day < truth.days[-1] else ())))
    real, cascade = ledger.situation, truth.cascade
    course, today = real.courses[0], np.arange(len(real.sold_mw)) < length
    if "FCR rounding" in handicaps:
        real = replace(real, fcr_sold_mw=np.where(today, fcr_sold_mw[ledger.done :], real.fcr_sold_mw))
    if "pond margin" in handicaps and basis:
        real = replace(real, margins=margins(cascade, course.inflow_m3s[:, : grid.steps], basis.uncertainty))
    if basis:
        forecast = course_of(cascade, basis.expected, 0, grid.steps)
        fields = dict(zip(HANDICAPS[3:], ("renewable_mw", "inflow_m3s", "price"), strict=True))
        forecast_fields = [name for cause, name in fields.items() if cause in handicaps]
        forecast_fields += ["farm_mw"] * ("renewable_mw" in forecast_fields)
        course = replace(course, **{name: getattr(forecast, name) for name in forecast_fields})
    if day < truth.days[-1]:
        real = replace(real, end_value=end_value(cascade, course.price[length : grid.steps], real.river.volume_m3, day))
        real = week.ending(cascade, real, truth.steps[ledger.done] + grid.steps) if week else real

    goal = Goal(fcr_products=truth.fcr_products(ledger.done, grid), relaxed=True)
    if "price forecast" in handicaps and really_sold_mw is not None:
        sold_mw = really_sold_mw[ledger.done : ledger.done + length]
    else:
        schedule = planner.plan(grid, replace(real, courses=[course]), goal)
        sold_mw = grid.by_step(schedule.injected_mw)[:length]
    if "wind and solar forecast" in handicaps:
        schedule = planner.plan(grid, _committed(real, sold_mw, course.price), goal)
        imbalance_mw = grid.by_step(schedule.injected_mw)[:length] - sold_mw
        penalty = np.abs(real.courses[0].price[:length] * imbalance_mw).sum() * STEP_H
        ledger.profit -= cascade.portfolio.market.imbalance_alpha * float(penalty)
    ledger.carry_out(schedule, length)


def _committed(real: Situation, sold_mw: Floats, forecast_price: Floats) -> Situation:
    """The day after its auction: its sale and its prices are fixed, and the next day's price is still a forecast."""
    course, length = real.courses[0], len(sold_mw)
    price = np.concatenate([course.price[:length], forecast_price[length:]])
    return replace(real, courses=[replace(course, price=price)], sold_mw=np.append(sold_mw, real.sold_mw[length:]))
