"""Reviewing, editing, approving and exporting bids, and entering the exchange's result."""

from datetime import date, datetime
from typing import Annotated, Literal

from fastapi import APIRouter, HTTPException, Response
from pydantic import BaseModel, Field

from forebay import hydraulics
from forebay.errors import InputError
from forebay.events import Bid, BidApproved, BidEdited, Curve, GateClosed, OutageDeclared, Position, TradesConfirmed
from forebay.market import curves, documents
from forebay.market.calendar import Market
from forebay.market.settlement import CORRECTION_WINDOW
from forebay.portfolio import Plant, Portfolio
from forebay.steps import step_of, time_of
from forebay_api.access.rights import needs
from forebay_api.desk import Desk
from forebay_api.downloads import download, offers
from forebay_api.room import TheDesk, Who
from forebay_api.schemas import ActionForm, Day, Form, Moment

router = APIRouter(prefix="/portfolios/{portfolio}/auctions/{day}/{market}", tags=["auctions"])

Amount = Annotated[float, Field(ge=-1e9, le=1e9)]


class AuctionState(BaseModel):
    market: Market
    day: date
    draft_at: datetime
    gate: datetime
    status: Literal["waiting", "draft", "edited", "submitted", "closed", "missed", "cleared", "confirmed"] = Field(
        description="`edited`: an earlier revision is submitted, and stands unless the newest is approved"
    )
    predates_outage: bool = Field(
        description="The gate is open, and nobody has revised the bid since an outage that day"
    )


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


class Revision(BaseModel):
    revision: int
    status: Literal["draft", "submitted"]
    by: str
    at: datetime


class Auction(AuctionState):
    revision: int | None = Field(description="That of the curves: the newest, or after the gate the one that stood")
    revisions: list[Revision]
    limits: Limits
    products: list[Product]


class CurveForm(Form):
    start: Moment
    points: list[tuple[Amount, Amount]] = Field(min_length=1, max_length=curves.MAX_POINTS)


class Approval(ActionForm):
    revision: int = Field(description="The one that the operator reviewed")


class Edit(Approval):
    curves: list[CurveForm] = Field(min_length=1, max_length=100, description="Only the products that change")


class Trades(ActionForm):
    sold_mw: list[Amount] = Field(max_length=100, description="For each product; purchases are negative")


@router.get("")
def auction(desk: TheDesk, day: Day, market: Market) -> Auction:
    state = auction_state(desk, market, day, desk.clock().now)
    bids, positions = desk.of_auction(Bid, market, day), desk.of_auction(Position, market, day)
    bid = _shown(desk, market, day)
    products = []
    for k, steps in enumerate(desk.calendar.products(market, day)):
        points, expected = (bid.curves[k].points, bid.expected_price[k]) if bid else (None, 0.0)
        part = slice(steps.start - positions[-1].step, steps.stop - positions[-1].step) if positions else None
        product = Product(
            start=time_of(steps.start),
            end=time_of(steps.stop),
            points=points,
            expected_price=expected if points else None,
            expected_mw=curves.clear(desk.portfolio.market, market, points, expected) if points else None,
            price=sum(positions[-1].prices[part]) / len(steps) if part else None,
            sold_mw=positions[-1].sold_mw[part][0] if part else None,
        )
        products.append(product)
    return Auction(
        **vars(state),
        revision=bid.revision if bid else None,
        revisions=[Revision(revision=b.revision, status=b.status, by=b.by, at=b.known_at) for b in bids],
        limits=_limits(desk.portfolio, market, day),
        products=products,
    )


@router.post("/edits", status_code=201, **needs("trader"))
def edit_bid(desk: TheDesk, who: Who, day: Day, market: Market, form: Edit) -> BidEdited:
    """Makes a new draft. It needs approval if an earlier revision is already submitted."""
    with desk.acting() as now:
        offered = {curve.start: curve for curve in _open_bid(desk, market, day, form.revision, now).curves}
        edited: dict[datetime, Curve] = {}
        for curve in form.curves:
            start = desk.absolute(curve.start)
            if start not in offered or start in edited:
                raise InputError(f"{desk.local(start)} {'is given twice' if start in edited else 'starts no product'}")
            try:
                curves.check(desk.portfolio.market, market, day, curve.points)
                _check_volumes(_limits(desk.portfolio, market, day), [mw for _, mw in curve.points])
            except InputError as error:
                raise InputError(f"{desk.local(start)}: {error}") from None
            edited[start] = Curve(start=start, end=offered[start].end, points=curve.points)
        changes = list(edited.values())
        return desk.act(BidEdited, now, who.name, comment=form.comment, market=market, day=day, curves=changes)


@router.post("/approval", status_code=201, **needs("trader"))
def approve_bid(desk: TheDesk, who: Who, day: Day, market: Market, form: Approval) -> BidApproved:
    with desk.acting() as now:
        if _open_bid(desk, market, day, form.revision, now).status == "submitted":
            raise HTTPException(409, "This revision is already submitted")
        fields = {"comment": form.comment, "market": market, "day": day, "bid_revision": form.revision}
        return desk.act(BidApproved, now, who.name, **fields)


@router.put("/trades", **needs("trader"))
def confirm_trades(desk: TheDesk, who: Who, day: Day, market: Market, form: Trades) -> TradesConfirmed:
    """The exchange's own result replaces Forebay's clearing, for control and for settlement."""
    with desk.acting() as now:
        if now < (gate := auction_state(desk, market, day, now).gate):
            raise HTTPException(409, f"There are no trades before the gate closes, at {desk.local(gate)}")
        if desk.today() - day > CORRECTION_WINDOW:
            raise HTTPException(409, f"A day is closed to corrections after {CORRECTION_WINDOW.days} days")
        if len(form.sold_mw) != (count := len(desk.calendar.products(market, day))):
            raise InputError(f"this auction has {count} products, and {len(form.sold_mw)} volumes were given")
        _check_volumes(_limits(desk.portfolio, market, day), form.sold_mw)
        fields = {"comment": form.comment, "market": market, "day": day, "sold_mw": form.sold_mw}
        return desk.act(TradesConfirmed, now, who.name, **fields)


@router.get("/bid.csv", **offers("text/csv"))
def bid_csv(desk: TheDesk, day: Day, market: Market) -> Response:
    bid = _required(_shown(desk, market, day))
    return download(_file_name(bid, "csv"), "text/csv", documents.bid_csv(bid))


@router.get("/document.xml", **offers("application/xml"))
def bid_document(desk: TheDesk, day: Day, market: Market) -> Response:
    """IEC 62325: a reserve bid for FCR; for energy, the schedule of the position, or before that of the bid."""
    if market == "energy" and (positions := desk.of_auction(Position, market, day)):
        xml = documents.schedule_xml(desk.portfolio, positions[-1])
        return download(f"{desk.portfolio.name}-{day}-schedule.xml", "application/xml", xml)
    bid = _required(_shown(desk, market, day))
    write = documents.reserve_bid_xml if market == "fcr" else documents.schedule_xml
    return download(_file_name(bid, "xml"), "application/xml", write(desk.portfolio, bid))


def auction_state(desk: Desk, market: Market, day: date, now: datetime) -> AuctionState:
    if market not in desk.run.markets or not desk.run.trades(day):
        raise HTTPException(404, f"This run does not trade {market} for {day}")
    gate = desk.calendar.gate(market, day)
    bids, positions = desk.of_auction(Bid, market, day), desk.of_auction(Position, market, day)
    statuses = [bid.status for bid in bids]
    if positions and positions[-1].confirmed:
        status = "confirmed"
    elif step_of(now) >= gate:
        status = "missed" if "submitted" not in statuses else "cleared" if positions else "closed"
    elif statuses and statuses[-1] == "draft" and "submitted" in statuses:
        status = "edited"
    else:
        status = statuses[-1] if statuses else "waiting"
    times = {"draft_at": time_of(desk.run.draft_round(market, day)), "gate": time_of(gate)}
    behind = bool(bids) and step_of(now) < gate and _predates_outage(desk, bids)
    return AuctionState.model_validate(
        {"market": market, "day": day, "status": status, "predates_outage": behind} | times
    )


def _predates_outage(desk: Desk, bids: list[Bid]) -> bool:
    """An automatic submission repeats the draft, so it does not count as a revision."""
    revised_at = max(bid.known_at for bid in bids if bid.status == "draft" or bid.by != "forebay")
    start, end = desk.span(bids[0].day)
    outages = desk.read(OutageDeclared, revised_at)
    return any(o.time > revised_at and o.start < end and (o.end is None or o.end > start) for o in outages)


def _shown(desk: Desk, market: Market, day: date) -> Bid | None:
    bids = desk.of_auction(Bid, market, day)
    if desk.of_auction(GateClosed, market, day) or step_of(desk.clock().now) >= desk.calendar.gate(market, day):
        bids = [bid for bid in bids if bid.status == "submitted"]
    return bids[-1] if bids else None


def _required(bid: Bid | None) -> Bid:
    if bid is None:
        raise HTTPException(404, "There is no bid for this auction")
    return bid


def _open_bid(desk: Desk, market: Market, day: date, revision: int, now: datetime) -> Bid:
    state = auction_state(desk, market, day, now)
    if now >= state.gate:
        raise HTTPException(409, f"The gate closed at {desk.local(state.gate)}")
    if not (bids := desk.of_auction(Bid, market, day)):
        raise HTTPException(409, f"There is no draft yet: it is due at {desk.local(state.draft_at)}")
    if (bid := bids[-1]).revision != revision:
        raise HTTPException(409, f"The bid has changed: review revision {bid.revision}, by {bid.by}")
    return bid


def _limits(portfolio: Portfolio, market: Market, day: date) -> Limits:
    plants, rules = portfolio.plants, portfolio.market
    if market == "fcr":
        return Limits(price_min=0, price_max=None, mw_min=0, mw_max=sum(p.fcr_max_mw for p in plants), tick_mw=1)
    floor, cap = curves.price_limits(rules, day)
    return Limits(
        price_min=floor,
        price_max=cap,
        mw_min=0.0 - sum(_pump_max_mw(portfolio, plant) for plant in plants),
        mw_max=sum(p.power_max_mw for p in plants) + sum(r.capacity_mw for r in portfolio.renewables),
        tick_mw=rules.volume_tick_mw,
    )


def _pump_max_mw(portfolio: Portfolio, plant: Plant) -> float:
    below = portfolio.plant(plant.downstream) if plant.downstream else plant
    levels = [(plant.level_max_m, below.level_min_m), (plant.level_min_m, below.level_max_m)]
    heads_m = [hydraulics.nominal_head_m(plant), *(hydraulics.head_m(plant, *pair) for pair in levels)]
    return max(float(hydraulics.pump_mw(plant, hydraulics.pump_limit_m3s(plant, h), h)) for h in heads_m)


def _check_volumes(limits: Limits, volumes_mw: list[float]) -> None:
    slack_mw = limits.tick_mw / 2 + 1e-9
    for mw in volumes_mw:
        if not limits.mw_min - slack_mw <= mw <= limits.mw_max + slack_mw:
            raise InputError(f"{mw:g} MW is beyond what the plants can do: {limits.mw_min:g} to {limits.mw_max:g} MW")


def _file_name(bid: Bid, extension: str) -> str:
    return f"{bid.portfolio}-{bid.day}-{bid.market}-{bid.status}-{bid.revision}.{extension}"
