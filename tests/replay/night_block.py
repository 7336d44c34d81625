"""An invented product, whole in one module: two-hour blocks from 20:00, sold at 17:00 that day, less a fee."""

from datetime import time

from forebay.market.products import BidLimits, EnergyProduct
from forebay.portfolio.markets import Terms

FEE_PER_MWH = 0.25


class NightBlock(EnergyProduct):
    name = family = "night"
    title = "night block"
    price_series = "night_price"
    days_ahead, delivers_from = 0, time(20)

    def terms(self, rules):
        return Terms(gate=time(17), results=time(17, 15), block_minutes=120)

    def price_limits(self, rules, day):
        return 0.0, 500.0

    def limits(self, portfolio, day):
        return BidLimits(price_min=0, price_max=500, mw_min=0, mw_max=3, tick_mw=1)

    def offer(self, portfolio, day, expected_price):
        return [(0, 0), (49.99, 0), (50, 1), (69.99, 1), (70, 3), (500, 3)]

    def revenue(self, rules, holding):
        return super().revenue(rules, holding) - FEE_PER_MWH * holding.sold_mw / 4
