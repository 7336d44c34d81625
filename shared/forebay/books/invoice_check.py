"""Compares our imbalance settlement with the system operator's invoice, quarter-hour by quarter-hour."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime
from itertools import pairwise
from typing import Literal

from pydantic import BaseModel, Field

from forebay.events import Settled
from forebay.steps import STEP_H, time_of

VOLUME_TOLERANCE_MWH = 0.001
"""Invoices round to the kWh."""
PRICE_TOLERANCE = 0.01
_CENT, _NOISE = 0.01, 1e-9
_ONLY_VOLUMES = "No column named price or amount has a value, so only volumes were compared"

Cause = Literal["volume", "price", "amount", "not settled", "not invoiced"]


@dataclass(frozen=True)
class InvoiceLine:
    """One quarter-hour of an invoice. It has our signs: a long position and revenue are positive."""

    step: int
    imbalance_mwh: float
    price: float | None = None
    amount: float | None = None


class Difference(BaseModel):
    time: datetime
    causes: list[Cause] = Field(description="`amount`: the money differs though volume and price agree")
    our_mwh: float | None
    their_mwh: float | None
    our_price: float | None = Field(description="For the direction that they invoice")
    their_price: float | None
    our_amount: float | None
    their_amount: float | None
    difference: float = Field(description="Their amount less ours")
    estimated: bool = Field(description="Our figures rest on an estimate")


class Reconciliation(BaseModel):
    start: datetime
    end: datetime
    compared_steps: int
    our_total: float
    their_total: float = Field(description="Where they give no price or amount, at our price")
    differences: list[Difference]
    notes: list[str]


def reconcile(
    settled: Iterable[Settled],
    invoice: Sequence[InvoiceLine],
    volume_tolerance_mwh: float = VOLUME_TOLERANCE_MWH,
    price_tolerance: float = PRICE_TOLERANCE,
) -> Reconciliation:
    """Compares the books with an invoice over its span. A quarter-hour that it leaves out has no imbalance."""
    theirs = {line.step: line for line in invoice}
    first, last = min(theirs), max(theirs)
    ours = {step.step: step for step in settled if first <= step.step <= last}
    rows = [
        _compare(step, ours.get(step), theirs.get(step), volume_tolerance_mwh + _NOISE, price_tolerance)
        for step in sorted(ours.keys() | theirs.keys())
    ]
    has_money = any(line.price is not None or line.amount is not None for line in invoice)
    return Reconciliation(
        start=time_of(first),
        end=time_of(last + 1),
        compared_steps=len(ours.keys() & theirs.keys()),
        our_total=round(math.fsum(row.our_amount or 0 for row in rows), 2),
        their_total=round(math.fsum(row.their_amount or 0 for row in rows), 2),
        differences=[row for row in rows if row.causes],
        notes=[*_notes(rows, volume_tolerance_mwh + _NOISE), *([] if has_money else [_ONLY_VOLUMES])],
    )


def _compare(
    step: int, ours: Settled | None, line: InvoiceLine | None, mwh_slack: float, price_slack: float
) -> Difference:
    """Returns our figures for one quarter-hour beside the invoice's. Either side may be missing."""
    our_mwh = our_price = our_amount = None
    causes: list[Cause] = ["not settled"]
    if ours:
        our_mwh, our_amount = ours.imbalance_mw * STEP_H, ours.imbalance_revenue
        invoiced_mwh = line.imbalance_mwh if line else 0
        our_price = ours.long_price if (invoiced_mwh or our_mwh) > 0 else ours.short_price
        if line:
            causes = _causes(line, our_mwh, our_price, mwh_slack, price_slack)
        else:
            causes = ["not invoiced"] if abs(our_mwh) > mwh_slack else []
    their_price, their_amount = _their_money(line, our_price, mwh_slack) if line else (None, None)
    return Difference(
        time=time_of(step),
        causes=causes,
        our_mwh=None if our_mwh is None else round(our_mwh, 6) + 0.0,
        their_mwh=line.imbalance_mwh if line else None,
        our_price=our_price,
        their_price=their_price,
        our_amount=our_amount,
        their_amount=their_amount,
        difference=round((their_amount or 0) - (our_amount or 0), 2) + 0.0,
        estimated=bool(ours and ours.estimated),
    )


def _their_money(line: InvoiceLine, our_price: float | None, mwh_slack: float) -> tuple[float | None, float]:
    """Returns a line's price and amount. One that is missing follows from the other, or else from our price."""
    if line.amount is None:
        price = (our_price or 0) if line.price is None else line.price
        return line.price, line.imbalance_mwh * price
    if line.price is None and our_price is not None and abs(line.imbalance_mwh) > mwh_slack:
        return round(line.amount / line.imbalance_mwh, 2), line.amount
    return line.price, line.amount


def _causes(line: InvoiceLine, our_mwh: float, our_price: float, mwh_slack: float, price_slack: float) -> list[Cause]:
    """Returns which of a line's figures differ from ours. An amount may differ by what rounding could explain."""
    causes: list[Cause] = ["volume"] if abs(line.imbalance_mwh - our_mwh) > mwh_slack else []
    has_volume = max(abs(line.imbalance_mwh), abs(our_mwh)) > mwh_slack
    if line.price is not None and has_volume and abs(line.price - our_price) > price_slack - _NOISE:
        causes.append("price")
    if line.amount is not None:
        price = our_price if line.price is None else line.price
        slack = _CENT + abs(price) * mwh_slack + abs(line.imbalance_mwh) * price_slack / 2
        if abs(line.amount - line.imbalance_mwh * price) > slack:
            causes.append("price" if line.price is None else "amount")
    return causes


def _notes(rows: list[Difference], mwh_slack: float) -> list[str]:
    """Returns hints that the file was misread. Where most volumes differ, that is likelier than wrong books."""
    volumes = {r.time: (r.our_mwh, r.their_mwh) for r in rows if r.our_mwh and r.their_mwh}

    def mostly(pairs: Iterable[tuple[float, float]]) -> bool:
        return sum(abs(one - other) <= mwh_slack < abs(one) for one, other in pairs) > len(volumes) / 2

    if mostly(volumes.values()):
        return []
    if mostly((ours, -theirs) for ours, theirs in volumes.values()):
        return ["Most volumes agree but for their sign: try the other positive_volume"]
    if mostly((before[0], after[1]) for before, after in pairwise(volumes.values())):
        return ["Most volumes agree with ours of the quarter-hour before: try stamps=end"]
    return []
