"""Withdrawing a bid, marking one as sent, and importing an auction's award."""

from typing import Annotated, Any

from fastapi import APIRouter, HTTPException, Query
from pydantic import BaseModel, Field

from forebay.events import AwardImported, BidSent, BidWithdrawn
from forebay.events.trading import offers_anything
from forebay.formats.awards import read_award
from forebay.market.calendar import Market
from forebay.steps import STEP_H
from forebay_api.access.rights import needs
from forebay_api.auction_book import AuctionBook
from forebay_api.audit_changes import changed, file_values
from forebay_api.room import TheDesk, Who
from forebay_api.routes.bid_actions import Review, check_open_to_corrections, check_result
from forebay_api.schemas import Comment, Day
from forebay_api.uploads import Content, Options, advising, takes_table

router = APIRouter(prefix="/portfolios/{portfolio}/auctions/{day}/{market}", tags=["auctions"])


class AwardImport(BaseModel):
    sold: float = Field(description="In MWh, or for a reserve in MW times hours")
    bought: float
    money: float
    steps_without_a_row: int = Field(description="Nothing is sold in these")
    notes: list[str]


@router.post("/withdrawal", status_code=201, **needs("trader"))
def withdraw_bid(desk: TheDesk, who: Who, day: Day, market: Market, form: Review) -> BidWithdrawn:
    """Submit a bid of nothing, which withdraws the order. With `strategy.second_approver`, another must approve it."""
    with desk.acting() as now:
        book = AuctionBook(desk, market, day, now)
        book.reviewed(form.revision)
        if book.standing and not offers_anything(book.standing.curves):
            raise HTTPException(409, "The submitted bid offers nothing already")
        what = f"Withdrew the {book.product.title} bid for {day}"
        fields: dict[str, Any] = {"market": market, "day": day, "comment": form.comment}
        return desk.act(BidWithdrawn, now, who.name, what, bid_revision=form.revision, **fields)


@router.post("/sending", status_code=201, **needs("trader"))
def mark_bid_as_sent(desk: TheDesk, who: Who, day: Day, market: Market, form: Review) -> BidSent:
    """Record that a submitted revision was sent by hand, and accepted. The gateway then leaves this auction alone."""
    with desk.acting() as now:
        book = AuctionBook(desk, market, day, now)
        if (bid := book.revision(form.revision)).status != "submitted":
            raise HTTPException(409, "Only a submitted bid may be sent: approve it first")
        check_open_to_corrections(book)
        what = f"Marked version {bid.shown_number} of the {book.product.title} bid for {day} as sent"
        curves = bid.curves if offers_anything(bid.curves) else []
        fields: dict[str, Any] = {"market": market, "day": day, "comment": form.comment}
        return desk.act(BidSent, now, who.name, what, bid_revision=bid.revision, curves=curves, **fields)


@router.post("/award-files", **takes_table("trader"))
def import_award(
    desk: TheDesk,
    who: Who,
    day: Day,
    market: Market,
    content: Content,
    options: Options,
    beyond_rating: Annotated[bool, Query(description="Needed for a volume that the assets are too small for")] = False,
    preview: bool = False,
    comment: Comment = "",
) -> AwardImport:
    """Import the auction's result from a table with the columns start, end, mw and price.

    It replaces any earlier result, for control and for settlement. With `preview`, nothing is booked.
    """
    book = AuctionBook(desk, market, day, desk.clock().now)
    steps = range(book.blocks[0].start, book.blocks[-1].stop)
    with advising():
        table = read_award(content, book.product, steps, desk.portfolio.market.currency, options)
    by_block = [table.sold_mw[block.start - steps.start : block.stop - steps.start] for block in book.blocks]
    summary = AwardImport(
        sold=sum(mw for mw in table.sold_mw if mw > 0) * STEP_H,
        bought=-sum(mw for mw in table.sold_mw if mw < 0) * STEP_H + 0.0,
        money=round(sum(mw * (price or 0) for mw, price in zip(table.sold_mw, table.prices, strict=True)) * STEP_H, 2),
        steps_without_a_row=table.prices.count(None),
        notes=table.notes,
    )
    with desk.acting() as now:
        check_result(book, by_block, beyond_rating=beyond_rating)
        if not preview:
            what = f"Imported the {book.product.title} award for {day}"
            values = changed({}, summary.model_dump(include={"sold", "bought", "money"}) | file_values(content))
            fields: dict[str, Any] = {"market": market, "day": day, "comment": comment}
            desk.act(AwardImported, now, who.name, what, values, sold_mw=table.sold_mw, prices=table.prices, **fields)
    return summary
