"""A period as it really happened in every market that a replay trades, for the optimum that trades them too."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from forebay.arrays import Floats
from forebay.case import Case
from forebay.market.products import DAY_AHEAD, FCR, PRODUCTS, Product
from forebay.model.grid import Grid
from forebay.planning.actual_period import Truth, award_limits_mw
from forebay.problem.schedule import Schedule
from forebay.problem.situation import LaterAuction, ReserveMarket
from forebay.steps import STEP_H


class TruthOfAllMarkets(Truth):
    """Adds the intraday auctions and the further reserves to the day-ahead auction and FCR, each within its depth."""

    def __init__(self, case: Case, steps: range, markets: Collection[str]) -> None:
        super().__init__(case, steps, fcr=FCR.name in markets)
        self._case = case
        further = [PRODUCTS[name] for name in markets if not PRODUCTS[name].has_own_fields]
        reserves = {product.name: self._reserve_market(product) for product in further if product.reserve}
        auctions = tuple(self._later_auction(product) for product in further if product.sells == "energy")
        self._blocks = {name: self._block_numbers(name) for name in reserves}
        self._day_ahead = limits = DAY_AHEAD.limits(case.portfolio, self.days[0])
        self.situation = replace(self.situation, reserves=reserves, later_auctions=auctions)
        if auctions:  # the day-ahead position keeps to the limits of its bid, so that no arbitrage is unbounded
            middle_mw = np.full(len(steps), (limits.mw_max + limits.mw_min) / 2)
            self.situation = replace(self.situation, sold_mw=middle_mw, leeway_mw=limits.mw_max - middle_mw)

    def _series(self, name: str) -> Floats:
        return self._case.series[name].on_steps(self.steps)

    def _places(self, market: str) -> list[slice]:
        """Returns the positions of each of the market's blocks."""
        first = self.steps.start
        return [slice(block.start - first, block.stop - first) for block in self.calendar.blocks(market, self.steps)]

    def _block_numbers(self, market: str) -> Floats:
        numbers = np.zeros(len(self.steps))
        for number, block in enumerate(self._places(market)):
            numbers[block] = number
        return numbers

    def _later_auction(self, product: Product) -> LaterAuction:
        """Returns an auction that trades nothing in a block without a price, or outside its hours of delivery."""
        price, deepest_mw = self._series(product.price_series), award_limits_mw(self._case, product, self.steps)
        open_mw, limits = np.zeros(len(self.steps)), product.limits(self._case.portfolio, self.days[0])
        for block in self._places(product.name):
            open_mw[block] = 0 if np.isnan(price[block]).any() else deepest_mw[block].min()
        return LaterAuction(np.nan_to_num(price), open_mw.clip(0, limits.mw_max), open_mw.clip(0, -limits.mw_min))

    def _reserve_market(self, product: Product) -> ReserveMarket:
        """Returns a reserve whose price includes each call that beats the day-ahead price, by as much as it does."""
        price = self._series(product.price_series)
        if product.call_sign:
            margin = product.call_sign * (self._series(product.call_price_series) - self.price)
            price = price + np.nan_to_num(margin.clip(0) * self._series(product.call_share_series).clip(0, 1))
        most_mw = award_limits_mw(self._case, product, self.steps).clip(max=self.cascade.most_reserve_mw(product.name))
        return ReserveMarket(np.full(len(self.steps), np.nan), price, most_mw)

    def reserve_products(self, first: int, grid: Grid) -> dict[str, tuple[int, ...]]:
        return {
            name: tuple(np.unique(numbers[first + grid.starts], return_inverse=True)[1].tolist())
            for name, numbers in self._blocks.items()
        }

    def further_revenue(self, first: int, schedule: Schedule, steps: int) -> float:
        span, by_step = slice(first, first + steps), schedule.grid.by_step
        reserves = self.situation.reserves
        revenue = sum(reserves[name].price[span] @ by_step(mw)[:steps] for name, mw in schedule.reserve_sold_mw.items())
        return float(revenue + self._intraday_gain(span, by_step(schedule.injected_mw)[:steps])) * STEP_H

    def _intraday_gain(self, span: slice, injected_mw: Floats) -> float:
        """Returns what the best split of this power over the auctions earns beyond the day-ahead price, an hour.

        Each auction starts at its largest purchase, and the dearest ones then take the power in turn.
        """
        if not (auctions := self.situation.later_auctions):
            return 0.0
        everywhere, limits = np.ones(len(injected_mw)), self._day_ahead
        premium = np.array([self.price[span], *(auction.price[span] for auction in auctions)]) - self.price[span]
        least_mw = np.array([limits.mw_min * everywhere, *(-auction.most_bought_mw[span] for auction in auctions)])
        most_mw = np.array([limits.mw_max * everywhere, *(auction.most_sold_mw[span] for auction in auctions)])
        dearest_first = np.argsort(-premium, axis=0)
        premium, least_mw, most_mw = (np.take_along_axis(x, dearest_first, 0) for x in (premium, least_mw, most_mw))
        room_mw = most_mw - least_mw
        left_mw = injected_mw - least_mw.sum(axis=0) - (room_mw.cumsum(axis=0) - room_mw)
        return float((premium * (least_mw + left_mw.clip(0, room_mw))).sum())
