"""Plans the day of delivery again at lower and higher prices. The plans' volumes are the rungs of each curve.

A plant with storage is thus off below its water value and full above it, as far as its water lasts and the river below
can take it: each rung is a day that could be run, and products that clear on different rungs lie between two such days.
"""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from forebay.arrays import Bools, Floats
from forebay.model.grid import NEXT_DAY, Grid
from forebay.problem.goal import Goal
from forebay.problem.schedule import Schedule
from forebay.problem.situation import Situation
from forebay_bidding.bid_day import BidDay
from forebay_bidding.finished_plans import finished

if TYPE_CHECKING:
    from forebay.planning.planner import Planner

_CARRY_OVER = 0.5
"""The share of a day's surprise that the next day is expected to keep, as the price forecast finds it to."""
_LOWEST_CUT = 0.98
_RETREAT_SHARE = 0.1
"""The lowest rung lies this share of the day's mean price below 0. There the plants sell only what they must."""
_NOISE_SHARE = 0.02
_TIME_LIMIT_S = 20


@dataclass(frozen=True)
class Spacing:
    """Where a ladder's rungs lie. They are closest where most auctions clear; the figures are assumed."""

    rises: tuple[float, ...]
    """Each higher rung adds this many times the day's mean price to every product."""
    cuts: tuple[float, ...]
    """Each lower rung cuts this share off each product's own price, so that all near 0 together. Two around 0
    follow.
    """


DAY_AHEAD = Spacing(rises=(0.08, 0.17, 0.3, 0.5, 0.8, 1.5, 4), cuts=(0.1, 0.2, 0.32, 0.45, 0.65))
INTRADAY = Spacing(rises=(0.12, 0.3, 0.7, 2), cuts=(0.15, 0.4))


@dataclass(frozen=True, eq=False)
class Ladder:
    """Prices and volumes, with a row for each product and a column for each rung. Neither falls along a row."""

    price: Floats
    stored_mw: Floats
    """The power of plants and batteries, with any wind and solar that an import limit needs beside them."""
    plan: Schedule
    """The plan at the expected prices."""
    reach_mw: tuple[Floats, Floats] | None = None
    """Beside a position: the least that can be injected by purchases alone, and the most by sales alone."""
    in_steps: bool = False
    """Whether a curve jumps from rung to rung, as a station may have no good operating point between them."""
    renewable_mw: Floats | None = None
    """The further wind and solar that the grid connections let through on each rung. None stands for all there is."""

    def wind_mw(self, day: BidDay, situation: Situation) -> Floats:
        """Returns what wind and solar add to each product from a price of 0 up: one value, or one for each rung."""
        return day.per_product(situation.courses[0].renewable_mw) if self.renewable_mw is None else self.renewable_mw


@dataclass(frozen=True, eq=False)
class _Rung:
    """One plan of the day: each product's price, all that it injects, and the `ends_mw` of its plan."""

    price: Floats
    injected_mw: Floats
    stored_mw: Floats
    uncurtailed_mw: Floats


def climb(planner: "Planner", day: BidDay, situation: Situation, plan: Schedule, spacing: Spacing) -> Ladder:
    """Builds the ladder around `plan`, which has a period for each product. The time before them stays as planned.

    Each rung sells no less than the one below it in any product, so none gives up a purchase that a sale rests on.
    Raises SolveError if a rung has no plan in time.
    """
    products = Grid(tuple(len(product) for product in day.products))
    start = situation
    if day.lead:
        river = plan.river_at(planner.cascade, situation.river, day.lead)
        # The plan has only a long period's mean flow before the day. No ramp binds to that, as if it were one step's.
        start = situation.after(day.lead, replace(river, turbine_m3s=np.full_like(river.turbine_m3s, np.nan)))
    expected = start.courses[0].price
    lower_prices, higher_prices = _shifted_prices(expected, day.length, spacing)

    middle = _Rung(products.mean(expected), *_volumes(plan, products))
    lower = _rungs(planner, start, products, middle, lower_prices, rising=False)
    higher = _rungs(planner, start, products, middle, higher_prices, rising=True)

    reach_mw = None
    if start.leeway_mw is not None and not np.isnan(start.sold_mw[: day.length]).any():
        reach_mw = (
            _one_way_mw(planner, start, products, lower[-1], lower_prices[-1], rising=False),
            _one_way_mw(planner, start, products, higher[-1], higher_prices[-1], rising=True),
        )

    rungs = [*reversed(lower), middle, *higher]
    return Ladder(
        price=np.array([rung.price for rung in rungs]).T,
        stored_mw=np.array([rung.stored_mw for rung in rungs]).T,
        plan=plan,
        reach_mw=reach_mw,
        renewable_mw=None
        if plan.renewable_reach_mw is None
        else np.array([rung.uncurtailed_mw - rung.stored_mw for rung in rungs]).T,
        in_steps=planner.cascade.has.stations,
    )


def ends_mw(schedule: Schedule) -> tuple[Floats, Floats]:
    """Returns what a schedule would inject with wind and solar curtailed all they can be, and as little as they can.

    Without grid connections only the first is needed, as the second then adds all that is available.
    """
    stored_mw, reach_mw = schedule.injected_mw - schedule.renewable_mw, schedule.renewable_reach_mw
    return (stored_mw, stored_mw) if reach_mw is None else (stored_mw + reach_mw[0], stored_mw + reach_mw[1])


def _shifted_prices(expected: Floats, day_steps: int, spacing: Spacing) -> tuple[list[Floats], list[Floats]]:
    """Returns the prices by step of the rungs below and above the expected ones, each list with the nearest first."""
    mean_price = max(float(np.abs(expected[:day_steps]).mean()), 1)
    cuts = [-cut * expected.clip(0) for cut in (*spacing.cuts, _LOWEST_CUT)]
    cuts.append(cuts[-1] - _RETREAT_SHARE * mean_price)
    rises = [rise * mean_price for rise in spacing.rises]
    lasting = np.where(np.arange(len(expected)) < day_steps, 1, _CARRY_OVER)
    return [expected + cut * lasting for cut in cuts], [expected + rise * lasting for rise in rises]


def _rungs(
    planner: "Planner", start: Situation, products: Grid, middle: _Rung, prices: list[Floats], *, rising: bool
) -> list[_Rung]:
    """Plans the day at each of these prices in turn. No product's sale may move back towards that of `middle`."""
    least_mw, most_mw = _sale_limits(start, products, 2 * planner.cascade.scale.power_mw)
    further = np.maximum if rising else np.minimum
    rungs, last = [], middle
    for price in prices:
        reached_mw = last.injected_mw.clip(least_mw, most_mw)
        low_mw, high_mw = (reached_mw, most_mw) if rising else (least_mw, reached_mw)
        before_mw = np.array([last.injected_mw, last.stored_mw, last.uncurtailed_mw])
        planned_mw = np.array(_plan_between(planner, start, products, price, low_mw, high_mw))
        if rising and planner.cascade.has.stations:
            planned_mw = np.where(
                _unbacked_rises(planned_mw[1] - last.stored_mw, products.hours), before_mw, planned_mw
            )
        last = _Rung(products.mean(price), *further(before_mw, planned_mw))
        rungs.append(last)
    return rungs


def _unbacked_rises(rise_mw: Floats, hours: Floats) -> Bools:
    """Marks the smallest rises of a rung that make up for its falls.

    Whole units can make a plan sell less in a product than the rung below. The curve cannot follow it down, so the
    water which that saved is not there for the rises.
    """
    order = np.argsort(rise_mw)
    is_unbacked = np.zeros(len(order), dtype=bool)
    is_unbacked[order[1:]] = np.cumsum((rise_mw * hours)[order])[:-1] < -_NOISE_SHARE * np.abs(rise_mw).max()
    return is_unbacked


def _one_way_mw(
    planner: "Planner", start: Situation, products: Grid, outermost: _Rung, price: Floats, *, rising: bool
) -> Floats:
    """Returns how far the position can go towards the outermost rung if no product trades the other way.

    A limit price can keep any purchase from clearing, so no sale may rest on one; and likewise the reverse.
    """
    position_mw = products.mean(start.sold_mw)
    wanted_mw = outermost.injected_mw.clip(*_sale_limits(start, products, np.inf))
    if (wanted_mw >= position_mw if rising else wanted_mw <= position_mw).all():
        return outermost.injected_mw
    ends_mw = np.maximum(wanted_mw, position_mw) if rising else np.minimum(wanted_mw, position_mw)
    low_mw, high_mw = np.minimum(ends_mw, position_mw), np.maximum(ends_mw, position_mw)
    return _plan_between(planner, start, products, price, low_mw, high_mw)[0].clip(low_mw, high_mw)


def _plan_between(
    planner: "Planner", start: Situation, products: Grid, price: Floats, low_mw: Floats, high_mw: Floats
) -> tuple[Floats, Floats, Floats]:
    """Plans the day at these prices, with each product's sale between these limits. Returns its `_volumes`."""
    goal = Goal(exact_periods=1, exact_batteries=True, station_periods=range(len(products)), time_limit_s=_TIME_LIMIT_S)
    at_this_price = replace(start, courses=[replace(start.courses[0], price=price)], firm=("short", "long"))
    situation = _selling_between(at_this_price, products, low_mw, high_mw)
    return _volumes(finished(planner.plan(Grid((*products.lengths, *NEXT_DAY)), situation, goal)), products)


def _volumes(schedule: Schedule, products: Grid) -> tuple[Floats, Floats, Floats]:
    """Returns all that a schedule injects in each product, and its two `ends_mw` there."""
    periods = slice(-len(products) - len(NEXT_DAY), -len(NEXT_DAY))
    stored_mw, uncurtailed_mw = ends_mw(schedule)
    return schedule.injected_mw[periods], stored_mw[periods], uncurtailed_mw[periods]


def _sale_limits(situation: Situation, products: Grid, unlimited_mw: float) -> tuple[Floats, Floats]:
    """The least and the most that each product's position can become."""
    if situation.leeway_mw is None:
        return np.full(len(products), -unlimited_mw), np.full(len(products), unlimited_mw)
    sold_mw, leeway_mw = products.mean(situation.sold_mw), products.mean(situation.leeway_mw)
    return sold_mw - leeway_mw, sold_mw + leeway_mw


def _selling_between(situation: Situation, products: Grid, low_mw: Floats, high_mw: Floats) -> Situation:
    sold_mw, leeway_mw = situation.sold_mw.copy(), np.zeros(len(situation.sold_mw))
    sold_mw[: products.steps] = products.by_step((high_mw + low_mw) / 2)
    leeway_mw[: products.steps] = products.by_step((high_mw - low_mw) / 2)
    return replace(situation, sold_mw=sold_mw, leeway_mw=leeway_mw)
