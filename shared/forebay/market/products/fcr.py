"""The reserves that answer the frequency. The continental FCR is one of them, and another is only a declaration."""

from typing import Literal, get_args

from forebay.market.products.base import CapacityProduct, DraftedBy, EnergyPrices
from forebay.portfolio import MarketRules, Portfolio, reserves
from forebay.portfolio.markets import PRESETS, Terms

EnergyPay = Literal["unpaid", "as_imbalance", "day_ahead_price", "regulating_price"]
"""How a step's net activation is settled.

With `as_imbalance` it stays in the portfolio's imbalance. With any other choice it is taken out of the imbalance.
Then `unpaid` gives nothing for it, and `day_ahead_price` settles it at that price. `regulating_price` pays the short
price for energy delivered, and charges the long price for energy taken.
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
        return self._terms

    def call_mw(self, called_mw: float) -> float:
        return called_mw

    def activation_price(self, activated_mw: float, prices: EnergyPrices) -> float:
        if self.energy_pay == "regulating_price":
            return prices.short if activated_mw > 0 else prices.long
        return prices.day_ahead if self.energy_pay == "day_ahead_price" else 0.0

    @property
    def has_call_line(self) -> bool:
        return self.energy_pay in ("day_ahead_price", "regulating_price")


class Fcr(FrequencyReserve):
    """The continental frequency containment reserve. It is symmetric, and its energy is not paid."""

    name = family = "fcr"
    title = "FCR"
    price_series = "fcr_price"
    drafted_by = "fcr"
    has_own_fields = True
    iec_codes = ("A52", "A95")

    def __init__(self) -> None:
        super().__init__(reserves.FCR, PRESETS["continental"]["fcr"])

    def terms(self, rules: MarketRules) -> Terms:
        return rules.terms("fcr")

    def zone(self, portfolio: Portfolio) -> str:
        """FCR is bought nationally, so its blocks follow the local clock unless the portfolio names its market."""
        rules = portfolio.market
        return super().zone(portfolio) if rules.preset or rules.timezone else portfolio.timezone
