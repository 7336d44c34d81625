"""Drafts one auction's bid: builds the situation from now to beyond the day, and calls that market's drafter."""

import logging
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from forebay.arrays import Floats
from forebay.events import BidOutlook, Future, WeekPlan
from forebay.market.asking import marked_up
from forebay.market.curves import Points
from forebay.market.products import PRODUCTS
from forebay.model.grid import NEXT_DAY
from forebay.planning.knowledge import Knowledge, course_of
from forebay.planning.plan_events import listed
from forebay.planning.week import WaterCourse, plan_week
from forebay.problem.cascade import Cascade
from forebay.problem.schedule import Schedule
from forebay.problem.situation import Course, Situation
from forebay.run import Run
from forebay_bidding import day_ahead, reserves
from forebay_bidding.bid_day import BidDay
from forebay_bidding.bid_day import Draft as Draft
from forebay_bidding.intraday import intraday_curves, ladder_by_rule, ladder_by_solve
from forebay_bidding.plan_records import day_plan

if TYPE_CHECKING:
    from forebay.planning.planner import Planner

logger = logging.getLogger(__name__)

_TIME_LIMIT_S = 60


class Drafter:
    def __init__(self, run: Run) -> None:
        self._run, self.portfolio = run, run.portfolio
        self._cascade = Cascade(run.portfolio)

    def draft(self, outlook: BidOutlook, knowledge: Knowledge, *, solve: bool, now: int | None = None) -> Draft:
        """Drafts by optimisation if `solve` is set, and otherwise by rules that need no solver.

        It counts on the results that are known by round `now`, by default the outlook's.
        """
        run, products = self._run, self._run.calendar.products(outlook.market, outlook.day)
        first = min(max(outlook.step, run.first_step), products[0].start)
        steps = range(first, products[-1].stop + sum(NEXT_DAY))
        day = BidDay(outlook, products, steps, now, run.calendar.rules_on(outlook.day))
        situation = knowledge.situation(run, self._cascade, outlook, day.now, day.steps)
        # However cheap imbalance has been, and however control weighs it, a bid is planned to be delivered.
        situation = replace(situation, imbalance_floor=max(run.portfolio.strategy.imbalance_floor, 1))
        can_buy = self._cascade.has.pumps or len(self._cascade.batteries) > 0
        situation = replace(situation, firm=("short", "long") if can_buy else ("short",))
        situation = day.flat_within_blocks(situation)
        situation = reserves.with_open_reserves(day, situation, knowledge)
        week, trouble = self._week(outlook, knowledge) if solve else (None, None)
        if week:
            situation = WaterCourse.of(week).ending(self._cascade, situation, day.steps.stop)
        draft = _DRAFTERS[PRODUCTS[outlook.market].drafted_by](self, day, situation, knowledge, solve=solve)
        shown = week if draft.basis else None
        return replace(draft, week=shown, trouble=draft.trouble or trouble)

    def _week(self, outlook: BidOutlook, knowledge: Knowledge) -> tuple[WeekPlan | None, str | None]:
        if outlook.week is None:
            return None, None
        try:
            return plan_week(self._planner, self._run, knowledge, outlook, outlook.step, "bidding"), None
        except Exception as error:  # whatever the solver does, the bid can do without
            logger.info("the week-ahead plan for the bid of %s failed", outlook.day, exc_info=True)
            return None, f"values water at the next day's price alone, as the week-ahead plan failed: {error}"

    def _day_ahead(self, day: BidDay, situation: Situation, knowledge: Knowledge, *, solve: bool) -> Draft:
        if solve:
            draft = day_ahead.by_solve(self._planner, day, situation, knowledge, _TIME_LIMIT_S)
        else:
            draft = day_ahead.by_law(self._cascade, day, situation, knowledge)
        return day_ahead.less_trades_elsewhere(day, draft)

    def _reserve(self, day: BidDay, situation: Situation, knowledge: Knowledge, *, solve: bool) -> Draft:
        on_offer_mw = knowledge.energy_on_offer(self._run, day.outlook.market, day.now, day.steps)
        situation = reserves.beside_energy(day, situation, *on_offer_mw)
        if solve:
            points, plan = reserves.at_cost(self._planner, day, situation, knowledge, _TIME_LIMIT_S)
        else:
            points, plan = reserves.by_rule(self._cascade, day, situation), None
        if likely := day.outlook.likely_prices:
            points = [marked_up(curve, np.array(prices)) for curve, prices in zip(points, likely, strict=True)]
        return self._drafted(day, points, situation.all_reserves[day.outlook.market].price, plan)

    def _intraday(self, day: BidDay, situation: Situation, knowledge: Knowledge, *, solve: bool) -> Draft:
        cascade, outlook = self._cascade, day.outlook
        price = self._course(day, Future(price=outlook.prices[outlook.market], inflow_m3s={}, output_mw={})).price
        if solve:
            ladder = ladder_by_solve(self._planner, day, situation, price, _TIME_LIMIT_S)
        else:
            scheduled_m3s = knowledge.scheduled_m3s(cascade, day.steps[: day.lead + day.length])
            ladder = ladder_by_rule(cascade, day, situation, scheduled_m3s)
        on_offer_mw = knowledge.energy_on_offer(self._run, outlook.market, day.now, day.steps)
        return self._drafted(day, intraday_curves(cascade, day, situation, ladder, on_offer_mw), price, ladder.plan)

    def _drafted(self, day: BidDay, points: list[Points], price: Floats, schedule: Schedule | None) -> Draft:
        plan = day_plan(self._cascade, day, schedule) if schedule and self._run.settings.live else None
        return Draft(day.curves(points), listed(day.per_product(price)), plan=plan)

    def _by_product_rule(self, day: BidDay, situation: Situation, knowledge: Knowledge, *, solve: bool) -> Draft:
        market, portfolio = day.outlook.market, self.portfolio.model_copy(update={"market": day.rules})
        expected = self._course(day, Future(price=day.outlook.prices[market], inflow_m3s={}, output_mw={})).price
        prices = listed(day.per_product(expected))
        return Draft(
            day.curves([PRODUCTS[market].offer(portfolio, day.outlook.day, price) for price in prices]), prices
        )

    def _course(self, day: BidDay, future: Future) -> Course:
        return course_of(self._cascade, future, day.steps.start - day.outlook.step, len(day.steps))

    @cached_property
    def _planner(self) -> "Planner":
        """The planner is imported on first use, because the closed-form method needs no solver."""
        from forebay.planning.planner import Planner

        return Planner(self._run.portfolio)


_DRAFTERS = {
    "day-ahead": Drafter._day_ahead,
    "intraday": Drafter._intraday,
    "fcr": Drafter._reserve,
    "reserve": Drafter._reserve,
    "rule": Drafter._by_product_rule,
}
"""A product's `drafted_by` picks the method that drafts its bid."""
