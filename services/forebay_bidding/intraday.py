"""Drafts an intraday bid: the difference between a new plan and the net position, as curves with limit prices."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from forebay.arrays import Floats
from forebay.market.curves import PRICE_TICK, Points
from forebay.market.products import PRODUCTS, BidLimits
from forebay.planning.safe_rule import follow
from forebay.portfolio import Portfolio
from forebay.problem.cascade import Cascade
from forebay.problem.situation import Situation
from forebay_bidding.bid_day import BidDay, offered_periods
from forebay_bidding.curves import ladder_volumes, on_ticks
from forebay_bidding.finished_plans import finished
from forebay_bidding.price_ladder import INTRADAY, Ladder, climb, ends_mw

if TYPE_CHECKING:
    from forebay.planning.planner import Planner

_LIMIT_SPREADS = 3
"""A purchase is worth up to this many expected costs of imbalance above the day-ahead price, and a sale as many below.
More than one, because a balance responsible party closes its position even at some cost."""


def _limits(portfolio: Portfolio, day: BidDay) -> BidLimits:
    """Returns the limits that the auction is cleared by, except that a volume limit lowered since then holds
    at once.
    """
    product, by_terms = PRODUCTS[day.outlook.market], portfolio.model_copy(update={"market": day.rules})
    terms, today = (product.limits(each, day.outlook.day) for each in (by_terms, portfolio))
    return replace(terms, mw_min=max(terms.mw_min, today.mw_min), mw_max=min(terms.mw_max, today.mw_max))


def ladder_by_solve(
    planner: "Planner", day: BidDay, situation: Situation, price: Floats, time_limit_s: float
) -> Ladder:
    """Plans at the auction's expected prices, free to move each product's position as far as the auction allows."""
    from forebay.planning.planner import Goal

    course, delivery = situation.courses[0], np.zeros(len(day.steps), dtype=bool)
    delivery[day.lead : day.lead + day.length] = True
    most_mw = _limits(planner.cascade.portfolio, day).mw_max
    trading = replace(
        situation,
        courses=[replace(course, price=np.where(delivery, price, course.price))],
        leeway_mw=most_mw * delivery,
    )
    grid, numbers = day.grid(len(day.products[0]))
    goal = Goal(
        exact_periods=1, exact_batteries=True, station_periods=offered_periods(numbers), time_limit_s=time_limit_s
    )
    plan = finished(planner.plan(grid, trading, goal))
    return climb(planner, day, trading, plan, INTRADAY)


def ladder_by_rule(cascade: Cascade, day: BidDay, situation: Situation, scheduled_m3s: Floats) -> Ladder:
    """Returns a ladder of one rung, which is what the safe rule would deliver of the position."""
    schedule = follow(cascade, situation, scheduled_m3s)
    stored_mw, uncurtailed_mw = (day.per_product(mw)[:, None] for mw in ends_mw(schedule))
    renewable_mw = None if schedule.renewable_reach_mw is None else uncurtailed_mw - stored_mw
    return Ladder(day.per_product(situation.courses[0].price)[:, None], stored_mw, schedule, renewable_mw=renewable_mw)


def intraday_curves(
    cascade: Cascade,
    day: BidDay,
    situation: Situation,
    ladder: Ladder,
    on_offer_mw: tuple[Floats, Floats] | None = None,
) -> list[Points]:
    """Returns curves whose volumes take the position to what the assets would inject at each price, and no further.

    `on_offer_mw` is the least and the most that earlier auctions without a result may still add to the position. What
    they may have sold or bought is not traded again.
    """
    portfolio, course = cascade.portfolio, situation.courses[0]
    limits = _limits(portfolio, day)
    assert limits.price_max is not None
    day_ahead = day.per_product(course.price)
    by_rule = portfolio.market.imbalance_alpha * np.maximum(np.abs(day_ahead), np.abs(day_ahead).mean())
    dearest = day_ahead + _LIMIT_SPREADS * np.maximum(by_rule, max(situation.short_premium or 0, PRICE_TICK))
    cheapest = day_ahead - _LIMIT_SPREADS * np.maximum(by_rule, max(situation.long_discount or 0, PRICE_TICK))

    curves = []
    position_mw, renewable_mw = day.per_product(situation.sold_mw), ladder.wind_mw(day, situation)
    least_mw, most_mw = day.per_product(np.array(on_offer_mw or np.zeros((2, len(day.steps)))))
    for k, (low, high) in enumerate(zip(cheapest.round(2), dearest.round(2), strict=True)):
        knots = (low - PRICE_TICK, low, high, high + PRICE_TICK)
        prices, injected_mw = ladder_volumes(
            (limits.price_min, limits.price_max),
            ladder.price[k],
            ladder.stored_mw[k],
            renewable_mw[k],
            knots,
            in_steps=ladder.in_steps,
        )
        if ladder.reach_mw:
            injected_mw = injected_mw.clip(ladder.reach_mw[0][k], ladder.reach_mw[1][k])
        most_bought = np.where(prices > high + PRICE_TICK / 2, 0, limits.mw_min)
        most_sold = np.where(prices < low - PRICE_TICK / 2, 0, limits.mw_max)
        # Without the day-ahead result the position is unknown, and nothing is traded.
        gap_mw = np.nan_to_num(injected_mw - position_mw[k])
        traded_mw = (gap_mw - gap_mw.clip(least_mw[k], most_mw[k])).clip(most_bought, most_sold)
        curves.append(on_ticks(prices, traded_mw, limits.tick_mw))
    return curves
