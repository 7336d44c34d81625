"""Reading, comparing and exporting bids."""

from datetime import date, datetime
from typing import Annotated, Literal
from uuid import uuid4

from fastapi import APIRouter, Depends, HTTPException, Query, Response
from pydantic import BaseModel, Field

from forebay.delivery import appraisal
from forebay.events import AuctionPrices, Bid, Position, Setpoint, TradesBooked
from forebay.formats import bid_documents
from forebay.formats.operators.exports import capacity_document
from forebay.formats.operators.provider import Provider, operator_link, provider_of
from forebay.market import curves
from forebay.market.calendar import Market
from forebay.market.points import PRICE_TICK
from forebay.steps import time_of
from forebay_api.auction_book import AuctionBook, AuctionState
from forebay_api.desk import PortfolioDesk
from forebay_api.downloads import download, offers
from forebay_api.order_life import OrderStep
from forebay_api.room import TheDesk
from forebay_api.routes.bid_actions import (
    Amount,
    Approval,
    CurveForm,
    Edit,
    Trades,
    approve_bid,
    confirm_trades,
    edit_bid,
)
from forebay_api.schemas import Day

__all__ = [
    "Amount",
    "Approval",
    "AuctionState",
    "CurveForm",
    "Edit",
    "Trades",
    "approve_bid",
    "confirm_trades",
    "edit_bid",
]

router = APIRouter(prefix="/portfolios/{portfolio}/auctions/{day}/{market}", tags=["auctions"])

_SAME_MW = 1e-6


class Limits(BaseModel):
    price_min: float
    price_max: float | None
    mw_min: float
    mw_max: float
    tick_mw: float


class Product(BaseModel):
    start: datetime
    end: datetime
    points: curves.Points | None = Field(description="(price, MW); sales are positive")
    expected_price: float | None
    expected_mw: float | None = Field(description="What the curve sells at the expected price")
    price: float | None
    sold_mw: float | None
    own_mw: float | None = Field(None, description="Forebay's own clearing, where it differs from the award")
    own_price: float | None = Field(None, description="The published price, where it differs from the award's")
    other_points: curves.Points | None = Field(None, description="In the revision `against`, if they differ")
    other_mw: float | None = Field(None, description="What that revision sells at its expected price")


class Revision(BaseModel):
    revision: int
    version: int = Field(0, description="The bid's number in the console, in files and in documents")
    status: Literal["draft", "submitted"]
    by: str
    at: datetime
    approved_by: list[str] = Field(default_factory=list)
    is_cut_back: bool = Field(False, description="The delivery check took something off its curves")
    overruled: bool = Field(False, description="Its approver accepted that it fails the delivery check")


class Auction(AuctionState):
    revision: int | None = Field(description="That of the curves: the newest, or after the gate the one that stood")
    revisions: list[Revision]
    limits: Limits = Field(description="The widest of any product, with the trades made elsewhere")
    products: list[Product]
    submit_at: datetime | None = Field(None, description="When `auto_submit` submits the optimiser's draft")
    order_steps: list[OrderStep] = Field(default_factory=list, description="The order's life, oldest first")
    awaits_award: bool = Field(False, description="The result is Forebay's estimate, until the link brings the award")
    standing: int | None = Field(None, description="The revision that is submitted")
    optimised: int | None = Field(None, description="The optimiser's newest draft")
    against: int | None = Field(None, description="The revision that the curves are compared with")
    expected: appraisal.Expectation | None = None
    other_expected: appraisal.Expectation | None = Field(None, description="Of the revision `against`")
    shortfalls: list[appraisal.Shortfall] = Field(default_factory=list, description="What cannot be delivered or taken")
    cut_back: list[appraisal.Shortfall] = Field(
        default_factory=list, description="What the delivery check took off this revision, and for lack of what"
    )


def _book(desk: TheDesk, day: Day, market: Market) -> AuctionBook:
    return AuctionBook(desk, market, day, desk.clock().now)


TheBook = Annotated[AuctionBook, Depends(_book)]
Earlier = Annotated[int | None, Query(description="By default the newest, or after the gate the one that stood")]


@router.get("")
def auction(
    book: TheBook,
    revision: Earlier = None,
    against: Annotated[int | None, Query(description="By default the optimiser's draft before `revision`")] = None,
) -> Auction:
    bid = book.shown if revision is None else book.revision(revision)
    other = book.revision(against) if against is not None else bid and book.optimised_before(bid)
    return Auction(
        **vars(book.state),
        revision=bid.revision if bid else None,
        revisions=[
            Revision(
                **each.model_dump(include={"revision", "status", "by", "approved_by"}),
                version=each.shown_number,
                at=each.known_at,
                is_cut_back=bool(each.cut_back),
                overruled=each.revision in book.overruled,
            )
            for each in book.bids
        ],
        submit_at=time_of(book.desk.run.submit_round(book.market, book.day)),
        order_steps=book.order.steps(book.bids),
        awaits_award=bool(book.position and book.position.awaits_award),
        limits=_widest_limits(book),
        products=_products(book, bid, other),
        standing=book.standing.revision if book.standing else None,
        optimised=book.optimised_before(book.bids[-1]).revision if book.bids else None,
        against=other.revision if other else None,
        expected=appraisal.expectation(book.portfolio, bid) if bid else None,
        other_expected=appraisal.expectation(book.portfolio, other) if other else None,
        shortfalls=book.shortfalls(bid) if bid else [],
        cut_back=bid.cut_back if bid else [],
    )


@router.get("/bid.csv", **offers("text/csv"))
def bid_csv(book: TheBook, revision: Earlier = None) -> Response:
    bid = _required(book, revision)
    return _checked_download(book, bid, "csv", "text/csv", bid_documents.bid_csv(bid))


@router.get("/energy-bids.csv", **offers("text/csv"))
def energy_bids_csv(desk: TheDesk, book: TheBook) -> Response:
    """Export the aFRR or mFRR energy bids that control has made so far. The newest for each quarter-hour counts."""
    steps = range(book.blocks[0].start, book.blocks[-1].stop)
    text = bid_documents.energy_bids_csv(desk.read(Setpoint, book.gate, time_of(steps.stop)), book.market, steps)
    return download(f"{book.portfolio.name}-{book.day}-{book.market}-energy-bids.csv", "text/csv", text)


@router.get("/document.xml", **offers("application/xml"))
def bid_document(desk: TheDesk, book: TheBook, revision: Earlier = None) -> Response:
    """Export an auction as an IEC 62325 document.

    A reserve gives a reserve bid, by its operator's rules if the portfolio has a link to one. Day-ahead energy gives
    the schedule of the position, or of the bid until there is a position. An intraday auction gives the day's schedule
    after all trades so far, including those made elsewhere.
    """
    if book.product.adjusts_position:
        revisions = (desk.of_auction(Position, m, book.day) for m in desk.run.markets if desk.run.trades(book.day, m))
        xml = bid_documents.net_schedule_xml(
            book.portfolio, [each[-1] for each in revisions if each], desk.read(TradesBooked)
        )
        return download(f"{book.portfolio.name}-{book.day}-net-schedule.xml", "application/xml", xml)
    if book.product.opens_position and book.position and revision is None:
        xml = bid_documents.schedule_xml(book.portfolio, book.position)
        return download(f"{book.portfolio.name}-{book.day}-schedule.xml", "application/xml", xml)
    bid = _required(book, revision)
    if book.product.sells == "capacity" and (link := operator_link(book.portfolio)):
        xml = _operator_document(book, provider_of(book.portfolio, link), bid)
        return _checked_download(book, bid, "xml", "application/xml", xml)
    write = bid_documents.reserve_bid_xml if book.product.sells == "capacity" else bid_documents.schedule_xml
    return _checked_download(book, bid, "xml", "application/xml", write(book.portfolio, bid))


def _operator_document(book: AuctionBook, provider: Provider, bid: Bid) -> bytes:
    """Write a bid by its operator's rules. The document withdraws what any other revision may have placed.

    Where a document replaces all that the platform has, it repeats the submitted bid for the other direction.
    """
    desk, platform = book.desk, provider.rules(book.market, "capacity").platform
    bids, revisions = [bid], list(book.bids)
    for market, rules in provider.profile.capacity.items():
        if platform.replaces_all and rules.platform == platform and market != book.market:
            submitted = [each for each in desk.of_auction(Bid, market, book.day) if each.status == "submitted"]
            bids, revisions = bids + submitted[-1:], revisions + submitted
    return capacity_document(provider, bids, revisions, document_id=str(uuid4()), created=desk.clock().now)


def auction_state(desk: PortfolioDesk, market: Market, day: date, now: datetime) -> AuctionState:
    return AuctionBook(desk, market, day, now).state


def _widest_limits(book: AuctionBook) -> Limits:
    mw_min, mw_max = min(each.mw_min for each in book.limits), max(each.mw_max for each in book.limits)
    return Limits(**vars(book.limits[0]) | {"mw_min": mw_min, "mw_max": mw_max})


def _products(book: AuctionBook, bid: Bid | None, other: Bid | None) -> list[Product]:
    position, products = book.position, []
    expected_mw, other_mw = (appraisal.expected_mw(book.portfolio, each) if each else None for each in (bid, other))
    for k, steps in enumerate(book.blocks):
        points = bid.curves[k].points if bid else None
        price = sold_mw = None
        if position:
            first = steps.start - position.step
            sold_mw = round(sum(position.sold_mw[first : first + len(steps)]) / len(steps), 9)
            price = (
                None if first in position.unpriced else sum(position.prices[first : first + len(steps)]) / len(steps)
            )
        product = Product(
            start=time_of(steps.start),
            end=time_of(steps.stop),
            points=points,
            expected_price=bid.expected_price[k] if bid else None,
            expected_mw=expected_mw[k] if expected_mw else None,
            price=price,
            sold_mw=sold_mw,
            other_points=other.curves[k].points if other and other.curves[k].points != points else None,
            other_mw=other_mw[k] if other_mw else None,
        )
        products.append(product)
    if position and position.confirmed:
        _add_own_clearing(book, products)
    return products


def _add_own_clearing(book: AuctionBook, products: list[Product]) -> None:
    """Give each product what Forebay would have cleared, where the counterpart's own result differs."""
    sent = book.order.standing or (book.standing.curves if book.standing else [])
    published = next(reversed(book.desk.of_auction(AuctionPrices, book.market, book.day)), None)
    points = {curve.start: curve.points for curve in sent}
    for product, block in zip(products, book.blocks, strict=True):
        known = published.prices[block.start - published.step : block.stop - published.step] if published else [None]
        price = product.price if None in known else round(sum(filter(None, known)) / len(block), 9)
        if price is None or product.price is None or product.sold_mw is None:
            continue
        own_mw = book.product.clear(book.rules, points[product.start], price) if product.start in points else 0.0
        product.own_mw = own_mw if abs(own_mw - product.sold_mw) > _SAME_MW else None
        product.own_price = price if abs(price - product.price) > PRICE_TICK / 2 else None


def _required(book: AuctionBook, revision: int | None) -> Bid:
    if (bid := book.shown if revision is None else book.revision(revision)) is None:
        raise HTTPException(404, "There is no bid for this auction")
    return bid


def _checked_download(book: AuctionBook, bid: Bid, extension: str, media_type: str, content: str | bytes) -> Response:
    """Return a bid's file. If the bid fails the delivery check, its name says so, and a header says why."""
    try:
        excess = appraisal.in_words(book.shortfalls(bid))
        mark, verdict = ("-UNDELIVERABLE", f"fails: it offers {excess}") if excess else ("", "")
    except HTTPException:
        mark, verdict = "-UNCHECKED", "could not be made"
    name = f"{bid.portfolio}-{bid.day}-{bid.market}-{bid.status}-{bid.shown_number}{mark}.{extension}"
    response = download(name, media_type, content)
    if verdict:
        response.headers["Forebay-Delivery-Check"] = verdict
    return response
