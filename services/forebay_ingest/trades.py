"""The trades made outside Forebay's auctions, as they stand after each correction."""

import numpy as np
from pydantic import BaseModel

from forebay.events import TradeBooked
from forebay.market.calendar import overlap


class Trades(BaseModel):
    """Part of ingest's state."""

    newest: dict[str, TradeBooked] = {}

    def note(self, booked: TradeBooked) -> bool:
        """Whether it is news."""
        if booked.identity in self.newest and booked.action <= self.newest[booked.identity].action:
            return False
        self.newest[booked.identity] = booked
        return True

    def sold_mw(self, steps: range) -> list[float]:
        """Empty if no trade touches these steps."""
        sold_mw = np.zeros(len(steps))
        for _, booked in sorted(self.newest.items()):
            if part := overlap(booked.steps, steps):
                sold_mw[part.start - steps.start : part.stop - steps.start] += booked.mw
        return sold_mw.round(9).tolist() if sold_mw.any() else []

    def forget_before(self, step: int) -> None:
        """A trade that was just corrected stays, so that a repeat of its earlier form is known for one."""
        self.newest = {name: t for name, t in self.newest.items() if max(t.steps.stop, t.step) > step}
