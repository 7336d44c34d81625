"""What a bid is expected to sell and earn, and what the delivery check found of it, in words."""

from collections.abc import Iterable, Sequence

from pydantic import BaseModel, Field

from forebay.capability.lookup import Capability
from forebay.delivery.check import check
from forebay.delivery.commitments import Commitments
from forebay.delivery.prospect import Prospect
from forebay.delivery.stocks import Stocks
from forebay.events import Bid, BidOutlook, Curve, Position, Telemetry
from forebay.events.trading import Shortfall as Shortfall
from forebay.market.products import PRODUCTS, Holding
from forebay.portfolio import Portfolio
from forebay.steps import STEP_H, step_of

_WORDS = {
    "power": "{:.4g} MW where {:.4g} is possible",
    "water": "{:,.1f} MWh where {:,.1f} is possible",
    "intake": "to buy {:.4g} MW where {:.4g} can be taken",
    "storage": "to buy {:,.1f} MWh where {:,.1f} can be taken",
}


class Expectation(BaseModel):
    """At the prices that the bid expects."""

    volume: float = Field(description="MWh of energy, or MW times hours of reserve; purchases are negative")
    revenue: float = Field(description="Without the water's value, and without calls")


def expected_mw(portfolio: Portfolio, bid: Bid) -> list[float]:
    product, pairs = PRODUCTS[bid.market], zip(bid.curves, bid.expected_price, strict=True)
    return [product.clear(portfolio.market, curve.points, price) for curve, price in pairs]


def expectation(portfolio: Portfolio, bid: Bid) -> Expectation:
    product, volume, revenue = PRODUCTS[bid.market], 0.0, 0.0
    for curve, price, mw in zip(bid.curves, bid.expected_price, expected_mw(portfolio, bid), strict=True):
        paid = product.paid_price(portfolio.market, curve.points, price, mw)
        volume += mw * len(_steps(curve)) * STEP_H
        revenue += product.revenue(portfolio.market, Holding(mw, paid, held_mw=mw)) * len(_steps(curve))
    return Expectation(volume=volume, revenue=revenue)


def shortfalls(
    portfolio: Portfolio,
    bid: Bid,
    outlook: BidOutlook,
    positions: Iterable[Position],
    telemetry: Telemetry | None,
    planned: Bid | None = None,
) -> list[Shortfall]:
    """Runs the delivery check for a portfolio without amendments or other open bids.

    `positions` are the results of other auctions. `planned` is the optimiser's bid on this very outlook, if there is
    one: it has passed the check already.
    """
    if planned and bid.curves == planned.curves:
        return []
    steps = range(min(outlook.step, bid.step), step_of(bid.curves[-1].end))
    stocks = Stocks.measured(portfolio, steps.start, outlook, [telemetry] if telemetry else [])
    others = [position for position in positions if (position.market, position.day) != (bid.market, bid.day)]
    prospect = Prospect(portfolio, Capability.of_portfolio(portfolio, outlook), outlook, stocks)
    return check(bid, prospect, Commitments.of(steps, outlook, others, [])).shortfalls


def in_words(found: Sequence[Shortfall]) -> str:
    """Returns the shortfalls as words that complete the sentence "the bid offers ..."."""
    parts = []
    for of, words in _WORDS.items():
        if alike := [each for each in found if each.of == of]:
            worst = max(alike, key=lambda each: each.offered - each.possible)
            others = f" (the worst of {len(alike)} blocks)" if len(alike) > 1 else ""
            parts.append(words.format(worst.offered, worst.possible) + others)
    return ", and ".join(parts)


def _steps(curve: Curve) -> range:
    return range(step_of(curve.start), step_of(curve.end))
