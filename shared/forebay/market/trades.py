"""Trades made outside Forebay's auctions, continuous or bilateral, and the netting of all sales and purchases."""

from collections.abc import Iterable, Sequence
from datetime import UTC, timedelta
from typing import Annotated, Self

import numpy as np
from pydantic import AfterValidator, AwareDatetime, BaseModel, ConfigDict, Field, model_validator

from forebay.arrays import Floats
from forebay.market.calendar import overlap
from forebay.steps import STEP_S, step_of

LONGEST = timedelta(days=366)
MOST_MW = MOST_PRICE = 1e6
TEXT = r"^[^\x00-\x1f\x7f]*$"

Sale = tuple[int, Sequence[float] | Floats]
"""A sale's first step, and its MW in each step from there on. A purchase is negative."""
_Time = Annotated[AwareDatetime, AfterValidator(lambda time: time.astimezone(UTC))]


class Trade(BaseModel):
    """One trade, identified by its name, start and end.

    A later trade with the same three corrects it, or withdraws it with 0 MW.
    """

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    name: str = Field(min_length=1, max_length=80, pattern=TEXT)
    start: _Time
    end: _Time
    mw: float = Field(ge=-MOST_MW, le=MOST_MW, description="Sold; a purchase is negative")
    price: float = Field(ge=-MOST_PRICE, le=MOST_PRICE, description="Per MWh")
    counterparty: str = Field("", max_length=200, pattern=TEXT)
    traded_at: _Time | None = None

    @model_validator(mode="after")
    def _is_in_quarter_hours(self) -> Self:
        if self.start.timestamp() % STEP_S or self.end.timestamp() % STEP_S:
            raise ValueError("a trade starts and ends on a quarter-hour")
        if not timedelta(0) < self.end - self.start <= LONGEST:
            raise ValueError(f"a trade ends after its start, and at most {LONGEST.days} days after")
        return self

    @property
    def steps(self) -> range:
        return range(step_of(self.start), step_of(self.end))

    @property
    def identity(self) -> str:
        return f"{self.name}|{self.steps.start}|{self.steps.stop}"


def net_sale_mw(sales: Iterable[Sale], steps: range) -> Floats:
    """Returns the net MW sold in each of these steps."""
    net_mw = np.zeros(len(steps))
    for first, sold_mw in sales:
        if part := overlap(range(first, first + len(sold_mw)), steps):
            net_mw[part.start - steps.start : part.stop - steps.start] += sold_mw[
                part.start - first : part.stop - first
            ]
    return net_mw


def traded_mw(trades: Iterable[Trade], steps: range) -> Floats:
    """Returns the net MW that trades sell in each step. Give them in the order of booking, as a later one corrects."""
    standing = {trade.identity: trade for trade in trades}.values()
    return net_sale_mw(((trade.steps.start, np.broadcast_to(trade.mw, len(trade.steps))) for trade in standing), steps)
