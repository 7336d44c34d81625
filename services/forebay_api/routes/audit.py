"""Who did what, and when."""

from datetime import datetime

from fastapi import APIRouter, Response
from pydantic import BaseModel

from forebay.events import (
    EVENT_TYPES,
    Action,
    AlarmAcknowledged,
    BidApproved,
    BidEdited,
    ManualSet,
    OutageDeclared,
    TradesConfirmed,
)
from forebay.steps import iso
from forebay_api.desk import Desk
from forebay_api.downloads import csv_download, offers
from forebay_api.room import TheDesk
from forebay_api.routes.period import Period

router = APIRouter(prefix="/portfolios/{portfolio}", tags=["audit"])

_KINDS = [kind for kind in EVENT_TYPES.values() if issubclass(kind, Action)]


class Entry(BaseModel):
    action: str
    time: datetime
    by: str
    kind: str
    what: str
    comment: str


@router.get("/audit")
def audit(desk: TheDesk, period: Period) -> list[Entry]:
    """Newest first."""
    actions = [action for kind in _KINDS for action in desk.read(kind, *desk.span(*period))]
    return [
        Entry(action=a.action, time=a.time, by=a.by, kind=a.kind, what=_in_words(desk, a), comment=a.comment)
        for a in sorted(actions, key=lambda action: action.action, reverse=True)
    ]


@router.get("/audit.csv", **offers("text/csv"))
def audit_csv(desk: TheDesk, period: Period) -> Response:
    rows = [[iso(e.time), e.by, e.kind, e.what, e.comment] for e in reversed(audit(desk, period))]
    return csv_download(f"{desk.portfolio.name}-audit.csv", [["time", "by", "kind", "what", "comment"], *rows])


def _in_words(desk: Desk, action: Action) -> str:
    match action:
        case BidEdited(market=market, day=day, curves=curves):
            starts = ", ".join(f"{curve.start.astimezone(desk.calendar.zone):%H:%M}" for curve in curves)
            return f"Edited the {market} bid for {day}: {starts}"
        case BidApproved(market=market, day=day):
            return f"Approved revision {action.bid_revision} of the {market} bid for {day}"
        case TradesConfirmed(market=market, day=day):
            return f"Entered the confirmed {market} trades for {day}"
        case OutageDeclared(unavailable_share=0):
            return f"Withdrew the outage of {action.plant} from {desk.local(action.start)}"
        case OutageDeclared(plant=plant, start=start, end=end):
            kind = f"{'a planned' if action.planned else 'an unplanned'} outage of {action.unavailable_share:.0%}"
            return f"Declared {kind} at {plant}, {desk.local(start)} to {desk.local(end) if end else 'further notice'}"
        case ManualSet(turbine_m3s=None):
            return f"Returned {action.plant} to control"
        case ManualSet(plant=plant, turbine_m3s=flow_m3s):
            return f"Put {plant} on manual at {flow_m3s:g} m³/s until {desk.local(action.expires_at)}"
        case AlarmAcknowledged(alarm=alarm):
            _, raised_at, subject, _ = alarm.split("|")
            return f"Acknowledged the alarm {subject.rstrip(':')} of {desk.local(datetime.fromisoformat(raised_at))}"
    return action.kind
