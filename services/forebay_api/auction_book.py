"""One auction as history has it: its revisions, which of them stands, and its result."""

from dataclasses import replace
from datetime import date, datetime
from functools import cached_property
from typing import Literal

from fastapi import HTTPException
from pydantic import BaseModel, Field

from forebay.capability.lookup import Capability, changed_steps
from forebay.delivery import appraisal
from forebay.delivery.check import check
from forebay.delivery.programme import CheckError
from forebay.events import Bid, BidApproved, BidOutlook, GateClosed, OutageDeclared, Position, TradesBooked
from forebay.events.trading import FOREBAY
from forebay.market.calendar import DAY, Market
from forebay.market.products import PRODUCTS, BidLimits
from forebay.market.trades import traded_mw
from forebay.portfolio.timeline import Timeline
from forebay.steps import time_of
from forebay_api.deliverability import commitments_of, orders_during, prospect_of
from forebay_api.desk import PortfolioDesk
from forebay_api.order_life import OrderLife, OrderStage

Status = Literal["waiting", "draft", "edited", "submitted", "closed", "missed", "cleared", "confirmed"]


class AuctionState(BaseModel):
    market: Market
    day: date
    draft_at: datetime
    gate: datetime
    status: Status = Field(
        description="`edited`: an earlier revision is submitted, and stands unless the newest is approved"
    )
    predates_outage: bool = Field(
        description="The gate is open, and some block's curve has not changed since an outage in it became known"
    )
    predates_amendment: bool = Field(False, description="The same for an amendment or a limit")
    approved_by: list[str] = Field(default_factory=list, description="Who has approved the newest revision")
    order: OrderStage | None = Field(None, description="How far the submitted bid has come at the counterpart")
    link: str | None = Field(None, description="The service that the order goes through")
    sends: bool = Field(False, description="Whether the gateway sends through that link")
    must_be_sent: bool = Field(False, description="Otherwise Forebay clears whatever is submitted")


class AuctionBook:
    def __init__(self, desk: PortfolioDesk, market: Market, day: date, now: datetime) -> None:
        run = desk.run
        if market not in run.markets or not run.trades(day, market):
            raise HTTPException(404, f"This run does not trade {market} for {day}")
        self.desk, self.market, self.day, self.product = desk, market, day, PRODUCTS[market]
        self.blocks = run.calendar.products(market, day)
        self.portfolio = run.portfolio_at(self.blocks[0].start)
        self.rules = run.terms_for(day).spec.market
        self.draft_at, self.gate = time_of(run.draft_round(market, day)), time_of(run.calendar.gate(market, day))
        self.is_open = now < self.gate
        self.bids = desk.of_auction(Bid, market, day)
        """Every revision of the bid is here, oldest first."""
        self.position = next(reversed(desk.of_auction(Position, market, day)), None)
        self.standing = next((bid for bid in reversed(self.bids) if bid.status == "submitted"), None)

    @property
    def state(self) -> AuctionState:
        return AuctionState(
            market=self.market,
            day=self.day,
            draft_at=self.draft_at,
            gate=self.gate,
            status=self._status(),
            predates_outage=self.is_open and self._predates_outage(),
            predates_amendment=self.is_open and self._predates_amendment(),
            approved_by=self.bids[-1].approved_by if self.bids else [],
            order=self.order.stage(self.position),
            link=link.service if (link := self.order.link) else None,
            sends=bool(link and link.send),
            must_be_sent=self.order.must_be_sent,
        )

    @cached_property
    def order(self) -> OrderLife:
        return OrderLife(self.desk, self.market, self.day, self.standing)

    @cached_property
    def shown(self) -> Bid | None:
        """Return the bid to show: the newest revision, or after the gate the one that stood."""
        if not self.is_open or self.desk.of_auction(GateClosed, self.market, self.day):
            return self.standing
        return self.bids[-1] if self.bids else None

    @cached_property
    def limits(self) -> list[BidLimits]:
        """Return the limits that each block of the bid must keep.

        A bid that allows for trades made elsewhere may go beyond the assets' range by as much as those trades. What any
        revision has offered stays allowed, because the exchange can confirm it even after such a trade is withdrawn.
        """
        own = self.product.limits(self.portfolio, self.day)
        if not self.product.opens_position:
            return [own] * len(self.blocks)
        steps = range(self.blocks[0].start, self.blocks[-1].stop)
        booked = sorted(self.desk.read(TradesBooked), key=lambda action: action.action)
        elsewhere_mw, found = traded_mw((trade for action in booked for trade in action.trades), steps), []
        for k, block in enumerate(self.blocks):
            sold_mw = float(elsewhere_mw[block.start - steps.start : block.stop - steps.start].mean())
            reach_mw = [own.mw_min, own.mw_max, own.mw_min - sold_mw, own.mw_max - sold_mw]
            reach_mw += [mw for bid in self.bids for _, mw in bid.curves[k].points]
            found.append(replace(own, mw_min=min(reach_mw), mw_max=max(reach_mw)))
        return found

    @cached_property
    def overruled(self) -> set[int]:
        """Return the revisions whose approver accepted that they fail the delivery check."""
        approvals = self.desk.read(BidApproved, self.bids[0].known_at - DAY, self.gate) if self.bids else []
        own = (each for each in approvals if (each.market, each.day) == (self.market, self.day) and each.overrules)
        accepted = {(each.bid_revision + 1, each.by) for each in own}
        return {bid.revision for bid in self.bids if (bid.revision, bid.by) in accepted and bid.approved_by}

    @property
    def is_taken_up(self) -> bool:
        """Say whether the newest revision is a person's work, which bidding does not replace by a new draft."""
        newest = self.bids[-1]
        if newest.status == "submitted":
            return self._is_submitted_by_a_person
        is_edited = newest.curves != self.optimised_before(newest).curves
        return newest.by != FOREBAY and (is_edited or bool(newest.approved_by))

    @property
    def kept_through_news(self) -> list[Bid]:
        """Return the revisions that no new draft replaces: a person's, and after the gate the one that stood."""
        newest = self.bids[-1]
        kept = [self.standing] if self.standing and (self._is_submitted_by_a_person or not self.is_open) else []
        return [*kept, newest] if self.is_open and self.is_taken_up and newest.status == "draft" else kept

    @property
    def _is_submitted_by_a_person(self) -> bool:
        """A person's submission stays theirs when Forebay cuts it back."""
        return any(bid.status == "submitted" and bid.by != FOREBAY for bid in self.bids)

    def revision(self, number: int) -> Bid:
        if (found := next((bid for bid in self.bids if bid.revision == number), None)) is None:
            raise HTTPException(404, f"This bid has no revision {number}")
        return found

    def optimised_before(self, bid: Bid) -> Bid:
        """Return the optimiser's newest draft that is no later than this revision."""
        drafts = [each for each in self.bids if each.by == FOREBAY and each.status == "draft"]
        return next((each for each in reversed(drafts) if each.revision <= bid.revision), bid)

    def reviewed(self, revision: int) -> Bid:
        """Return the newest revision. Refuse if it is not the one that the operator saw, or if the gate has closed."""
        if not self.is_open:
            raise HTTPException(409, f"The gate closed at {self.desk.local(self.gate)}")
        if not self.bids:
            raise HTTPException(409, f"There is no draft yet: it is due at {self.desk.local(self.draft_at)}")
        if (bid := self.bids[-1]).revision != revision:
            named = f"revision {bid.revision}, which is version {bid.shown_number}"
            raise HTTPException(409, f"The bid has changed: review {named}, by {bid.by}")
        return bid

    def shortfalls(self, bid: Bid) -> list[appraisal.Shortfall]:
        """Return what the bid could not deliver, judged by this auction's newest outlook. After the gate, nothing."""
        outlooks = [o for o in self.desk.latest(BidOutlook) if (o.market, o.day) == (self.market, self.day)]
        if not self.is_open or not outlooks:
            return []
        optimised = self.optimised_before(self.bids[-1])
        outlook, run = outlooks[0], self.desk.run
        is_current = optimised.outlook_revision == outlook.revision and not self._has_news_since(optimised.known_at)
        if is_current and optimised.is_checked and bid.curves == optimised.curves:
            return []  # bidding has checked it, with what it has learned of the river
        prospect = prospect_of(self.desk, run, outlook)
        steps = range(min(prospect.stocks.step, bid.step), self.blocks[-1].stop)
        try:
            return check(bid, prospect, commitments_of(self.desk, outlook, steps, bid)).shortfalls
        except CheckError as error:
            raise HTTPException(
                503, f"The bid cannot be checked against what the assets can deliver: {error}"
            ) from None

    def _has_news_since(self, time: datetime) -> bool:
        """Say whether an amendment, a limit, an activation or another auction's bid or result has come since."""
        start = time_of(self.blocks[0].start)
        span = start - 2 * DAY, start + 2 * DAY
        others = [bid for bid in self.desk.read(Bid, *span) if bid.market != self.market and bid.by != FOREBAY]
        news = (*self.desk.run.amendments, *self.desk.read(Position, *span), *others, *orders_during(self.desk, *span))
        return any(event.known_at > time for event in news)

    def _status(self) -> Status:
        if self.position and self.position.confirmed:
            return "confirmed"
        if not self.is_open:
            is_lost = self.order.stage(None) in ("unsent", "refused") and not self.order.standing
            return "missed" if not self.standing or is_lost else "cleared" if self.position else "closed"
        if not self.bids:
            return "waiting"
        return "edited" if self.standing and self.bids[-1].status == "draft" else self.bids[-1].status

    def _predates_amendment(self) -> bool:
        """Say whether a block still has the curve that it had before an amendment or a limit changed the assets in it.

        A change that was undone again does not count.
        """
        if not self.bids:
            return False
        run, newest = self.desk.run, self.bids[-1]
        drafted_at, steps = self.optimised_before(newest).known_at, range(self.blocks[0].start, self.blocks[-1].stop)
        if not (later := [each for each in run.amendments if each.known_at > drafted_at]):
            return False
        known = [each.revisions for each in run.amendments if each.known_at <= drafted_at]
        timeline = Timeline(run.timeline.revisions[0], known)
        still = changed_steps(Capability(timeline), Capability(run.timeline), steps)
        for amendment in later if still.any() else ():
            before, timeline = timeline, timeline.amended(amendment.revisions)
            touched = still & changed_steps(Capability(before), Capability(timeline), steps)
            earlier = [bid for bid in self.bids if bid.known_at < amendment.known_at][-1]
            for block, then, curve in zip(self.blocks, earlier.curves, newest.curves, strict=True):
                during = touched[block.start - steps.start : block.stop - steps.start].any()
                if during and then == curve and any(mw for _, mw in curve.points):
                    return True
        return False

    def _predates_outage(self) -> bool:
        """Say whether a block still has the curve that it had before an outage in it was declared.

        Approving the bid, or editing its other blocks, does not change the answer.
        """
        if not self.bids:
            return False
        newest = self.bids[-1]
        drafts = [bid for bid in self.bids if bid.outlook_revision == newest.outlook_revision]
        for outage in self.desk.read(OutageDeclared, drafts[0].known_at):
            earlier = [bid for bid in drafts if bid.known_at < outage.time]
            if not earlier:
                continue
            for then, curve in zip(earlier[-1].curves, newest.curves, strict=True):
                during = outage.start < curve.end and (outage.end is None or outage.end > curve.start)
                if during and then == curve and any(mw for _, mw in curve.points):
                    return True
        return False
