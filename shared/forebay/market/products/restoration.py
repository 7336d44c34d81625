"""The restoration reserves aFRR and mFRR, each up and down. They are paid for capacity and for the energy called."""

from collections.abc import Collection
from typing import Literal

from forebay.market.products.base import CapacityProduct
from forebay.portfolio import MarketRules, Portfolio, reserves
from forebay.portfolio.markets import Terms


class RestorationReserve(CapacityProduct):
    drafted_by = "reserve"

    def __init__(self, reserve: Literal["aFRR", "mFRR"], way: Literal["up", "down"]) -> None:
        self.family, self.title = reserve.lower(), f"{reserve} {way}"
        self.name = f"{self.family}_{way}"
        self.reserve = reserves.RESERVES[self.name]
        self.price_series = f"{self.name}_price"
        self.needs = f"market.reserves.{self.family}, and 1 MW or more of {self.family}_max_mw"
        self.call_sign = 1 if way == "up" else -1
        self.energy_gate_minutes = 25 if reserve == "aFRR" else 45
        self.is_ordered = reserve == "mFRR"
        self.iec_codes = ("A51", "A96") if reserve == "aFRR" else ("A47", "A97")

    def terms(self, rules: MarketRules) -> Terms:
        return rules.terms(self.family)

    def is_offered(self, portfolio: Portfolio, series: Collection[str]) -> bool:
        return getattr(portfolio.market.reserves, self.family) is not None and super().is_offered(portfolio, series)


RESERVES = (
    RestorationReserve("aFRR", "up"),
    RestorationReserve("aFRR", "down"),
    RestorationReserve("mFRR", "up"),
    RestorationReserve("mFRR", "down"),
)
