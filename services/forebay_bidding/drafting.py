"""Drafts one day's bid: from now, through what is already sold, over the day and beyond its end."""

import logging
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from forebay import hydraulics
from forebay.arrays import Floats
from forebay.closed_form import plan_flows
from forebay.events import Basis, BidOutlook, Curve, Future, WeekPlan
from forebay.market.curves import Points, clear, price_limits, to_tick
from forebay.market.products import PRODUCTS
from forebay.planning.cascade import Cascade
from forebay.planning.explaining import listed, plant_plans
from forebay.planning.following import follow
from forebay.planning.grid import NEXT_DAY, Grid
from forebay.planning.knowledge import Knowledge, course_of, elsewhere_mw
from forebay.planning.schedule import Schedule
from forebay.planning.situation import Course, Situation
from forebay.planning.week import WaterCourse, plan_week
from forebay.run import Run
from forebay_bidding import reserves
from forebay_bidding.curves import energy_curve, fcr_curve, ladder_volumes, on_ticks
from forebay_bidding.day import BidDay
from forebay_bidding.intraday import intraday_curves, ladder_by_rule, ladder_by_solve
from forebay_bidding.ladder import DAY_AHEAD, climb
from forebay_bidding.offers import energy_offers

if TYPE_CHECKING:
    from forebay.planning.planner import Planner

logger = logging.getLogger(__name__)

_FCR_PRICE_SHARES = (1 / 16, 1 / 4, 1 / 2, 3 / 4, 1, 1.5, 2.5)
"""Of the expected price: the steps of an FCR offer."""
_RULE_FCR_SHARE = 0.8
_MOST_SCENARIO_CELLS = 8000
"""Scenarios x plants x periods. A larger bid is planned on the forecast alone."""
_TIME_LIMIT_S = 60


@dataclass(frozen=True)
class Draft:
    curves: list[Curve]
    expected_price: list[float]
    basis: Basis | None = None
    week: WeekPlan | None = None
    trouble: str | None = None
    """What its alarm says after "The bid for the day"."""


class Drafter:
    def __init__(self, run: Run) -> None:
        self._run, self.portfolio = run, run.portfolio
        self._cascade = Cascade(run.portfolio)

    def draft(self, outlook: BidOutlook, knowledge: Knowledge, *, solve: bool) -> Draft:
        """By optimisation, or else by the closed-form law, which needs no solver."""
        run, products = self._run, self._run.calendar.products(outlook.market, outlook.day)
        first = min(max(outlook.step, run.first_step), products[0].start)
        day = BidDay(outlook, products, range(first, products[-1].stop + sum(NEXT_DAY)))
        situation = knowledge.situation(run, self._cascade, outlook, outlook.step, day.steps)
        # However cheap imbalance has been, and however control weighs it, a bid is planned to be delivered.
        situation = replace(situation, imbalance_floor=max(run.portfolio.strategy.imbalance_floor, 1))
        situation = reserves.with_open_reserves(day, situation, knowledge)
        week, trouble = self._week(outlook, knowledge) if solve else (None, None)
        if week:
            situation = WaterCourse.of(week).ending(self._cascade, situation, day.steps.stop)
        draft = self._by_market(day, situation, knowledge, solve=solve)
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

    def _by_market(self, day: BidDay, situation: Situation, knowledge: Knowledge, *, solve: bool) -> Draft:
        drafted_by = PRODUCTS[day.outlook.market].drafted_by
        if drafted_by == "fcr":
            points = self._fcr_at_cost(day, situation) if solve else self._fcr_by_rule(day, situation)
            return Draft(day.curves(points), listed(day.per_product(situation.fcr_price)))
        if drafted_by == "reserve":
            return self._reserve(day, situation, knowledge, solve=solve)
        if drafted_by == "day-ahead":
            draft = (self._energy_by_solve if solve else self._energy_by_law)(day, situation, knowledge)
            return self._less_trades_elsewhere(day, draft)
        if drafted_by == "intraday":
            return self._intraday(day, situation, knowledge, solve=solve)
        return self._by_product_rule(day)

    def _reserve(self, day: BidDay, situation: Situation, knowledge: Knowledge, *, solve: bool) -> Draft:
        if solve:
            points = reserves.at_cost(self._planner, day, situation, knowledge)
        else:
            points = reserves.by_rule(self._cascade, day, situation)
        return Draft(day.curves(points), listed(day.per_product(situation.reserves[day.outlook.market].price)))

    def _intraday(self, day: BidDay, situation: Situation, knowledge: Knowledge, *, solve: bool) -> Draft:
        cascade, outlook = self._cascade, day.outlook
        price = self._course(day, Future(price=outlook.prices[outlook.market], inflow_m3s={}, output_mw={})).price
        if solve:
            ladder = ladder_by_solve(self._planner, day, situation, price, _TIME_LIMIT_S)
        else:
            scheduled_m3s = knowledge.scheduled_m3s(cascade, day.steps[: day.lead + day.length])
            ladder = ladder_by_rule(cascade, day, situation, scheduled_m3s)
        return Draft(day.curves(intraday_curves(cascade, day, situation, ladder)), listed(day.per_product(price)))

    def _by_product_rule(self, day: BidDay) -> Draft:
        market, portfolio = day.outlook.market, self._run.portfolio
        expected = self._course(day, Future(price=day.outlook.prices[market], inflow_m3s={}, output_mw={})).price
        prices = listed(day.per_product(expected))
        return Draft(
            day.curves([PRODUCTS[market].offer(portfolio, day.outlook.day, price) for price in prices]), prices
        )

    def _less_trades_elsewhere(self, day: BidDay, draft: Draft) -> Draft:
        """What is already sold elsewhere is not sold again: where the plants would not make it, the bid buys it."""
        sold_mw, tick = day.per_product(elsewhere_mw(day.outlook, day.steps)), self._run.portfolio.market.volume_tick_mw
        points = [
            [(price, to_tick(mw - to_tick(float(sold), tick), tick)) for price, mw in curve.points]
            for curve, sold in zip(draft.curves, sold_mw, strict=True)
        ]
        return replace(draft, curves=day.curves(points))

    def _fcr_at_cost(self, day: BidDay, situation: Situation) -> list[Points]:
        """Plan at rising FCR prices: each MW is then offered where it starts to beat what it displaces."""
        from forebay.planning.planner import Goal

        grid, numbers = day.grid(4)
        goal = Goal(
            fcr_products=numbers,
            time_limit_s=_TIME_LIMIT_S,
            relaxed=not (self._cascade.has_units or self._cascade.has_pumps),
        )
        expected = float(day.per_product(situation.fcr_price).mean())
        reference = max(expected, 0.1 * float(np.abs(situation.courses[0].price).mean()), 0.16)
        prices, wanted = [], []
        for share in _FCR_PRICE_SHARES:
            price = situation.fcr_price.copy()
            price[day.lead : day.lead + day.length] = share * reference
            prices.append(share * reference)
            wanted.append(self._planner.plan(grid, replace(situation, fcr_price=price), goal).fcr_offer_mw)
            if wanted[-1].min() + 1e-4 >= np.floor(self._cascade.most_reserve_mw(day.outlook.market)):
                break
        return [fcr_curve(prices, block) for block in np.array(wanted).T]

    def _fcr_by_rule(self, day: BidDay, situation: Situation) -> list[Points]:
        """Most of the room that the plants would have if they passed on their inflow."""
        cascade = self._cascade
        bounds = (situation.limits or cascade.own_limits).approach
        flow = cascade.natural_m3s(situation.courses[0].inflow_m3s) - bounds.spill_min_m3s
        floor = np.maximum(bounds.flow_min_m3s, cascade.unit_min_m3s * cascade.unit_count)
        top = np.minimum(cascade.flow_max_m3s * situation.available_share, bounds.flow_max_m3s)
        room = np.minimum(flow - floor, top - flow).clip(0)
        total = np.minimum(_RULE_FCR_SHARE * room * cascade.mw_per_m3s, cascade.fcr_max_mw).sum(axis=0)
        total = (total - np.maximum(situation.room_sold_mw("up"), situation.room_sold_mw("down"))).clip(0)
        return [fcr_curve([0.0], np.array([mw])) for mw in day.per_product(total, np.minimum)]

    def _energy_by_solve(self, day: BidDay, situation: Situation, knowledge: Knowledge) -> Draft:
        from forebay.planning.planner import Goal

        grid, numbers = day.grid(len(day.products[0]))
        schedule = self._planner.plan(grid, situation, Goal(search_barrages=True, time_limit_s=_TIME_LIMIT_S))
        periods = range(numbers.index(0), numbers.index(0) + len(day.products))
        if self._cascade.plants and day.outlook.week is None:  # there is no water value to follow
            draft = self._as_planned(day, situation, schedule, periods, schedule.power_mw.sum(axis=0)[periods])
        else:
            draft = self._on_rungs(day, situation, schedule, periods)
        if not schedule.stopped_early:
            return draft
        by_law = self._energy_by_law(day, situation, knowledge)
        if self._worth(by_law, situation) > self._worth(draft, situation):
            return replace(by_law, trouble="comes from the safe rule: the solver ran out of time with a worse plan")
        return replace(draft, trouble="may not be the best: the solver ran out of time")

    def _on_rungs(self, day: BidDay, situation: Situation, schedule: Schedule, periods: range) -> Draft:
        rules, course = self._run.portfolio.market, situation.courses[0]
        ladder = climb(self._planner, day, situation, schedule, DAY_AHEAD)
        stored_mw = ladder.stored_mw + self._caution_mw(day, situation, schedule, periods)[:, None]
        points = [
            on_ticks(*ladder_volumes(price_limits(rules, day.outlook.day), *product), rules.volume_tick_mw)
            for product in zip(ladder.price, stored_mw, day.per_product(course.renewable_mw), strict=True)
        ]
        return Draft(day.curves(points), listed(day.per_product(course.price)), self._basis(day, schedule, periods))

    def _caution_mw(self, day: BidDay, situation: Situation, schedule: Schedule, periods: range) -> Floats:
        """How much less a risk-averse bid sells in each product: one volume for all scenarios, against the plan's."""
        from forebay.planning.planner import Goal

        grid, numbers = day.grid(len(day.products[0]))
        cells = len(day.outlook.scenarios) * len(self._cascade.plants) * len(grid)
        if not (self._run.portfolio.strategy.risk_aversion and day.outlook.scenarios and cells <= _MOST_SCENARIO_CELLS):
            return np.zeros(len(periods))
        weighed = replace(situation, courses=[self._course(day, future) for future in day.outlook.scenarios])
        if self._cascade.has_units:
            # Units cannot run in part, so the forecast decides which of them run, and the scenarios how hard.
            weighed = replace(weighed, units_on=grid.by_step(schedule.units_on.round()))
        offer_mw = self._planner.plan(grid, weighed, Goal(energy_products=numbers, time_limit_s=_TIME_LIMIT_S)).offer_mw
        planned_mw = schedule.injected_mw[periods]
        # The day as a whole is sold more cautiously, in proportion: no product sells more than the plan makes.
        selling_mw = planned_mw.clip(0)
        held_back = max(planned_mw.sum() - offer_mw.sum(), 0) / max(selling_mw.sum(), 1e-12)
        return np.asarray(-min(held_back, 1) * selling_mw)

    def _worth(self, draft: Draft, situation: Situation) -> float:
        """A day-ahead draft's sales at the expected prices, and the water that its day leaves."""
        assert draft.basis is not None
        rules, plans = self._run.portfolio.market, draft.basis.plants
        sales = sum(
            clear(rules, "energy", curve.points, price) * price * (curve.end - curve.start).total_seconds() / 3600
            for curve, price in zip(draft.curves, draft.expected_price, strict=True)
        )
        left_m3 = [hydraulics.volume_m3(plant, plans[plant.name].level_m[-1]) for plant in self._cascade.plants]
        return sales + float(situation.end_value.travelling_per_m3 @ left_m3)

    def _energy_by_law(self, day: BidDay, situation: Situation, knowledge: Knowledge) -> Draft:
        cascade, midnight = self._cascade, situation
        if day.lead:
            today = follow(cascade, situation, knowledge.scheduled_m3s(cascade, day.steps[: day.lead]))
            midnight = situation.after(day.lead, today.river_at(cascade, situation.river, day.lead))
        flows = np.zeros((0, day.length))
        if cascade.plants:
            flows = plan_flows(cascade.portfolio, midnight.river, midnight.courses[0], midnight.available_share)
        by_product = Grid(tuple(len(product) for product in day.products))
        schedule = follow(cascade, midnight, by_product.by_step(by_product.mean(flows)))
        hydro_mw = by_product.mean(schedule.power_mw.sum(axis=0))
        return self._as_planned(day, situation, schedule, range(day.length), hydro_mw)

    def _as_planned(
        self, day: BidDay, situation: Situation, schedule: Schedule, periods: range, hydro_mw: Floats
    ) -> Draft:
        """Sells the plan's volumes at any ordinary price."""
        offers = energy_offers(self._cascade, day, situation, situation.courses, schedule, periods, hydro_mw)
        points = [energy_curve(self._run.portfolio.market, day.outlook.day, offer) for offer in offers]
        expected_price = listed(np.array([offer.price for offer in offers]))
        return Draft(day.curves(points), expected_price, self._basis(day, schedule, periods))

    def _basis(self, day: BidDay, schedule: Schedule, periods: range) -> Basis:
        future, skip = day.outlook.expected, day.products[0].start - day.outlook.step
        return Basis(
            period_steps=list(schedule.grid.lengths[periods.start : periods.stop]),
            plants=plant_plans(self._cascade, schedule, periods),
            renewable_mw=listed(schedule.renewable_mw[periods]),
            expected=Future(
                price=future.price[skip:],
                inflow_m3s={name: values[skip:] for name, values in future.inflow_m3s.items()},
                output_mw={name: values[skip:] for name, values in future.output_mw.items()},
            ),
            uncertainty=day.outlook.uncertainty,
        )

    def _course(self, day: BidDay, future: Future) -> Course:
        return course_of(self._cascade, future, day.steps.start - day.outlook.step, len(day.steps))

    @cached_property
    def _planner(self) -> "Planner":
        """Imported late: the closed-form method needs no solver."""
        from forebay.planning.planner import Planner

        return Planner(self._run.portfolio)
