"""Adds up settled steps line by line, in money and in MWh."""

import math
from collections.abc import Iterable, Sequence
from decimal import ROUND_HALF_UP, Decimal

from forebay.events import Settled
from forebay.market.products import PRODUCTS, Market
from forebay.market.revenue import to_cents
from forebay.steps import STEP_H

_OTHER_LINES = {
    "fcr_energy": "FCR-N energy",
    "elsewhere": "Traded elsewhere",
    "imbalance": "Imbalance",
    "start": "Unit starts",
    "wear": "Battery wear",
}
_WATT_HOUR = Decimal("0.000001")


def line_titles() -> dict[str, str]:
    """Returns every line that a statement can have with its title, in the order in which they are shown."""
    products = sorted(PRODUCTS.values(), key=lambda product: product.sells != "energy")
    return {line: title for product in products for line, title in product.lines.items()} | _OTHER_LINES


def line_names(markets: Iterable[Market], *, wear: bool, elsewhere: bool, fcr_energy: bool = False) -> list[str]:
    """Returns the lines of a run that trades these markets. Energy, FCR, imbalance and starts are always there."""
    always = [name for name, product in PRODUCTS.items() if product.has_own_fields]
    traded = {line for market in (*always, *markets) for line in PRODUCTS[market].lines}
    others = {"fcr_energy": fcr_energy, "elsewhere": elsewhere, "imbalance": True, "start": True, "wear": wear}
    return [line for line in line_titles() if line in traded or others.get(line)]


def has_fcr_energy(steps: Iterable[Settled]) -> bool:
    """Returns whether FCR-N was activated in any of these steps, so that its energy needs a line."""
    return any(step.fcr_energy_price is not None for step in steps)


def step_money(step: Settled) -> dict[str, float]:
    """Returns a step's unrounded money by line. A product with no trade in the step is left out."""
    amounts = {}
    for market, trade in step.all_trades.items():
        amounts[market] = trade.revenue
        if PRODUCTS[market].has_call_line:
            amounts[PRODUCTS[market].call_line] = trade.call_revenue
    return amounts | {line: getattr(step, f"{line}_revenue") for line in _OTHER_LINES}


def step_mw(step: Settled) -> dict[str, float]:
    """Returns a step's MW by line. Energy that is bought or called down is negative."""
    mw = {}
    for market, trade in step.all_trades.items():
        mw[market] = trade.mw
        if (product := PRODUCTS[market]).has_call_line:
            mw[product.call_line] = product.call_mw(trade.called_mw)
    return mw | {"fcr_energy": step.fcr_energy_mw, "elsewhere": step.elsewhere_mw, "imbalance": step.imbalance_mw}


def money(steps: Sequence[Settled], lines: Iterable[str]) -> dict[str, Decimal]:
    amounts = [step_money(step) for step in steps]
    return {line: to_cents(each.get(line, 0.0) for each in amounts) for line in lines}


def volumes(steps: Sequence[Settled], lines: Iterable[str]) -> dict[str, Decimal]:
    """Returns the MWh of each line, then `injected`, `long` and `short`. A reserve's volume is MW times hours."""
    powers = [step_mw(step) for step in steps]
    by_line = {line: [each.get(line, 0.0) for each in powers] for line in lines if line not in ("start", "wear")}
    by_line["injected"] = [step.injected_mw for step in steps]
    by_line["long"] = [max(step.imbalance_mw, 0) for step in steps]
    by_line["short"] = [max(-step.imbalance_mw, 0) for step in steps]
    return {
        name: Decimal(repr(math.fsum(mw) * STEP_H)).quantize(_WATT_HOUR, ROUND_HALF_UP) + 0
        for name, mw in by_line.items()
    }


def long_and_short(steps: Sequence[Settled]) -> dict[str, Decimal]:
    """Returns the imbalance line's long and short parts, which add up to it."""
    long = to_cents(step.imbalance_revenue for step in steps if step.imbalance_mw > 0)
    return {"long": long, "short": to_cents(step.imbalance_revenue for step in steps) - long}
