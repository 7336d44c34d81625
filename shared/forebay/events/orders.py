"""The events of an order's life at a counterpart: an exchange, or a system operator."""

from datetime import date
from typing import Literal

from pydantic import Field

from forebay.events.actions import Action
from forebay.events.base import Event, Part, Time
from forebay.events.trading import AuctionEvent, Curve
from forebay.market.calendar import Market

OrderStatus = Literal["sent", "accepted", "refused", "withdrawn", "cancelled"]


class Message(Part):
    """One version of an order, as it was sent."""

    reference: str = Field(description="Our id of the message")
    sent_at: Time
    curves: list[Curve] = Field(description="None withdraws the order")
    bid_revision: int | None = Field(None, description="Of the bid that it carries")
    bid_number: int | None = Field(None, description="That bid's version, as people see it")
    repeats: list[str] = Field(default_factory=list, description="The ids under which it was sent again")
    repeated_at: Time | None = None

    @property
    def largest_mw(self) -> float:
        return max((abs(mw) for curve in self.curves for _, mw in curve.points), default=0)

    @property
    def last_sent_at(self) -> Time:
        return self.repeated_at or self.sent_at


class OrderChanged(AuctionEvent):
    """An order's state at its counterpart. Each change is a new revision, which holds the whole state.

    For an auction, `time` is the start of its delivery. For an energy bid, it is the quarter-hour that is offered.
    """

    topic = "bids"
    kind: Literal["order_changed"] = "order_changed"
    link: str = Field(description="The link's service")
    energy_bid: bool = Field(False, description="It offers a reserve's energy, and is no bid in an auction")
    gate: Time
    status: OrderStatus = Field(description="Of the newest message. With `cancelled`, the auction was not held")
    messages: list[Message] = Field(description="Each version that was sent, oldest first")
    standing: Message | None = Field(None, description="The newest message that the counterpart has accepted")
    order_id: str = Field("", description="The counterpart's own id of the order")
    reason: str = Field("", description="Why it was refused, in the counterpart's words")

    @property
    def standing_mw(self) -> float:
        """The largest volume, sold or bought, of the version that stands."""
        return self.standing.largest_mw if self.standing else 0

    @property
    def subject(self) -> str:
        return f"{self.market} energy" if self.energy_bid else self.market


class Award(AuctionEvent):
    """What a counterpart says that an auction bought from the portfolio. It replaces Forebay's own clearing."""

    topic = "bids"
    kind: Literal["award"] = "award"
    link: str = Field(description="The link's service")
    sold_mw: list[float] = Field(description="For each step of the delivery. A purchase is negative")
    prices: list[float | None] = Field(description="Per MWh, or per MW and hour. Null leaves the published price")
    final: bool = Field(True, description="False while the counterpart calls its result preliminary")
    stated_at: list[Time | None] = Field([], description="For each step, when the counterpart wrote it, if it says so")


class LinkAlive(Event):
    """A gateway is at work on a link. It says so once in each step."""

    topic = "bids"
    transient = True
    kind: Literal["link_alive"] = "link_alive"
    link: str = Field(description="The link's service")

    @property
    def subject(self) -> str:
        return self.link


class BidSent(Action):
    """A person has taken a submitted bid to the counterpart by hand, and seen it accepted.

    The gateway then sends nothing more for that auction.
    """

    kind: Literal["bid_sent"] = "bid_sent"
    market: Market
    day: date
    bid_revision: int
    curves: list[Curve] = Field(description="That revision's. There are none if it offers nothing")


class AwardImported(Action):
    """An auction's result from a file. Of this and a link's award, the one that became known last counts."""

    kind: Literal["award_imported"] = "award_imported"
    market: Market
    day: date
    sold_mw: list[float] = Field(description="For each step of the delivery. A purchase is negative")
    prices: list[float | None] = Field(description="Per MWh, or per MW and hour. Null leaves the published price")
