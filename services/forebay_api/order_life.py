"""What has become of one auction's bid outside Forebay: who sent it, what the counterpart said, and what it awarded."""

from datetime import date, datetime, timedelta
from typing import Literal, TypeVar

from pydantic import BaseModel, Field

from forebay.events import Award, AwardImported, Bid, BidSent, Curve, OrderChanged, Position, TradesConfirmed
from forebay.events.trading import offers_anything
from forebay.market.calendar import Market
from forebay.steps import time_of
from forebay_api.desk import PortfolioDesk

A = TypeVar("A", BidSent, AwardImported, TradesConfirmed)

OrderStage = Literal["unsent", "sent", "accepted", "refused", "withdrawn", "cancelled", "awarded"]
_EARLIEST_ACTION = timedelta(days=2)
"""Nothing is done about a bid longer than this before its gate."""


class OrderStep(BaseModel):
    at: datetime
    stage: OrderStage
    by: str = Field(description="A link's service, or a person")
    version: int | None = Field(None, description="Of the bid")
    detail: str = ""


class OrderLife:
    def __init__(self, desk: PortfolioDesk, market: Market, day: date, submitted: Bid | None) -> None:
        run = desk.run
        self._desk, self._market, self._day, self._submitted = desk, market, day, submitted
        self.link, self.must_be_sent = run.link_for(market, day), run.must_be_sent(market, day)
        self._states = desk.of_auction(OrderChanged, market, day) if self.link else []
        self._marks = self._actions(BidSent) if submitted else []

    @property
    def standing(self) -> list[Curve]:
        """Return the curves that the counterpart is known to have."""
        if self._marks:
            return self._marks[-1].curves
        return message.curves if self._states and (message := self._states[-1].standing) else []

    def stage(self, position: Position | None) -> OrderStage | None:
        """Return how far the submitted bid has come. It is None if there is nothing that must be sent."""
        state = self._states[-1] if self._states else None
        if state and state.status == "cancelled":
            return "cancelled"
        if position and position.confirmed:
            return "awarded"
        if self._submitted is None:
            return None
        wanted = self._submitted.curves if offers_anything(self._submitted.curves) else []
        if self._marks:
            return "unsent" if self._marks[-1].curves != wanted else "accepted" if wanted else "withdrawn"
        if state:
            return state.status if state.messages[-1].curves == wanted else "unsent"
        return "unsent" if wanted and self.must_be_sent else None

    def steps(self, bids: list[Bid]) -> list[OrderStep]:
        """Return all that has happened to the order, oldest first."""
        versions = {bid.revision: bid.shown_number for bid in bids}
        found = [_change(before, state) for before, state in zip([None, *self._states], self._states, strict=False)]
        for mark in self._marks:
            stage: OrderStage = "accepted" if mark.curves else "withdrawn"
            version = versions.get(mark.bid_revision)
            found.append(OrderStep(at=mark.time, stage=stage, by=mark.by, version=version, detail="sent by hand"))
        for award in self._desk.of_auction(Award, self._market, self._day) if self.link else ():
            detail = "" if award.final else "preliminary"
            found.append(OrderStep(at=award.known_at, stage="awarded", by=award.link, detail=detail))
        for imported in self._actions(AwardImported):
            found.append(OrderStep(at=imported.time, stage="awarded", by=imported.by, detail="from a file"))
        for entered in self._actions(TradesConfirmed):
            found.append(OrderStep(at=entered.time, stage="awarded", by=entered.by, detail="entered by hand"))
        return sorted(found, key=lambda step: step.at)

    def _actions(self, kind: type[A]) -> list[A]:
        since = time_of(self._desk.calendar.gate(self._market, self._day)) - _EARLIEST_ACTION
        own = [each for each in self._desk.read(kind, since) if (each.market, each.day) == (self._market, self._day)]
        return sorted(own, key=lambda action: action.action)


def _change(before: OrderChanged | None, state: OrderChanged) -> OrderStep:
    """Say what one revision of an order's state has changed."""
    at, by = state.known_at, state.link
    if state.status == "cancelled":
        return OrderStep(at=at, stage="cancelled", by=by)
    last = state.messages[-1]
    if before is None or before.messages != state.messages:
        detail = "again" if last.repeats else "" if last.curves else "as a withdrawal"
        return OrderStep(at=at, stage="sent", by=by, version=last.bid_number, detail=detail)
    if state.standing and state.standing != before.standing:
        stage: OrderStage = "accepted" if state.standing.curves else "withdrawn"
        return OrderStep(at=at, stage=stage, by=by, version=state.standing.bid_number, detail=state.order_id)
    return OrderStep(at=at, stage="refused", by=by, version=last.bid_number, detail=state.reason)
