"""The trades made outside Forebay's auctions, as they stand after each correction."""

from pydantic import BaseModel

from forebay.events import TradesBooked
from forebay.market.trades import Trade, traded_mw


class _Entry(BaseModel):
    action: str
    trade: Trade


class TradesElsewhere(BaseModel):
    """The part of ingest's state that holds the newest version of each trade made elsewhere."""

    newest: dict[str, _Entry] = {}

    def note(self, booked: TradesBooked) -> bool:
        """Records these trades, and returns whether any of them is news."""
        news = [
            t for t in booked.trades if t.identity not in self.newest or booked.action > self.newest[t.identity].action
        ]
        self.newest |= {t.identity: _Entry(action=booked.action, trade=t) for t in news}
        return bool(news)

    def sold_mw(self, steps: range) -> list[float]:
        """Returns the net MW sold in each step, or an empty list if that is 0 in all of them."""
        sold_mw = traded_mw((entry.trade for _, entry in sorted(self.newest.items())), steps)
        return sold_mw.round(9).tolist() if sold_mw.any() else []

    def forget_before(self, step: int) -> None:
        self.newest = {key: e for key, e in self.newest.items() if e.trade.steps.stop > step}
