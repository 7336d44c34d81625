"""Alarms, and their acknowledgement."""

from datetime import datetime, timedelta
from typing import Annotated, Literal

from fastapi import APIRouter, HTTPException, Query
from pydantic import BaseModel, Field

from forebay.events import Alarm, AlarmAcknowledged
from forebay_api.access.rights import needs
from forebay_api.desk import Desk
from forebay_api.room import TheDesk, Who
from forebay_api.schemas import ActionForm

router = APIRouter(prefix="/portfolios/{portfolio}/alarms", tags=["alarms"])

_LONGEST_DAYS = 31
_MOST_CLEARED = 500


class Occurrence(BaseModel):
    id: str
    service: str
    code: str
    about: str
    severity: Literal["warning", "critical"]
    message: str
    raised_at: datetime
    cleared_at: datetime | None
    acknowledged_by: str | None
    acknowledged_at: datetime | None


class Acknowledgement(ActionForm):
    alarm: str = Field(max_length=400, description="Its id")


@router.get("")
def alarms(desk: TheDesk, days: Annotated[int, Query(ge=0, le=_LONGEST_DAYS)] = 7) -> list[Occurrence]:
    """The active alarms, most urgent first; then the newest 500 of those raised and cleared in the last days."""
    return active_alarms(desk) + _cleared_alarms(desk, days)[:_MOST_CLEARED]


@router.post("/acknowledgements", status_code=201, **needs("trader", "dispatcher"))
def acknowledge_alarm(desk: TheDesk, who: Who, form: Acknowledgement) -> AlarmAcknowledged:
    with desk.acting() as now:
        known = {alarm.id: alarm for alarm in active_alarms(desk)}
        if form.alarm not in known:
            known = {alarm.id: alarm for alarm in _cleared_alarms(desk, _LONGEST_DAYS)}
        if form.alarm not in known:
            raise HTTPException(404, "There is no such alarm")
        if by := known[form.alarm].acknowledged_by:
            raise HTTPException(409, f"{by} has already acknowledged it")
        return desk.act(AlarmAcknowledged, now, who.name, comment=form.comment, alarm=form.alarm)


def active_alarms(desk: Desk) -> list[Occurrence]:
    found = _occurrences(desk, [(alarm, None) for alarm in desk.latest(Alarm) if alarm.active])
    return sorted(found, key=lambda alarm: (alarm.acknowledged_by is not None, alarm.severity != "critical"))


def _cleared_alarms(desk: Desk, days: int) -> list[Occurrence]:
    changes = desk.read(Alarm, desk.clock().now - timedelta(days=days), superseded=True)
    raised: dict[str, Alarm] = {}
    spells: list[tuple[Alarm, datetime | None]] = []
    for change in sorted(changes, key=lambda change: (change.time, change.revision)):
        if change.active:
            raised[change.subject] = change
        elif change.subject in raised:
            spells.append((raised.pop(change.subject), change.time))
    return _occurrences(desk, spells)


def _occurrences(desk: Desk, spells: list[tuple[Alarm, datetime | None]]) -> list[Occurrence]:
    """Newest first."""
    if not spells:
        return []
    # An alarm may be stamped with a gate or a round that the clock reaches only later.
    since = min(alarm.raised_at or alarm.time for alarm, _ in spells) - timedelta(days=1)
    seen = {action.alarm: action for action in desk.read(AlarmAcknowledged, since)}
    return [
        Occurrence(
            **alarm.model_dump(include={"service", "code", "about", "severity", "message"}),
            id=alarm.occurrence,
            raised_at=alarm.raised_at or alarm.time,
            cleared_at=cleared_at,
            acknowledged_by=seen[alarm.occurrence].by if alarm.occurrence in seen else None,
            acknowledged_at=seen[alarm.occurrence].time if alarm.occurrence in seen else None,
        )
        for alarm, cleared_at in sorted(spells, key=lambda spell: spell[0].time, reverse=True)
    ]
