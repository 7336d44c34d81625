"""Drafts the day-ahead energy bid."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from forebay import hydraulics
from forebay.arrays import Floats
from forebay.closed_form import plan_flows
from forebay.events import Basis, Future
from forebay.market.curves import Points, price_limits, to_tick
from forebay.market.products import PRODUCTS
from forebay.model.grid import Grid
from forebay.model.solution import SolveError
from forebay.planning.knowledge import Knowledge, course_of, elsewhere_mw
from forebay.planning.plan_events import battery_plans, listed, plant_plans
from forebay.planning.safe_rule import follow
from forebay.problem.cascade import Cascade
from forebay.problem.schedule import Schedule
from forebay.problem.situation import Situation
from forebay.steps import STEP_H
from forebay_bidding.bid_day import BidDay, Draft, offered_periods
from forebay_bidding.curves import energy_curve, ladder_volumes, on_ticks
from forebay_bidding.energy_offers import energy_offers
from forebay_bidding.finished_plans import finished
from forebay_bidding.price_ladder import DAY_AHEAD, Ladder, climb

if TYPE_CHECKING:
    from forebay.planning.planner import Planner

_MOST_SCENARIO_CELLS = 8000
"""A bid with more scenarios times plants times periods than this is planned without risk aversion."""


def by_solve(planner: "Planner", day: BidDay, situation: Situation, knowledge: Knowledge, time_limit_s: float) -> Draft:
    """Drafts the bid with the solver. If the search runs out of time, the safe rule's draft is taken if it is
    better.
    """
    from forebay.planning.planner import Goal

    cascade, (grid, numbers) = planner.cascade, day.grid(len(day.products[0]))
    periods = offered_periods(numbers)
    goal = Goal(search_barrages=True, station_periods=periods, time_limit_s=time_limit_s)
    schedule = planner.plan(grid, situation, goal)
    draft = _around(planner, day, situation, schedule, periods, time_limit_s)
    if not schedule.stopped_early:
        return draft
    safe = by_law(cascade, day, situation, knowledge)
    if _worth(cascade, day, safe, situation) > _worth(cascade, day, draft, situation):
        return replace(safe, trouble="comes from the safe rule: the solver ran out of time with a worse plan")
    return replace(draft, trouble="may not be the best: the solver ran out of time")


def _around(
    planner: "Planner", day: BidDay, situation: Situation, plan: Schedule, periods: range, time_limit_s: float
) -> Draft:
    """Drafts curves that follow the water value around this plan, or sells its own volumes if there is no
    such value.
    """
    cascade, hydro_mw = planner.cascade, plan.power_mw.sum(axis=0)[periods]
    if cascade.plants and day.outlook.week is None:
        return _as_planned(cascade, day, situation, plan, periods, hydro_mw)
    try:
        ladder = climb(planner, day, situation, plan, DAY_AHEAD)
        held_back = _held_back(planner, day, situation, plan, time_limit_s)
    except SolveError as error:
        trouble = f"does not follow the price, as a plan for another price or scenario failed: {error}"
        return replace(_as_planned(cascade, day, situation, plan, periods, hydro_mw), trouble=trouble)
    curves = day.curves(_on_rungs(day, situation, ladder, held_back))
    return Draft(curves, listed(day.per_product(situation.courses[0].price)), _basis(cascade, day, plan, periods))


def _on_rungs(day: BidDay, situation: Situation, ladder: Ladder, held_back: float) -> list[Points]:
    curves, renewable_mw = [], ladder.wind_mw(day, situation)
    for product in zip(ladder.price, ladder.stored_mw, renewable_mw, strict=True):
        prices, volumes_mw = ladder_volumes(
            price_limits(day.rules, day.outlook.day), *product, in_steps=ladder.in_steps
        )
        curves.append(on_ticks(prices, volumes_mw - held_back * volumes_mw.clip(0), day.rules.volume_tick_mw))
    return curves


def _held_back(planner: "Planner", day: BidDay, situation: Situation, plan: Schedule, time_limit_s: float) -> float:
    """The share of the plan's sales that risk aversion gives up, when one sale has to serve in all scenarios."""
    from forebay.planning.planner import Goal

    cascade, (grid, numbers), futures = planner.cascade, day.grid(len(day.products[0])), day.outlook.scenarios
    cells = len(futures) * len(cascade.plants) * len(grid)
    if not (cascade.portfolio.strategy.risk_aversion and futures and cells <= _MOST_SCENARIO_CELLS):
        return 0
    skip = day.steps.start - day.outlook.step
    weighed = replace(situation, courses=[course_of(cascade, future, skip, len(day.steps)) for future in futures])
    if cascade.has.units:
        # Units cannot run in part, so the forecast decides which of them run, and the scenarios how hard.
        weighed = replace(weighed, units_on=grid.by_step(plan.units_on.round()))
    offer_mw = finished(planner.plan(grid, weighed, Goal(energy_products=numbers, time_limit_s=time_limit_s))).offer_mw
    planned_mw = plan.injected_mw[np.array(numbers) >= 0]
    return float(np.clip((planned_mw.sum() - offer_mw.sum()) / max(planned_mw.clip(0).sum(), 1e-12), 0, 1))


def _worth(cascade: Cascade, day: BidDay, draft: Draft, situation: Situation) -> float:
    """A day-ahead draft's sales at the expected prices, and the water that its day leaves."""
    assert draft.basis is not None
    product, plans = PRODUCTS[day.outlook.market], draft.basis.plants
    sales = sum(
        product.clear(day.rules, curve.points, price) * price * len(block) * STEP_H
        for block, curve, price in zip(day.products, draft.curves, draft.expected_price, strict=True)
    )
    left_m3 = [hydraulics.volume_m3(plant, plans[plant.name].level_m[-1]) for plant in cascade.plants]
    return sales + float(situation.end_value.travelling_per_m3 @ left_m3)


def by_law(cascade: Cascade, day: BidDay, situation: Situation, knowledge: Knowledge) -> Draft:
    """Drafts the bid without a solver, from the closed-form law's flows as the safe rule would run them."""
    midnight = situation
    if day.lead:
        today = follow(cascade, situation, knowledge.scheduled_m3s(cascade, day.steps[: day.lead]))
        midnight = situation.after(day.lead, today.river_at(cascade, situation.river, day.lead))
    flows = np.zeros((0, day.length))
    if cascade.plants:
        flows = plan_flows(cascade.portfolio, midnight.river, midnight.courses[0], midnight.available_share)
    by_product = Grid(tuple(len(product) for product in day.products))
    schedule = follow(cascade, midnight, by_product.by_step(by_product.mean(flows)))
    hydro_mw = by_product.mean(schedule.power_mw.sum(axis=0))
    return _as_planned(cascade, day, situation, schedule, range(day.length), hydro_mw)


def _as_planned(
    cascade: Cascade, day: BidDay, situation: Situation, schedule: Schedule, periods: range, hydro_mw: Floats
) -> Draft:
    """Sells the plan's volumes at any ordinary price."""
    offers = energy_offers(cascade, day, situation, situation.courses, schedule, periods, hydro_mw)
    points = [energy_curve(day.rules, day.outlook.day, offer) for offer in offers]
    expected_price = listed(np.array([offer.price for offer in offers]))
    return Draft(day.curves(points), expected_price, _basis(cascade, day, schedule, periods))


def _basis(cascade: Cascade, day: BidDay, schedule: Schedule, periods: range) -> Basis:
    future, skip = day.outlook.expected, day.products[0].start - day.outlook.step
    return Basis(
        period_steps=list(schedule.grid.lengths[periods.start : periods.stop]),
        plants=plant_plans(cascade, schedule, periods),
        batteries=battery_plans(cascade, schedule, periods),
        renewable_mw=listed(schedule.renewable_mw[periods]),
        expected=Future(
            price=future.price[skip:],
            inflow_m3s={name: values[skip:] for name, values in future.inflow_m3s.items()},
            output_mw={name: values[skip:] for name, values in future.output_mw.items()},
        ),
        uncertainty=day.outlook.uncertainty,
    )


def less_trades_elsewhere(day: BidDay, draft: Draft) -> Draft:
    """Takes what is already sold elsewhere off each curve. Where the assets would not make it, the bid buys it back."""
    sold_mw, tick = day.per_product(elsewhere_mw(day.outlook, day.steps)), day.rules.volume_tick_mw
    points = [
        [(price, to_tick(mw - to_tick(float(sold), tick), tick)) for price, mw in curve.points]
        for curve, sold in zip(draft.curves, sold_mw, strict=True)
    ]
    return replace(draft, curves=day.curves(points))
