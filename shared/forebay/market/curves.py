"""Builds, checks and clears a bid curve for any market, given the market's name."""

from datetime import date

from forebay.market.points import MAX_POINTS, PRICE_TICK, Points, price_limits, to_tick
from forebay.market.products import PRODUCTS, Market
from forebay.portfolio import MarketRules

__all__ = ["MAX_POINTS", "PRICE_TICK", "Points", "check", "clear", "flat", "price_limits", "to_tick"]


def flat(rules: MarketRules, market: Market, day: date, mw: float) -> Points:
    """Returns a curve that offers this volume at any price."""
    return PRODUCTS[market].flat(rules, day, mw)


def check(rules: MarketRules, market: Market, day: date, points: Points) -> None:
    """Raises InputError for a curve that the auction would refuse."""
    PRODUCTS[market].check(rules, day, points)


def clear(rules: MarketRules, market: Market, points: Points, price: float) -> float:
    """Returns the MW that a curve sells at the auction's price."""
    return PRODUCTS[market].clear(rules, points, price)
