"""Frequency containment reserve: symmetric, and its energy is not paid."""

from forebay.market.products.base import CapacityProduct
from forebay.portfolio import MarketRules, Portfolio
from forebay.portfolio.markets import Terms


class Fcr(CapacityProduct):
    name = family = "fcr"
    title = "FCR"
    drafted_by = "fcr"
    price_series = "fcr_price"
    has_own_fields = True
    iec_codes = ("A52", "A95")

    def terms(self, rules: MarketRules) -> Terms:
        return rules.terms("fcr")

    def zone(self, portfolio: Portfolio) -> str:
        """It is bought nationally, so its blocks are local unless the portfolio names its market."""
        rules = portfolio.market
        return super().zone(portfolio) if rules.preset or rules.timezone else portfolio.timezone

    def most_mw(self, portfolio: Portfolio) -> float:
        return sum(asset.fcr_max_mw for asset in portfolio.holders)
