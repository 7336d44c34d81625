"""Trades made outside Forebay's auctions: booking, correcting and withdrawing them."""

import secrets
from collections.abc import Iterable, Sequence
from datetime import datetime, timedelta

from fastapi import APIRouter, HTTPException, Response
from pydantic import BaseModel, Field, ValidationError

from forebay.errors import InputError
from forebay.events import Changed, TradesBooked
from forebay.formats.trades import first_reason, read_trades
from forebay.market.products import DAY_AHEAD
from forebay.market.trades import MOST_MW, MOST_PRICE, TEXT, Trade
from forebay.steps import iso, time_of
from forebay_api.access.rights import needs
from forebay_api.audit_changes import changed, file_values
from forebay_api.desk import PortfolioDesk
from forebay_api.downloads import csv_download, offers
from forebay_api.room import TheDesk, Who
from forebay_api.routes.period import Period, open_steps
from forebay_api.schemas import ActionForm, Comment, Moment
from forebay_api.uploads import Content, Options, advising, takes_table

router = APIRouter(prefix="/portfolios/{portfolio}", tags=["trades"])

MAX_TRADES_AT_ONCE = 1000
_FURTHEST_AHEAD = timedelta(days=3 * 366)
_AUDITED_TRADES = 50
"""The audit trail lists at most this many trades of one file. The action itself holds them all."""


class TradeForm(ActionForm):
    start: Moment
    end: Moment
    mw: float = Field(ge=-MOST_MW, le=MOST_MW, description="Sold; a purchase is negative")
    price: float = Field(ge=-MOST_PRICE, le=MOST_PRICE, description="Per MWh")
    counterparty: str = Field("", max_length=200, pattern=TEXT)


class NewTrade(TradeForm):
    name: str | None = Field(None, min_length=1, max_length=80, pattern=TEXT, description="By default, a new one")


class BookedTrade(Trade):
    by: str
    booked_at: datetime


class TradeImport(BaseModel):
    booked: int
    corrected: int
    unchanged: int
    changes: list[Trade] = Field(description="A volume of 0 withdraws one")
    notes: list[str] = Field([], description="The file's columns that were not read")


@router.get("/trades")
def trades(desk: TheDesk, period: Period) -> list[BookedTrade]:
    """List the standing trades that deliver in the period, by their start."""
    start, end = desk.span(*period)
    return [trade for trade in _standing(desk) if trade.start < end and trade.end > start]


@router.get("/trades.csv", **offers("text/csv"))
def trades_csv(desk: TheDesk, period: Period) -> Response:
    return csv_download(f"{desk.portfolio.name}-trades.csv", trade_rows(trades(desk, period)))


@router.post("/trades", status_code=201, **needs("trader"))
def book_trade(desk: TheDesk, who: Who, form: NewTrade) -> TradesBooked:
    """Book a trade. Control follows it at once, and bids that are still to be drafted allow for it."""
    with desk.acting() as now:
        trade = _trade(desk, form.name or secrets.token_hex(6), form)
        if any(other.name == trade.name for other in _standing(desk)):
            raise HTTPException(409, f"There is already a trade {trade.name!r}")
        return _book(desk, now, who.name, f"Booked the trade {trade.name}", [], [trade], form.comment)


@router.put("/trades/{trade:path}", **needs("trader"))
def correct_trade(desk: TheDesk, who: Who, trade: str, form: TradeForm) -> TradesBooked:
    with desk.acting() as now:
        before, after = _named(desk, trade), [_trade(desk, trade, form)]
        return _book(desk, now, who.name, f"Corrected the trade {trade}", before, after, form.comment)


@router.delete("/trades/{trade:path}", **needs("trader"))
def withdraw_trade(desk: TheDesk, who: Who, trade: str, comment: Comment = "") -> TradesBooked:
    with desk.acting() as now:
        return _book(desk, now, who.name, f"Withdrew the trade {trade}", _named(desk, trade), [], comment)


@router.post("/trade-files", **takes_table("trader"))
def import_trades(
    desk: TheDesk, who: Who, content: Content, options: Options, preview: bool = False, comment: Comment = ""
) -> TradeImport:
    """Import a table of trades, with the columns start, end, mw and price.

    A row replaces the trade that has its id, so a file can be sent again. At most 1,000 trades may be new or changed.
    With `preview`, nothing is booked.
    """
    notes: list[str] = []
    with advising():
        read = read_trades(content, options, desk.portfolio.market.currency, notes)
    if not read:
        raise InputError("the table has no trades")
    with desk.acting() as now:
        names = {trade.name for trade in read}
        before = [trade for trade in _standing(desk) if trade.name in names]
        changes = _changes(desk, now, before, read)
        if changes and not preview:
            what, file = f"Imported {len(changes)} trades", changed({}, file_values(content))
            _book(desk, now, who.name, what, before, read, comment, file)
    known, touched = {trade.name for trade in before}, {trade.name for trade in changes}
    counts = {"booked": len(touched - known), "corrected": len(touched & known), "unchanged": len(names - touched)}
    return TradeImport(**counts, changes=changes, notes=notes)


def trade_rows(listed: Iterable[BookedTrade]) -> list[list[object]]:
    rows = [[t.name, iso(t.start), iso(t.end), t.mw, t.price, t.counterparty, t.by, iso(t.booked_at)] for t in listed]
    return [["id", "start", "end", "mw", "price", "counterparty", "by", "booked_at"], *rows]


def _standing(desk: PortfolioDesk) -> list[BookedTrade]:
    actions = sorted(desk.read(TradesBooked), key=lambda action: action.action)
    newest = {trade.identity: (trade, action) for action in actions for trade in action.trades}
    booked = [BookedTrade(**dict(t), by=action.by, booked_at=action.time) for t, action in newest.values() if t.mw]
    return sorted(booked, key=lambda trade: (trade.start, trade.name))


def _named(desk: PortfolioDesk, name: str) -> list[BookedTrade]:
    """Return the parts of the trade with this name. A file may give one trade several rows."""
    if not (parts := [trade for trade in _standing(desk) if trade.name == name]):
        raise HTTPException(404, f"There is no trade {name!r}")
    return parts


def _trade(desk: PortfolioDesk, name: str, form: TradeForm) -> Trade:
    if not form.mw:
        raise InputError("a trade needs a volume; to undo one, withdraw it")
    start, end = desk.absolute(form.start), desk.absolute(form.end)
    try:
        return Trade(name=name, start=start, end=end, mw=form.mw, price=form.price, counterparty=form.counterparty)
    except ValidationError as error:
        raise InputError(first_reason(error)) from None


def _changes(desk: PortfolioDesk, now: datetime, before: Sequence[Trade], after: Sequence[Trade]) -> list[Trade]:
    """Return the bookings that turn `before` into `after`. Raise InputError if the books cannot take them."""
    old = {t.identity: Trade(**t.model_dump(include=set(Trade.model_fields))) for t in before}
    new = {t.identity: t for t in after if t.mw}
    changes = [t.model_copy(update={"mw": 0.0}) for identity, t in old.items() if identity not in new]
    changes += [trade for identity, trade in new.items() if old.get(identity) != trade]
    if len(changes) > MAX_TRADES_AT_ONCE:
        raise InputError(f"at most {MAX_TRADES_AT_ONCE:,} trades can be booked at once, not {len(changes):,}")
    limits, still_open = DAY_AHEAD.limits(desk.portfolio, desk.today()), open_steps(desk)
    for trade in changes:
        which = f"the trade {trade.name!r}, from {desk.local(trade.start)},"
        if abs(trade.mw) > (most_mw := limits.mw_max - limits.mw_min):
            raise InputError(f"{which} is of {abs(trade.mw):g} MW: more than the portfolio's range of {most_mw:g} MW")
        if trade.steps.stop <= still_open.start:
            raise InputError(f"{which} ends before the open books begin, at {desk.local(time_of(still_open.start))}")
        if trade.steps.start >= still_open.stop or trade.start > now + _FURTHEST_AHEAD:
            raise InputError(f"{which} starts after this run's end, or more than three years ahead")
    return changes


def _book(
    desk: PortfolioDesk,
    now: datetime,
    by: str,
    what: str,
    before: Sequence[Trade],
    after: Sequence[Trade],
    comment: str,
    values: Iterable[Changed] = (),
) -> TradesBooked:
    def described(listed: Iterable[Trade]) -> dict[str, object]:
        return {
            f"{t.name}, {desk.local(t.start)} to {desk.local(t.end)}": f"{t.mw:.12g} MW at {t.price:.12g}"
            + (f" with {t.counterparty}" if t.counterparty else "")
            for t in listed
        }

    if not (changes := _changes(desk, now, before, after)):
        raise HTTPException(409, "The trade is already booked so")
    values = [*values, *changed(described(before), described(after))[:_AUDITED_TRADES]]
    return desk.act(TradesBooked, now, by, what=what, values=values, comment=comment, trades=changes)
