"""The three coupled intraday auctions."""

import math
from collections.abc import Collection
from datetime import date, time

from forebay.errors import InputError
from forebay.market.points import Points, to_tick
from forebay.market.products.base import BidLimits, EnergyProduct
from forebay.portfolio import MarketRules, Portfolio
from forebay.portfolio.markets import Terms

PRICE_LIMITS = (-9999.0, 9999.0)
"""The coupled intraday auctions have these limits, in EUR per MWh."""


class IntradayAuction(EnergyProduct):
    family = "intraday"
    drafted_by = "intraday"
    may_be_cancelled = True
    needs = "market.intraday.max_mw"

    def __init__(self, number: int, days_ahead: int = 1, delivers_from: time = time(0)) -> None:
        self.name, self.title, self.price_series = f"ida{number}", f"IDA{number}", f"ida{number}_price"
        self.days_ahead, self.delivers_from = days_ahead, delivers_from

    def terms(self, rules: MarketRules) -> Terms:
        return rules.terms(self.name)

    def is_offered(self, portfolio: Portfolio, series: Collection[str]) -> bool:
        return portfolio.market.intraday is not None and super().is_offered(portfolio, series)

    def price_limits(self, rules: MarketRules, day: date) -> tuple[float, float]:
        return rules.from_euros(PRICE_LIMITS[0]), rules.from_euros(PRICE_LIMITS[1])

    def limits(self, portfolio: Portfolio, day: date) -> BidLimits:
        most_mw = _most_mw(portfolio.market)
        return BidLimits(
            *self.price_limits(portfolio.market, day), 0.0 - most_mw, most_mw, portfolio.market.volume_tick_mw
        )

    def check(self, rules: MarketRules, day: date, points: Points) -> None:
        super().check(rules, day, points)
        if (largest := max(abs(mw) for _, mw in points)) > _most_mw(rules) + 1e-9:
            raise InputError(f"{largest:g} MW is beyond market.intraday.max_mw, {_most_mw(rules):g}")

    def clear(self, rules: MarketRules, points: Points, price: float) -> float:
        return min(max(super().clear(rules, points, price), 0.0 - _most_mw(rules)), _most_mw(rules))


def _most_mw(rules: MarketRules) -> float:
    """Returns `market.intraday.max_mw`, rounded down to the volume tick."""
    most_mw, tick = rules.intraday.max_mw if rules.intraday else 0, rules.volume_tick_mw
    return to_tick(math.floor(round(most_mw / tick, 6)) * tick, tick) if tick else most_mw


AUCTIONS = (IntradayAuction(1), IntradayAuction(2), IntradayAuction(3, days_ahead=0, delivers_from=time(12)))
