"""Drafts one day's bid: from now, through what is already sold, over the day and beyond its end."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from forebay.arrays import Floats
from forebay.closed_form import plan_flows
from forebay.events import Basis, BidOutlook, Curve, Future
from forebay.market.curves import Points
from forebay.planning.cascade import Cascade
from forebay.planning.explaining import listed, plant_plans
from forebay.planning.following import follow
from forebay.planning.grid import NEXT_DAY, Grid, cut
from forebay.planning.knowledge import Knowledge, course_of
from forebay.planning.schedule import Schedule
from forebay.planning.situation import Course, Situation
from forebay.run import Run
from forebay.steps import time_of
from forebay_bidding.curves import EnergyOffer, energy_curve, fcr_curve

if TYPE_CHECKING:
    from forebay.planning.planner import Planner

_BEFORE_PERIOD_STEPS = 8
_FCR_PRICE_SHARES = (1 / 16, 1 / 4, 1 / 2, 3 / 4, 1, 1.5, 2.5)
"""Of the expected price: the steps of an FCR offer."""
_RETREAT_SHARE = 0.1
"""Of the day's mean price: how far below 0 the price falls before the plants sell only what they must."""
_RULE_FCR_SHARE = 0.8
_MOST_SCENARIO_CELLS = 8000
"""Scenarios x plants x periods. A larger bid is planned on the forecast alone."""
_TIME_LIMIT_S = 60


@dataclass(frozen=True)
class Draft:
    curves: list[Curve]
    expected_price: list[float]
    basis: Basis | None = None


@dataclass(frozen=True)
class _Day:
    """The day to bid for, within the situation."""

    outlook: BidOutlook
    products: list[range]
    steps: range
    """The whole situation's."""

    @property
    def lead(self) -> int:
        return self.products[0].start - self.steps.start

    @property
    def length(self) -> int:
        return self.products[-1].stop - self.products[0].start

    def per_product(self, by_step: Floats, how: np.ufunc | None = None) -> Floats:
        """The mean, or another reduction, along the last axis."""
        starts = [product.start - self.products[0].start for product in self.products]
        values = by_step[..., self.lead : self.lead + self.length]
        reduced = (how or np.add).reduceat(values, starts, axis=-1)
        return np.asarray(reduced if how else reduced / [len(product) for product in self.products])

    def curves(self, points: list[Points]) -> list[Curve]:
        return [
            Curve(start=time_of(product.start), end=time_of(product.stop), points=curve)
            for product, curve in zip(self.products, points, strict=True)
        ]


class Drafter:
    def __init__(self, run: Run) -> None:
        self._run = run
        self._cascade = Cascade(run.portfolio)

    def draft(self, outlook: BidOutlook, knowledge: Knowledge, *, solve: bool) -> Draft:
        """By optimisation, or else by the closed-form law, which needs no solver."""
        run, products = self._run, self._run.calendar.products(outlook.market, outlook.day)
        first = min(max(outlook.step, run.first_step), products[0].start)
        day = _Day(outlook, products, range(first, products[-1].stop + sum(NEXT_DAY)))
        situation = knowledge.situation(run, self._cascade, outlook, outlook.step, day.steps)
        if outlook.fcr_price:
            expected = self._course(day, Future(price=outlook.fcr_price, inflow_m3s={}, output_mw={})).price
            situation = replace(
                situation, fcr_price=np.where(np.isnan(situation.fcr_sold_mw), expected, situation.fcr_price)
            )
        if outlook.market == "fcr":
            points = self._fcr_at_cost(day, situation) if solve else self._fcr_by_rule(day, situation)
            return Draft(day.curves(points), listed(day.per_product(situation.fcr_price)))
        return self._energy_by_solve(day, situation) if solve else self._energy_by_law(day, situation, knowledge)

    def _fcr_at_cost(self, day: _Day, situation: Situation) -> list[Points]:
        """Plan at rising FCR prices: each MW is then offered where it starts to beat what it displaces."""
        from forebay.planning.planner import Goal

        grid, numbers = _grid(day, 4)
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
            if wanted[-1].min() + 1e-4 >= np.floor(self._cascade.fcr_max_mw.sum()):
                break
        return [fcr_curve(prices, block) for block in np.array(wanted).T]

    def _fcr_by_rule(self, day: _Day, situation: Situation) -> list[Points]:
        """Most of the room that the plants would have if they passed on their inflow."""
        cascade = self._cascade
        flow = cascade.natural_m3s(situation.courses[0].inflow_m3s) - cascade.spill_min_m3s
        floor = np.maximum(cascade.flow_min_m3s, cascade.unit_min_m3s * cascade.unit_count)
        room = np.minimum(flow - floor, cascade.flow_max_m3s * situation.available_share - flow).clip(0)
        total = np.minimum(_RULE_FCR_SHARE * room * cascade.mw_per_m3s, cascade.fcr_max_mw).sum(axis=0)
        return [fcr_curve([0.0], np.array([mw])) for mw in day.per_product(total, np.minimum)]

    def _energy_by_solve(self, day: _Day, situation: Situation) -> Draft:
        from forebay.planning.planner import Goal

        grid, numbers = _grid(day, len(day.products[0]))
        cells = len(day.outlook.scenarios) * len(self._cascade.plants) * len(grid)
        weighs = bool(day.outlook.scenarios) and cells <= _MOST_SCENARIO_CELLS
        goal = Goal(energy_products=numbers, search_barrages=not weighs, time_limit_s=_TIME_LIMIT_S)
        weighed = situation
        if weighs:
            weighed = replace(situation, courses=[self._course(day, future) for future in day.outlook.scenarios])
            if self._cascade.has_units:
                # Units cannot run in part, so the forecast decides which of them run, and the scenarios how hard.
                weighed = replace(
                    weighed, units_on=grid.by_step(self._planner.plan(grid, situation, goal).units_on.round())
                )
        schedule = self._planner.plan(grid, weighed, goal)
        first = numbers.index(0)
        periods = range(first, first + len(day.products))
        hydro_mw = schedule.offer_mw - schedule.renewable_mw[periods]
        return self._energy_draft(day, situation, weighed, schedule, periods, hydro_mw)

    def _energy_by_law(self, day: _Day, situation: Situation, knowledge: Knowledge) -> Draft:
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
        return self._energy_draft(day, situation, situation, schedule, range(day.length), hydro_mw)

    def _energy_draft(
        self, day: _Day, expected: Situation, weighed: Situation, schedule: Schedule, periods: range, hydro_mw: Floats
    ) -> Draft:
        cascade, course = self._cascade, expected.courses[0]
        prices = day.per_product(np.array([c.price for c in weighed.courses]))
        fcr_mw = np.nan_to_num(expected.fcr_sold_mw)
        top_m3s = cascade.flow_max_m3s * expected.available_share
        pump_mw = (cascade.pump_max_m3s * cascade.pump_mw_per_m3s * expected.available_share).sum(axis=0)
        least_mw = (np.minimum(cascade.flow_min_m3s, top_m3s) * cascade.mw_per_m3s).sum(axis=0) + fcr_mw - pump_mw
        rated_mw = np.array([plant.power_max_mw for plant in cascade.plants]) @ expected.available_share
        columns = {
            "price": prices.mean(axis=0),
            "hydro_mw": hydro_mw,
            "mw_per_price": schedule.offer_mw_per_price.clip(0) if len(prices) > 1 else 0 * hydro_mw,
            "lowest_price": prices.min(axis=0),
            "highest_price": prices.max(axis=0),
            "least_mw": np.minimum(day.per_product(least_mw), hydro_mw),
            "most_mw": day.per_product(np.maximum(rated_mw - fcr_mw, 0)),
            "renewable_mw": day.per_product(course.renewable_mw),
        }
        retreat_price = -_RETREAT_SHARE * float(np.abs(prices).mean())
        offers = [
            EnergyOffer(**{name: float(values[k]) for name, values in columns.items()}, retreat_price=retreat_price)
            for k in range(len(day.products))
        ]
        points = [energy_curve(cascade.portfolio.market, day.outlook.day, offer) for offer in offers]
        return Draft(day.curves(points), listed(columns["price"]), self._basis(day, schedule, periods))

    def _basis(self, day: _Day, schedule: Schedule, periods: range) -> Basis:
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

    def _course(self, day: _Day, future: Future) -> Course:
        return course_of(self._cascade, future, day.steps.start - day.outlook.step, len(day.steps))

    @cached_property
    def _planner(self) -> "Planner":
        """Imported late: the closed-form method needs no solver."""
        from forebay.planning.planner import Planner

        return Planner(self._run.portfolio)


def _grid(day: _Day, period_steps: int) -> tuple[Grid, tuple[int, ...]]:
    """The periods, and the number of the product that each belongs to."""
    before = cut(day.lead, _BEFORE_PERIOD_STEPS)
    within = [cut(len(product), period_steps) for product in day.products]
    numbers = [number for number, lengths in enumerate(within) for _ in lengths]
    lengths = (*before, *(length for lengths in within for length in lengths), *NEXT_DAY)
    return Grid(lengths), (*[-1] * len(before), *numbers, *[-1] * len(NEXT_DAY))
