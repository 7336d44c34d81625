"""Editing, redrafting, reverting and approving bids, and entering the exchange's result."""

from collections.abc import Iterable
from dataclasses import replace
from datetime import datetime, timedelta
from typing import Annotated, Any

from fastapi import APIRouter, HTTPException
from pydantic import Field

from forebay.delivery import appraisal
from forebay.errors import InputError
from forebay.events import Bid, BidApproved, BidEdited, BidRedrafted, Changed, Curve, TradesConfirmed
from forebay.market import curves
from forebay.market.calendar import Market
from forebay.market.points import to_tick
from forebay.market.products import BidLimits
from forebay.market.trades import MOST_MW
from forebay.steps import time_of
from forebay_api.access.rights import needs
from forebay_api.auction_book import AuctionBook
from forebay_api.audit_changes import changed, expected_figures
from forebay_api.room import TheDesk, Who
from forebay_api.schemas import ActionForm, Day, Form, Moment

router = APIRouter(prefix="/portfolios/{portfolio}/auctions/{day}/{market}", tags=["auctions"])

Amount = Annotated[float, Field(ge=-1e9, le=1e9)]


class CurveForm(Form):
    start: Moment
    points: list[tuple[Amount, Amount]] = Field(min_length=1, max_length=curves.MAX_POINTS)


class Review(ActionForm):
    revision: int = Field(description="The one that the operator reviewed")


class Approval(Review):
    accept_shortfalls: bool = Field(False, description="Needed for a bid that the plants cannot deliver")


class Edit(Review):
    curves: list[CurveForm] = Field(min_length=1, max_length=100, description="Only the products that change")


class Reversion(Review):
    to: int | None = Field(None, description="The revision whose curves to take; by default the optimiser's newest")


class Trades(ActionForm):
    sold_mw: list[Amount] = Field(max_length=100, description="For each product; purchases are negative")
    prices: list[Amount] | None = Field(None, max_length=100, description="For each product; by default the published")
    beyond_rating: bool = Field(False, description="Needed for a volume that the assets are too small for")


@router.post("/edits", status_code=201, **needs("trader"))
def edit_bid(desk: TheDesk, who: Who, day: Day, market: Market, form: Edit) -> BidEdited:
    """Make a new draft with the edited curves. It is submitted only once it is approved."""
    with desk.acting() as now:
        book = AuctionBook(desk, market, day, now)
        bid = book.reviewed(form.revision)
        limits = {curve.start: each for curve, each in zip(bid.curves, book.limits, strict=True)}
        offered, edited = {curve.start: curve for curve in bid.curves}, dict[datetime, Curve]()
        for curve in form.curves:
            start = desk.absolute(curve.start)
            if start not in offered or start in edited:
                raise InputError(f"{desk.local(start)} {'is given twice' if start in edited else 'starts no product'}")
            try:
                book.product.check(book.rules, day, curve.points)
                _check_volumes(limits[start], [mw for _, mw in curve.points])
            except InputError as error:
                raise InputError(f"{desk.local(start)}: {error}") from None
            edited[start] = Curve(start=start, end=offered[start].end, points=curve.points)
        values = _curve_changes(book, bid, edited.values())
        return desk.act(BidEdited, now, who.name, values=values, curves=list(edited.values()), **_of(book, form))


@router.post("/reversion", status_code=201, **needs("trader"))
def revert_bid(desk: TheDesk, who: Who, day: Day, market: Market, form: Reversion) -> BidEdited:
    """Make a new draft with the curves of an earlier revision."""
    with desk.acting() as now:
        book = AuctionBook(desk, market, day, now)
        bid = book.reviewed(form.revision)
        earlier = book.optimised_before(bid) if form.to is None else book.revision(form.to)
        if earlier.curves == bid.curves:
            raise HTTPException(409, f"The bid already has the curves of version {earlier.shown_number}")
        what = f"Reverted {_name(book)} to version {earlier.shown_number}"
        values = _curve_changes(book, bid, earlier.curves)
        return desk.act(BidEdited, now, who.name, what, values, curves=earlier.curves, **_of(book, form))


@router.post("/redraft", status_code=201, **needs("trader"))
def redraft_bid(desk: TheDesk, who: Who, day: Day, market: Market, form: Review) -> BidRedrafted:
    """Have the optimiser draft again, with the present outages and trades. An approved revision still stands."""
    with desk.acting() as now:
        book = AuctionBook(desk, market, day, now)
        what = f"Had {_name(book)} drafted again, after version {book.reviewed(form.revision).shown_number}"
        return desk.act(BidRedrafted, now, who.name, what, **_of(book, form))


@router.post("/approval", status_code=201, **needs("trader"))
def approve_bid(desk: TheDesk, who: Who, day: Day, market: Market, form: Approval) -> BidApproved:
    """Approve and submit a revision.

    With `strategy.second_approver`, it is submitted once a second account approves.
    """
    with desk.acting() as now:
        book = AuctionBook(desk, market, day, now)
        bid = book.reviewed(form.revision)
        if bid.status == "submitted":
            raise HTTPException(409, "This revision is already submitted")
        if who.name in bid.approved_by:
            raise HTTPException(409, "You have approved it: the second approval must be somebody else's")
        excess = _excess(book, bid)
        if excess and not form.accept_shortfalls:
            advice = "Redraft or edit it, or approve it with accept_shortfalls"
            raise HTTPException(409, f"The plants cannot deliver this bid: it offers {excess}. {advice}")
        before = expected_figures(book.portfolio, book.standing) if book.standing else {}
        values = changed(
            before, {**expected_figures(book.portfolio, bid), "accepted although it offers": excess or None}
        )
        how = ", overruling the delivery check" if excess else ""
        return desk.act(
            BidApproved,
            now,
            who.name,
            f"Approved version {bid.shown_number} of {_name(book)}{how}",
            values=values,
            bid_revision=form.revision,
            overrules=bool(excess),
            **_of(book, form),
        )


@router.put("/trades", **needs("trader"))
def confirm_trades(desk: TheDesk, who: Who, day: Day, market: Market, form: Trades) -> TradesConfirmed:
    """Enter the exchange's own result. It replaces Forebay's clearing, for control and for settlement."""
    with desk.acting() as now:
        book = AuctionBook(desk, market, day, now)
        check_result(book, [[mw] for mw in form.sold_mw], beyond_rating=form.beyond_rating)
        if form.prices is not None and len(form.prices) != len(book.blocks):
            raise InputError(f"this auction has {len(book.blocks)} products, and {len(form.prices)} prices were given")
        held = book.position
        before = _volumes(book, [held.sold_mw[block.start - held.step] for block in book.blocks]) if held else {}
        values = changed(before, _volumes(book, form.sold_mw))
        values += changed({}, {"prices": form.prices and ", ".join(f"{price:g}" for price in form.prices)})
        result: dict[str, Any] = {"sold_mw": form.sold_mw, "prices": form.prices}
        return desk.act(TradesConfirmed, now, who.name, values=values, **result, **_of(book, form))


def check_open_to_corrections(book: AuctionBook) -> None:
    if book.desk.today() - book.day > timedelta(days=(open_days := book.desk.portfolio.market.correction_days)):
        raise HTTPException(409, f"A day is closed to corrections after {open_days} days")


def check_result(book: AuctionBook, mw_by_block: list[list[float]], *, beyond_rating: bool) -> None:
    """Refuse a result that comes too soon or too late. A volume beyond the rating must be meant, as most are slips."""
    if book.is_open:
        raise HTTPException(409, f"There are no trades before the gate closes, at {book.desk.local(book.gate)}")
    check_open_to_corrections(book)
    if len(mw_by_block) != (count := len(book.blocks)):
        raise InputError(f"this auction has {count} products, and {len(mw_by_block)} volumes were given")
    for limits, volumes_mw in zip(book.limits, mw_by_block, strict=True):
        if beyond_rating:
            limits = replace(limits, mw_min=-MOST_MW if book.product.sells == "energy" else 0, mw_max=MOST_MW)
        try:
            _check_volumes(limits, volumes_mw)
        except InputError as error:
            advice = "" if beyond_rating else ". If that is the award, accept it with beyond_rating"
            raise InputError(f"{error}{advice}") from None


def _excess(book: AuctionBook, bid: Bid) -> str:
    """Return what a bid offers beyond what can be delivered. A check that cannot be made can be overruled too."""
    try:
        return appraisal.in_words(book.shortfalls(bid))
    except HTTPException:
        return "volumes that could not be checked"


def _of(book: AuctionBook, form: ActionForm) -> dict[str, Any]:
    return {"market": book.market, "day": book.day, "comment": form.comment}


def _name(book: AuctionBook) -> str:
    return f"the {book.product.title} bid for {book.day}"


def _check_volumes(limits: BidLimits, volumes_mw: list[float]) -> None:
    slack_mw = limits.tick_mw / 2 + 1e-9
    for mw in volumes_mw:
        if not limits.mw_min - slack_mw <= mw <= limits.mw_max + slack_mw:
            raise InputError(f"{mw:g} MW is beyond what the plants can do: {limits.mw_min:g} to {limits.mw_max:g} MW")


def _curve_changes(book: AuctionBook, bid: Bid, edited: Iterable[Curve]) -> list[Changed]:
    def spelt(each: Iterable[Curve]) -> dict[str, str]:
        return {book.desk.local(c.start): ", ".join(f"{mw:g} MW at {price:g}" for price, mw in c.points) for c in each}

    before = spelt(bid.curves)
    return changed(before, before | spelt(edited))


def _volumes(book: AuctionBook, sold_mw: list[float]) -> dict[str, object]:
    tick_mw = book.product.limits(book.portfolio, book.day).tick_mw
    return {
        book.desk.local(
            time_of(block.start)
        ): f"{mw:g} MW{'' if abs(to_tick(mw, tick_mw) - mw) < 1e-9 else ', off the tick'}"
        for block, mw in zip(book.blocks, sold_mw, strict=True)
    }
