"""Keeps the revisions of one open bid, and applies operators' edits and approvals to them."""

from datetime import date, datetime
from typing import Self

from pydantic import BaseModel, model_validator

from forebay.delivery.check import Verdict
from forebay.errors import InputError
from forebay.events import Basis, Bid, BidApproved, BidEdited, BidWithdrawn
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
    drafted_with: int | None = None
    """The checksum of the ratings and limits behind `optimised`."""
    overruled: str | None = None
    """The shortfalls that whoever approved `submitted` knowingly accepted, in words."""
    last_number: int = 0
    """The highest version so far. A draft, an edit and a cut make a new one; an approval does not."""
    cut_revision: int | None = None
    """The revision in which Forebay cut back what a person had submitted. It still counts as that person's."""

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
        if bid is not None and bid.revision == self.cut_revision:
            return True
        if bid is None or bid.by == FOREBAY:
            return False
        is_reverted = self.optimised is not None and bid.curves == self.optimised.curves
        return bid.status == "submitted" or bool(bid.approved_by) or not is_reverted

    @property
    def is_submitted_by_a_person(self) -> bool:
        """Whether the bid that stands is a person's, which Forebay does not replace by a draft of its own."""
        bid = self.submitted
        return bid is not None and (bid.by != FOREBAY or bid.revision == self.cut_revision)

    def drafted(self, bid: Bid, basis: Basis | None, volumes: Volumes) -> Bid:
        """Records a new draft. An operator's submitted revision still stands; Forebay's own must be submitted anew."""
        if not self.is_submitted_by_a_person:
            self.submitted = None
        self.basis, self.outlook_revision, self.drafted_on = basis, bid.outlook_revision, volumes
        self.optimised = self.revise(bid, bid.known_at, number=self._next_number())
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
        changes = {
            "status": "draft",
            "by": action.by,
            "approved_by": [],
            "curves": curves,
            "cut_back": [],
            "is_checked": False,
        }
        return self.revise(bid, action.known_at, number=self._next_number(), **changes)

    def withdraw(self, action: BidWithdrawn, bid: Bid, rules: MarketRules, approvers_needed: int) -> Bid:
        """Makes a bid of nothing the newest revision, with one approval."""
        if action.bid_revision != bid.revision:
            raise InputError("the bid changed after it was reviewed")
        nothing = PRODUCTS[action.market].flat(rules, action.day, 0)
        curves = [curve.model_copy(update={"points": nothing}) for curve in bid.curves]
        changes = {"by": action.by, "approved_by": [action.by], "curves": curves, "cut_back": [], "is_checked": False}
        status = "submitted" if approvers_needed == 1 else "draft"
        return self.revise(bid, action.known_at, number=self._next_number(), status=status, **changes)

    def approve(self, action: BidApproved, bid: Bid, approvers_needed: int) -> Bid:
        if action.bid_revision != bid.revision:
            raise InputError("the bid changed after it was reviewed")
        if action.by in bid.approved_by:
            raise InputError("the second approval must be somebody else's")
        approvers = [*bid.approved_by, action.by]
        status = "submitted" if len(approvers) >= approvers_needed else "draft"
        return self.revise(bid, action.known_at, status=status, by=action.by, approved_by=approvers)

    def cut_back(self, verdict: Verdict, time: datetime) -> list[Bid]:
        """Submits the standing bid anew, as the check has cut it back. A newer draft stays the newest."""
        assert self.submitted is not None and self.newest is not None
        standing, newest, was_a_persons = self.submitted, self.newest, self.is_submitted_by_a_person
        changes = {"curves": verdict.curves, "cut_back": verdict.shortfalls, "by": FOREBAY, "approved_by": []}
        revisions = [self.revise(standing, time, number=self._next_number(), **changes)]
        self.cut_revision = revisions[0].revision if was_a_persons else None
        return revisions if newest == standing else [*revisions, self.revise(newest, time)]

    def _next_number(self) -> int:
        self.last_number = max(self.last_number, self.newest.shown_number if self.newest else 0) + 1
        return self.last_number

    def revise(self, bid: Bid, time: datetime, **changes: object) -> Bid:
        """Makes this bid, with these changes, the newest revision."""
        revision = self.newest.revision + 1 if self.newest else 0
        self.newest = bid.model_copy(
            update={"revision": revision, "known_at": time, "number": bid.shown_number, **changes}
        )
        if self.newest.status == "submitted":
            self.submitted, self.submitted_on, self.overruled = self.newest, self.drafted_on, None
        return self.newest
