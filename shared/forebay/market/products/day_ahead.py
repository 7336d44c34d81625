"""The day-ahead energy auction, which every run trades."""

from collections.abc import Collection
from datetime import date

from forebay import hydraulics
from forebay.market.points import price_limits
from forebay.market.products.base import BidLimits, EnergyProduct
from forebay.portfolio import MarketRules, Plant, Portfolio
from forebay.portfolio.markets import Terms


class DayAhead(EnergyProduct):
    name = title = "energy"
    family = "day-ahead"
    drafted_by = "day-ahead"
    price_series = "price"
    opens_position = True
    has_own_fields = True

    def terms(self, rules: MarketRules) -> Terms:
        return rules.terms("day_ahead")

    def is_offered(self, portfolio: Portfolio, series: Collection[str]) -> bool:
        return True

    def price_limits(self, rules: MarketRules, day: date) -> tuple[float, float]:
        return price_limits(rules, day)

    def limits(self, portfolio: Portfolio, day: date) -> BidLimits:
        batteries_mw = sum(battery.power_mw for battery in portfolio.batteries)
        drawn_mw = batteries_mw + sum(pump_max_mw(portfolio, plant) for plant in portfolio.plants)
        floor, cap = self.price_limits(portfolio.market, day)
        return BidLimits(floor, cap, 0.0 - drawn_mw, portfolio.capacity_mw, portfolio.market.volume_tick_mw)


def pump_max_mw(portfolio: Portfolio, plant: Plant) -> float:
    below = portfolio.plant(plant.downstream) if plant.downstream else plant
    levels = [(plant.level_max_m, below.level_min_m), (plant.level_min_m, below.level_max_m)]
    heads_m = [hydraulics.nominal_head_m(plant), *(hydraulics.head_m(plant, *pair) for pair in levels)]
    return max(float(hydraulics.pump_mw(plant, hydraulics.pump_limit_m3s(plant, h), h)) for h in heads_m)
