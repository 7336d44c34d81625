"""Who did what, and when."""

from datetime import UTC, datetime, time, timedelta
from typing import Annotated

from fastapi import APIRouter, Depends, Query, Response

from forebay.delivery import appraisal
from forebay.events import (
    EVENT_TYPES,
    Action,
    AlarmAcknowledged,
    Amended,
    Bid,
    BidApproved,
    BidEdited,
    Changed,
    ManualSet,
    OutageDeclared,
    TradesConfirmed,
)
from forebay.events.trading import FOREBAY
from forebay.market.products import PRODUCTS
from forebay.steps import iso
from forebay_api.access.journal import Entry
from forebay_api.access.rights import needs
from forebay_api.audit_changes import changed, expected_figures, in_words
from forebay_api.desk import PortfolioDesk
from forebay_api.downloads import csv_download, offers
from forebay_api.room import TheDesk, TheRoom
from forebay_api.routes.period import FirstDay, LastDay, Period, checked_period
from forebay_api.routes.plants import what_is_out

router = APIRouter(tags=["audit"])

Automatic = Annotated[bool, Query(description="Also each bid that Forebay submitted by itself")]

_KINDS = [kind for kind in EVENT_TYPES.values() if issubclass(kind, Action)]
_BID_LEAD = timedelta(days=3)
"""The day that a bid is for starts within this long of the bid's submission, before or after."""


def _server_span(first_day: FirstDay = None, last_day: LastDay = None) -> tuple[datetime, datetime]:
    first_day, last_day = checked_period(first_day, last_day or datetime.now(UTC).date())
    return datetime.combine(first_day, time.min, UTC), datetime.combine(last_day, time.max, UTC)


ServerSpan = Annotated[tuple[datetime, datetime], Depends(_server_span)]


@router.get("/portfolios/{portfolio}/audit")
def audit(desk: TheDesk, room: TheRoom, period: Period, automatic: Automatic = False) -> list[Entry]:
    """List the portfolio's audit trail, newest first."""
    span = desk.span(*period)
    entries = [_entry(desk, action) for kind in _KINDS for action in desk.read(kind, *span)]
    entries += room.accounts.journal.read(desk.portfolio.name, *span)
    if automatic:
        entries += _submissions(desk, *span)
    return sorted(entries, key=lambda entry: (entry.time, entry.action), reverse=True)


@router.get("/portfolios/{portfolio}/audit.csv", **offers("text/csv"))
def audit_csv(desk: TheDesk, room: TheRoom, period: Period, automatic: Automatic = False) -> Response:
    return _export(f"{desk.portfolio.name}-audit.csv", audit(desk, room, period, automatic))


@router.get("/audit", **needs("administrator"))
def server_audit(room: TheRoom, span: ServerSpan) -> list[Entry]:
    """List logins and changes to accounts, uploaded cases and replays, newest first. Days are in UTC."""
    return room.accounts.journal.read(None, *span)


@router.get("/audit.csv", **offers("text/csv"), **needs("administrator"))
def server_audit_csv(room: TheRoom, span: ServerSpan) -> Response:
    return _export("server-audit.csv", server_audit(room, span))


def _export(name: str, entries: list[Entry]) -> Response:
    rows = [[iso(e.time), e.by, e.kind, e.what, e.comment, in_words(e.changes)] for e in reversed(entries)]
    return csv_download(name, [["time", "by", "kind", "what", "comment", "changes"], *rows])


def _entry(desk: PortfolioDesk, action: Action) -> Entry:
    note = action.audit
    what = note.what if note and note.what else _in_words(desk, action)
    changes = note.changes if note else _own_values(action)
    fields = action.model_dump(include={"action", "time", "by", "kind", "comment"})
    return Entry(**fields, what=what, changes=changes)


def _own_values(action: Action) -> list[Changed]:
    """Describe an action that was stored without an audit note, by its own fields."""
    if isinstance(action, Amended):
        return [each for c in action.changes for each in changed(*({".".join(c.path): v} for v in (c.before, c.after)))]
    return changed({}, action.model_dump(mode="json", exclude=set(Action.model_fields)))


def _submissions(desk: PortfolioDesk, start: datetime, end: datetime) -> list[Entry]:
    bids = desk.read(Bid, start - _BID_LEAD, end + _BID_LEAD, superseded=True)
    return [
        Entry(
            action=bid.id,
            time=bid.known_at,
            by=bid.by,
            kind="bid_submitted",
            what=f"Submitted the {PRODUCTS[bid.market].title} bid for {bid.day} automatically",
            changes=changed(
                {},
                {
                    **expected_figures(desk.run.portfolio_at(bid.step), bid),
                    "cut back, as it offered": appraisal.in_words(bid.cut_back) or None,
                },
            ),
        )
        for bid in bids
        if bid.status == "submitted" and bid.by == FOREBAY and start <= bid.known_at < end
    ]


def _in_words(desk: PortfolioDesk, action: Action) -> str:
    match action:
        case BidEdited(market=market, day=day, curves=curves):
            starts = ", ".join(f"{curve.start.astimezone(desk.calendar.zone):%H:%M}" for curve in curves)
            return f"Edited the {PRODUCTS[market].title} bid for {day}: {starts}"
        case BidApproved(market=market, day=day):
            how = ", overruling the delivery check" if action.overrules else ""
            return f"Approved revision {action.bid_revision} of the {PRODUCTS[market].title} bid for {day}{how}"
        case TradesConfirmed(market=market, day=day):
            return f"Entered the confirmed {PRODUCTS[market].title} trades for {day}"
        case OutageDeclared(unavailable_share=0):
            return f"Withdrew the outage of {what_is_out(action)} from {desk.local(action.start)}"
        case OutageDeclared(start=start, end=end):
            kind = f"{'a planned' if action.planned else 'an unplanned'} outage of {action.unavailable_share:.0%}"
            until = desk.local(end) if end else "further notice"
            return f"Declared {kind} at {what_is_out(action)}, {desk.local(start)} to {until}"
        case ManualSet(turbine_m3s=None):
            return f"Returned {action.plant} to control"
        case ManualSet(plant=plant, turbine_m3s=flow_m3s):
            return f"Put {plant} on manual at {flow_m3s:g} m³/s until {desk.local(action.expires_at)}"
        case AlarmAcknowledged(alarm=alarm):
            _, raised_at, subject, _ = alarm.split("|")
            return f"Acknowledged the alarm {subject.rstrip(':')} of {desk.local(datetime.fromisoformat(raised_at))}"
        case Amended():
            return "Amended the portfolio"
    return action.kind.replace("_", " ").capitalize()
