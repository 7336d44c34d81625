"""Plans the day of delivery again at lower and higher prices. The plans' volumes are the rungs of each curve.

A plant with storage is thus off below its water value and full above it, as far as its water lasts and the river below
can take it: each rung is a day that could be run, and products that clear on different rungs lie between two such days.
"""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from forebay.arrays import Floats
from forebay.model.grid import NEXT_DAY, Grid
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
"""Of the day's mean price: how far below 0 the price falls before the plants sell only what they must."""
_TIME_LIMIT_S = 20


@dataclass(frozen=True)
class Spacing:
    """Rungs are close together where most auctions clear."""

    rises: tuple[float, ...]
    """In multiples of the day's mean price, added to every product."""
    cuts: tuple[float, ...]
    """In shares of each product's own price, so that all of them approach 0 together. Two rungs around 0 follow."""


DAY_AHEAD = Spacing(rises=(0.08, 0.17, 0.3, 0.5, 0.8, 1.5, 4), cuts=(0.1, 0.2, 0.32, 0.45, 0.65))
INTRADAY = Spacing(rises=(0.12, 0.3, 0.7, 2), cuts=(0.15, 0.4))


@dataclass(frozen=True, eq=False)
class Ladder:
    """A row for each product and a column for each rung. Neither prices nor volumes fall along a row."""

    price: Floats
    stored_mw: Floats
    """From plants and batteries: all but wind and solar."""
    plan: Schedule
    """The one at the expected prices."""


def climb(planner: "Planner", day: BidDay, situation: Situation, plan: Schedule, spacing: Spacing) -> Ladder:
    """Around `plan`, which has a period for each product. What is sold for the time before them is left as planned.

    Each rung sells no less than the one below it in any product, so none gives up a purchase that a sale rests on.
    Raises SolveError if a rung has no plan in time.
    """
    from forebay.planning.planner import Goal

    cascade, products = planner.cascade, Grid(tuple(len(product) for product in day.products))
    start = situation.after(day.lead, plan.river_at(cascade, situation.river, day.lead)) if day.lead else situation
    grid, course = Grid((*products.lengths, *NEXT_DAY)), start.courses[0]
    lasting = np.where(np.arange(len(course.price)) < day.length, 1, _CARRY_OVER)
    mean_price, positive = max(float(np.abs(course.price[: day.length]).mean()), 1), course.price.clip(0)
    limits = _sale_limits(start, products, 2 * cascade.scale.power_mw)

    def volumes(schedule: Schedule) -> Floats:
        """Rows: all that is injected, and the part of it that is not wind or solar."""
        periods = slice(-len(grid), -len(NEXT_DAY))
        return np.array([schedule.injected_mw, schedule.injected_mw - schedule.renewable_mw])[:, periods]

    def rungs(changes: list[Floats], *, rising: bool) -> list[tuple[Floats, Floats]]:
        found, reached = [], volumes(plan)
        for change in changes:
            price, so_far = course.price + change * lasting, reached[0].clip(*limits)
            low, high = (so_far, limits[1]) if rising else (limits[0], so_far)
            shifted = _selling_between(replace(start, courses=[replace(course, price=price)]), products, low, high)
            schedule = finished(planner.plan(grid, shifted, Goal(exact_periods=1, time_limit_s=_TIME_LIMIT_S)))
            reached = (np.maximum if rising else np.minimum)(reached, volumes(schedule))
            found.append((products.mean(price), reached[1]))
        return found

    cuts = [-cut * positive for cut in (*spacing.cuts, _LOWEST_CUT)]
    lower = rungs([*cuts, cuts[-1] - _RETREAT_SHARE * mean_price], rising=False)
    higher = rungs([np.full(len(lasting), rise * mean_price) for rise in spacing.rises], rising=True)
    steps = np.array([*lower[::-1], (products.mean(course.price), volumes(plan)[1]), *higher])
    return Ladder(price=steps[:, 0].T, stored_mw=steps[:, 1].T, plan=plan)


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
