"""Reads an auction's result from a table like that of trades: `start,end,mw,price`, and optionally a side."""

import math
from dataclasses import dataclass
from pathlib import Path

from forebay.errors import InputError
from forebay.formats.trades import read_trades
from forebay.market.products import Product
from forebay.portfolio.file_options import FileOptions
from forebay.steps import iso, time_of


@dataclass(frozen=True)
class AwardTable:
    sold_mw: list[float]
    prices: list[float | None]
    """A step that has no row has no price, and nothing is sold in it."""
    notes: list[str]


def read_award(
    source: Path | bytes, product: Product, steps: range, currency: str, options: FileOptions | None = None
) -> AwardTable:
    """Reads the result for these steps. Rows for one step add up, at their mean price by volume.

    A row outside the steps is refused, as it shows a wrong day or time zone.
    """
    notes: list[str] = []
    rows: list[list[tuple[float, float]]] = [[] for _ in steps]
    is_capacity = product.sells == "capacity"
    if not (trades := read_trades(source, options, currency, notes, per="MW/h" if is_capacity else "MWh")):
        raise InputError("the table has no rows; for an auction that bought nothing, give one of 0 MW")
    for trade in trades:
        span = f"the row from {iso(trade.start)} to {iso(trade.end)}"
        if trade.steps.start < steps.start or trade.steps.stop > steps.stop:
            delivery = f"{iso(time_of(steps.start))} to {iso(time_of(steps.stop))}"
            raise InputError(f"{span} is outside this auction's delivery, {delivery}")
        if is_capacity and trade.mw < 0:
            raise InputError(f"{span} is a purchase, and {product.title} can only be sold")
        for step in trade.steps:
            rows[step - steps.start].append((trade.mw, trade.price))
    sold_mw = [round(math.fsum(mw for mw, _ in each), 9) + 0.0 for each in rows]
    return AwardTable(sold_mw, [_mean_price(each, mw) for each, mw in zip(rows, sold_mw, strict=True)], notes)


def _mean_price(rows: list[tuple[float, float]], net_mw: float) -> float | None:
    if not net_mw:
        return rows[0][1] if rows else None
    return round(math.fsum(mw * price for mw, price in rows) / net_mw, 9)
