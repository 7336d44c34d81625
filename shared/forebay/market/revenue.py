"""Works out the money of a quarter-hour, and rounds it for a statement. Revenue is positive, and cost is negative."""

import math
from collections.abc import Iterable
from datetime import timedelta
from decimal import ROUND_HALF_UP, Decimal

from forebay.portfolio import MarketRules
from forebay.steps import STEP_H

CORRECTION_WINDOW = timedelta(days=MarketRules().correction_days)
"""How long a day of live operation stays open to corrections, unless `market.correction_days` says otherwise."""
LINES = ("energy", "fcr", "imbalance", "start")
"""The lines that every statement has. `Settled` has each as NAME_revenue."""


def alpha_prices(rules: MarketRules, price: float) -> tuple[float, float]:
    """Returns the short and long prices to use where none are published. Both are worse than the auction's price."""
    penalty = rules.imbalance_alpha * abs(price)
    return price + penalty, price - penalty


def imbalance_revenue(imbalance_mw: float, short_price: float, long_price: float) -> float:
    return imbalance_mw * STEP_H * (long_price if imbalance_mw > 0 else short_price)


def capacity_revenue(rules: MarketRules, sold_mw: float, held_mw: float, price: float) -> float:
    """Returns a reserve's pay for one step. A MW that is sold and not held earns nothing, and is fined."""
    paid_mw = min(held_mw, sold_mw)
    return price * STEP_H * (paid_mw - rules.fcr_shortfall_factor * (sold_mw - paid_mw))


fcr_revenue = capacity_revenue


def to_cents(amounts: Iterable[float]) -> Decimal:
    """Returns the exact sum of the amounts, rounded once to cents. Their order makes no difference."""
    return Decimal(repr(math.fsum(amounts))).quantize(Decimal("0.01"), ROUND_HALF_UP) + 0
