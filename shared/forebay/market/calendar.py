"""Gives the portfolio's local days, and each market's days, blocks and gates, as steps."""

import math
from collections.abc import Callable
from copy import copy
from datetime import date, datetime, time, timedelta
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple
from zoneinfo import ZoneInfo

from forebay.market.products import PRODUCTS
from forebay.market.products import Market as Market
from forebay.portfolio import MarketRules, Portfolio
from forebay.steps import STEP_S, step_of, time_of

MARKETS: tuple[Market, ...] = tuple(PRODUCTS)
PRICE_SERIES: dict[Market, str] = {name: product.price_series for name, product in PRODUCTS.items()}
DAY = timedelta(days=1)
ALWAYS = range(-(2**31), 2**31)


class _Sitting(NamedTuple):
    gate: int
    results: int
    blocks: list[range]


@lru_cache(maxsize=4096)
def _step_at(zone: ZoneInfo, day: date, clock: time) -> int:
    return step_of(datetime.combine(day, clock, zone))


class Calendar:
    """Says which steps make up a day, and when each auction closes, publishes and delivers.

    `day_of` and `steps` use the portfolio's local days. A method that takes a market uses that market's day of
    delivery. Only blocks within `span` are traded. `rules_on` gives the rules for a day of delivery, where they change.
    With `local_days`, every market's days are the portfolio's.
    """

    def __init__(
        self,
        portfolio: Portfolio,
        span: range = ALWAYS,
        rules_on: Callable[[date], MarketRules] | None = None,
        *,
        local_days: bool = False,
    ) -> None:
        self.zone, self.home = ZoneInfo(portfolio.timezone), portfolio.timezone
        self.rules_on = rules_on or (lambda _: portfolio.market)
        self._span, self._gate_zone = span, ZoneInfo(portfolio.market.zone(portfolio.timezone))
        self._zones = {name: self.zone if local_days else ZoneInfo(p.zone(portfolio)) for name, p in PRODUCTS.items()}
        self._sitting = lru_cache(maxsize=256)(self._sitting_of)

    def of(self, market: Market) -> "Calendar":
        """Returns this calendar with a market's days in place of the local ones."""
        if self._zones[market] == self.zone:
            return self
        other = copy(self)
        other.zone = self._zones[market]
        return other

    def day_of(self, step: int) -> date:
        return time_of(step).astimezone(self.zone).date()

    def steps(self, day: date, last_day: date | None = None) -> range:
        """Returns the steps of a day (92, 96 or 100), or of all days up to `last_day`."""
        return range(_step_at(self.zone, day, time(0)), _step_at(self.zone, (last_day or day) + DAY, time(0)))

    def gate(self, market: Market, day: date) -> int:
        """Returns the step at whose start bids are due. A gate between quarter-hours counts as the earlier one."""
        return self._sitting(market, day).gate

    def results(self, market: Market, day: date) -> int:
        """Returns the first step at whose start the auction's prices are known."""
        return self._sitting(market, day).results

    def products(self, market: Market, day: date) -> list[range]:
        """Returns the steps of each block that the auction trades."""
        return list(self._sitting(market, day).blocks)

    def delivery(self, market: Market, day: date) -> range:
        """Returns all steps that the auction trades. Its events have the first of them as their `time`."""
        blocks = self._sitting(market, day).blocks
        return range(blocks[0].start, blocks[-1].stop) if blocks else range(0)

    def blocks(self, market: Market, steps: range) -> list[range]:
        """Returns the market's blocks that touch these steps, cut to them."""
        own = self.of(market)
        spanned = days(own.day_of(steps[0]), own.day_of(steps[-1]))
        return [part for day in spanned for block in self.products(market, day) if (part := overlap(block, steps))]

    def _sitting_of(self, market: Market, day: date) -> _Sitting:
        product, zone = PRODUCTS[market], self._zones[market]
        terms, held_on = product.terms(self.rules_on(day)), day - product.days_ahead * DAY
        first, stop = _step_at(zone, day, product.delivers_from), _step_at(zone, day + DAY, time(0))
        if terms.block_minutes <= 60:
            starts = list(range(first, stop, terms.block_minutes * 60 // STEP_S))
        else:  # by the clock, so the block in which it changes is an hour longer or shorter
            hours = range(product.delivers_from.hour, 24, terms.block_minutes // 60)
            starts = [_step_at(zone, day, time(hour)) for hour in hours]
        return _Sitting(
            _step_at(self._gate_zone, held_on, terms.gate),
            math.ceil(datetime.combine(held_on, terms.results, self._gate_zone).timestamp() / STEP_S),
            [part for edges in pairwise([*starts, stop]) if (part := overlap(range(*edges), self._span))],
        )


def days(first_day: date, last_day: date) -> list[date]:
    return [first_day + DAY * n for n in range((last_day - first_day).days + 1)]


def overlap(one: range, other: range) -> range:
    return range(max(one.start, other.start), min(one.stop, other.stop))
