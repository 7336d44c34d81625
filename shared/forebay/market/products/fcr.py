"""The reserves that answer the frequency. These are the continental FCR, and the Nordic FCR-N and FCR-D."""

from dataclasses import replace
from typing import Literal, get_args

from forebay.market.products.base import CapacityProduct, DraftedBy, EnergyPrices
from forebay.portfolio import MarketRules, Portfolio, reserves
from forebay.portfolio.markets import PRESETS, Terms

EnergyPay = Literal["unpaid", "as_imbalance", "day_ahead_price", "regulating_price"]
"""How a step's activation is settled.

With `as_imbalance` it stays in the portfolio's imbalance. With any other choice it is taken out of the imbalance.
Then `unpaid` gives nothing for it, and `day_ahead_price` settles it at that price. `regulating_price` settles up and
down apart. Energy delivered earns the short price, and energy taken costs the long price, unless the day-ahead price is
better for the provider. Where no imbalance prices are published, both are at the day-ahead price.
"""


class FrequencyReserve(CapacityProduct):
    """The market for a reserve from `frequency_reserve`. Its capacity prices are in the series NAME_price."""

    drafted_by: DraftedBy = "reserve"

    def __init__(self, reserve: reserves.Reserve, terms: Terms, energy_pay: EnergyPay = "unpaid") -> None:
        if reserve.is_called:
            raise ValueError(f"{reserve.name} does not answer the frequency; declare it with frequency_reserve")
        if energy_pay not in get_args(EnergyPay):
            raise ValueError(f"energy_pay is one of {', '.join(get_args(EnergyPay))}, not {energy_pay!r}")
        self.reserve, self.energy_pay, self._terms = reserve, energy_pay, terms
        self.name = self.family = reserve.name
        self.title, self.price_series = reserve.title, f"{reserve.name}_price"
        self.needs = f"1 MW or more of {reserve.limit_key or f'reserve_max_mw.{reserve.name}'}"
        self.activation_is_imbalance = energy_pay == "as_imbalance"

    def terms(self, rules: MarketRules) -> Terms:
        given = dict(rules.frequency_reserves.get(self.name, ()))
        return replace(self._terms, **{key: value for key, value in given.items() if value is not None})

    def call_mw(self, called_mw: float) -> float:
        return called_mw

    def activation_price(self, activated_mw: float, prices: EnergyPrices) -> float:
        if self.energy_pay == "regulating_price" and prices.are_published:
            return max(prices.short, prices.day_ahead) if activated_mw > 0 else min(prices.long, prices.day_ahead)
        return prices.day_ahead if self.has_call_line else 0.0

    @property
    def has_call_line(self) -> bool:
        return self.energy_pay in ("day_ahead_price", "regulating_price")


class Fcr(FrequencyReserve):
    """The symmetric frequency containment reserve. On the continent its energy is not paid, and as FCR-N it is."""

    name = family = "fcr"
    title = "FCR"
    price_series = "fcr_price"
    drafted_by = "fcr"
    has_own_fields = True
    iec_codes = ("A52", "A95")
    is_priced_by_block = True

    def __init__(self, reserve: reserves.Reserve = reserves.FCR, energy_pay: EnergyPay = "unpaid") -> None:
        super().__init__(reserve, PRESETS["continental"]["fcr"], energy_pay)

    def under(self, rules: MarketRules) -> "Fcr":
        return FCR_N if rules.reserve_rules[self.name] is reserves.FCR_N else self

    def terms(self, rules: MarketRules) -> Terms:
        return rules.terms("fcr")

    def zone(self, portfolio: Portfolio) -> str:
        """FCR is bought nationally, so its blocks follow the local clock unless the portfolio names its market."""
        rules = portfolio.market
        return super().zone(portfolio) if rules.preset or rules.timezone else portfolio.timezone


class FcrD(FrequencyReserve):
    """The Nordic reserve for disturbances, in one direction. It earns its capacity price alone."""

    iec_codes = ("A52", "C27")

    def __init__(self, reserve: reserves.Reserve) -> None:
        super().__init__(reserve, PRESETS["nordic"]["fcr"], energy_pay="as_imbalance")
        self.family = Fcr.family


FCR_N = Fcr(reserves.FCR_N, energy_pay="regulating_price")
FCR_D = (FcrD(reserves.FCR_D_UP), FcrD(reserves.FCR_D_DOWN))
