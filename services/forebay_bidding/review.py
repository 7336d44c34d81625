"""Keeps the revisions of one open bid, and applies operators' edits and approvals to them."""

from datetime import date, datetime
from typing import Self

from pydantic import BaseModel, model_validator

from forebay.errors import InputError
from forebay.events import Basis, Bid, BidApproved, BidEdited
from forebay.events.trading import FOREBAY
from forebay.market.products import PRODUCTS
from forebay.portfolio import MarketRules
from forebay_bidding.other_results import Volumes


class Desk(BaseModel):
    """The state of the bid for one market's next auction: its newest, its submitted and its optimised revision."""

    day: date
    newest: Bid | None = None
    submitted: Bid | None = None
    optimised: Bid | None = None
    """The optimiser's newest draft."""
    basis: Basis | None = None
    actions_done: list[str] = []
    outlook_revision: int = -1
    drafted_on: Volumes | None = None
    """The other auctions' results behind `optimised`."""
    submitted_on: Volumes | None = None

    @model_validator(mode="after")
    def _knows_the_optimisers(self) -> Self:
        """Fills in `optimised` in a checkpoint from before that was kept."""
        if self.optimised is None and self.newest and (self.newest.by, self.newest.status) == (FOREBAY, "draft"):
            self.optimised = self.newest
        return self

    @property
    def is_taken_up(self) -> bool:
        """Whether the newest revision is an operator's work, which no new draft replaces unasked."""
        bid = self.newest
        if bid is None or bid.by == FOREBAY:
            return False
        is_reverted = self.optimised is not None and bid.curves == self.optimised.curves
        return bid.status == "submitted" or bool(bid.approved_by) or not is_reverted

    def drafted(self, bid: Bid, basis: Basis | None, volumes: Volumes) -> Bid:
        """Records a new draft. An operator's submitted revision still stands; Forebay's own must be submitted anew."""
        if self.submitted and self.submitted.by == FOREBAY:
            self.submitted = None
        self.basis, self.outlook_revision, self.drafted_on = basis, bid.outlook_revision, volumes
        self.optimised = self.revise(bid, bid.known_at)
        return self.optimised

    def edit(self, action: BidEdited, bid: Bid, rules: MarketRules) -> Bid:
        """Makes an operator's edit the newest revision. Approvals of the revision before do not carry over."""
        products = {(curve.start, curve.end): curve for curve in bid.curves}
        for curve in action.curves:
            if (curve.start, curve.end) not in products:
                raise InputError("a curve is for no product of that day")
            PRODUCTS[action.market].check(rules, action.day, curve.points)
            products[curve.start, curve.end] = curve
        curves = list(products.values())
        return self.revise(bid, action.known_at, status="draft", by=action.by, approved_by=[], curves=curves)

    def approve(self, action: BidApproved, bid: Bid, approvers_needed: int) -> Bid:
        if action.bid_revision != bid.revision:
            raise InputError("the bid changed after it was reviewed")
        if action.by in bid.approved_by:
            raise InputError("the second approval must be somebody else's")
        approvers = [*bid.approved_by, action.by]
        status = "submitted" if len(approvers) >= approvers_needed else "draft"
        return self.revise(bid, action.known_at, status=status, by=action.by, approved_by=approvers)

    def revise(self, bid: Bid, time: datetime, **changes: object) -> Bid:
        """Makes this bid, with these changes, the newest revision."""
        revision = self.newest.revision + 1 if self.newest else 0
        self.newest = bid.model_copy(update={"revision": revision, "known_at": time, **changes})
        if self.newest.status == "submitted":
            self.submitted, self.submitted_on = self.newest, self.drafted_on
        return self.newest
