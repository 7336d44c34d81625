"""What the portfolio owes, or may come to owe, before one more bid: all that is sold, and all that is on offer."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from pydantic import BaseModel

from forebay.arrays import Floats
from forebay.delivery.activations import Activations
from forebay.events import Bid, Foresight, Position
from forebay.market.calendar import Market, overlap
from forebay.market.points import Points
from forebay.market.products import PRODUCTS
from forebay.steps import step_of


def award_range_mw(market: Market, points: Points) -> tuple[float, float]:
    """Returns the least and the most that a curve can sell. An intraday auction may fill any part of it, or none."""
    least_mw, most_mw = points[0][1], points[-1][1]
    return (min(least_mw, 0), max(most_mw, 0)) if PRODUCTS[market].adjusts_position else (least_mw, most_mw)


class Offer(BaseModel):
    """The least and the most that a bid can sell in each step, at any price. Purchases are negative."""

    market: Market
    first_step: int
    most_mw: list[float]
    least_mw: list[float] = []
    """It is empty in a checkpoint from before it was kept, and then counts as 0."""

    @classmethod
    def of(cls, bid: Bid) -> Self:
        """Returns the range of a bid's curves. A bid that may be filled in part can also come to nothing."""
        by_step = [curve.points for curve in bid.curves for _ in range(step_of(curve.start), step_of(curve.end))]
        ranges = [award_range_mw(bid.market, points) for points in by_step]
        return cls(
            market=bid.market,
            first_step=step_of(bid.curves[0].start),
            most_mw=[most for _, most in ranges],
            least_mw=[least for least, _ in ranges],
        )

    @property
    def steps(self) -> range:
        """The steps that the bid is for."""
        return range(self.first_step, self.first_step + len(self.most_mw))


@dataclass(frozen=True, eq=False)
class Commitments:
    """Each array has a value for each of `steps`."""

    steps: range
    most_mw: Floats
    """The net energy position if every open bid sells its most."""
    least_mw: Floats
    """The net energy position if every open bid sells its least."""
    is_fixed: Floats
    """1 where the day-ahead auction is bid or cleared. Elsewhere any position can still be taken."""
    reserve_mw: dict[str, Floats]
    """The most that may have to be held, by reserve."""

    @classmethod
    def of(
        cls,
        steps: range,
        outlook: Foresight,
        positions: Iterable[Position],
        offers: Iterable[Offer],
        activations: Activations | None = None,
    ) -> Self:
        """Joins the auctions' results, the bids that have no result yet, and the trades made elsewhere.

        It covers `steps`, and whatever is sold or on offer after them. An activation order turns reserve into energy.
        """
        sales = [Offer(market=p.market, first_step=p.step, most_mw=p.sold_mw, least_mw=p.sold_mw) for p in positions]
        cleared = {(sale.market, sale.first_step) for sale in sales}
        sales += [offer for offer in offers if (offer.market, offer.first_step) not in cleared]
        steps = range(steps.start, max([steps.stop, *(sale.steps.stop for sale in sales)]))

        most_mw = during(steps, outlook.elsewhere_mw, outlook.step)
        least_mw, is_fixed, reserve_mw = most_mw.copy(), np.zeros(len(steps)), dict[str, Floats]()
        for sale in sales:
            product, sold_mw = PRODUCTS[sale.market], during(steps, sale.most_mw, sale.first_step)
            if product.sells == "energy":
                most_mw += sold_mw
                least_mw += during(steps, sale.least_mw, sale.first_step)
            elif sold_mw.any():
                reserve_mw[sale.market] = reserve_mw.get(sale.market, 0) + sold_mw
            if product.opens_position:
                is_fixed += during(steps, [1] * len(sale.most_mw), sale.first_step)
        if activations:
            most_mw, least_mw = (mw + activations.net_mw(steps) for mw in (most_mw, least_mw))
            for name in reserve_mw.keys() & set(activations.markets):
                reserve_mw[name] = (reserve_mw[name] - activations.ramped_mw(name, steps)).clip(0)
        return cls(steps, most_mw, least_mw, is_fixed, reserve_mw)


def during(steps: range, values: Sequence[float], first_step: int) -> Floats:
    """Places values that begin at `first_step` on these steps. Steps without a value get 0."""
    placed = np.zeros(len(steps))
    if both := overlap(steps, range(first_step, first_step + len(values))):
        part = values[both.start - first_step : both.stop - first_step]
        placed[both.start - steps.start : both.stop - steps.start] = part
    return placed
