"""Alarms: listing, acknowledging and shelving them, and trying again what a service has set aside."""

from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Annotated, Literal

from fastapi import APIRouter, Depends, HTTPException, Query, Response
from pydantic import Field

from forebay.alarming.log import Occurrence
from forebay.errors import InputError
from forebay.events import AlarmAcknowledged, AlarmShelved, EventsRetried
from forebay.steps import iso
from forebay_api.access.rights import needs
from forebay_api.audit_changes import changed
from forebay_api.desk import PortfolioDesk
from forebay_api.downloads import csv_download, offers
from forebay_api.room import TheDesk, Who
from forebay_api.schemas import ActionForm

router = APIRouter(prefix="/portfolios/{portfolio}/alarms", tags=["alarms"])

_LONGEST_DAYS = 31
_LONGEST_EXPORT_DAYS = 400
_MOST_CLEARED = 500

State = Literal["active", "unacknowledged", "shelved", "returned", "cleared"]


class Acknowledgement(ActionForm):
    alarm: str = Field(max_length=400, description="Its id")


class Shelving(Acknowledgement):
    minutes: float = Field(ge=0, description="For how long, up to the portfolio's `alarms.shelf_hours`; 0 unshelves")


class Retry(Acknowledgement):
    discard: bool = Field(False, description="Give the events up instead; history keeps them")


@dataclass(frozen=True)
class Filter:
    severity: Literal["warning", "critical"] | None = None
    state: State | None = None
    search: Annotated[str, Query(max_length=200, description="In any of its texts, its service, code or asset")] = ""

    def admits(self, alarm: Occurrence) -> bool:
        states = {
            "active": not alarm.cleared_at,
            "unacknowledged": not alarm.acknowledged_by,
            "shelved": bool(alarm.shelved_until),
            "returned": alarm.returned,
            "cleared": bool(alarm.cleared_at),
        }
        texts = [alarm.message, *(text.message for text in alarm.course)]
        return (
            self.severity in (None, alarm.severity)
            and (self.state is None or states[self.state])
            and any(self.search.casefold() in f"{alarm.subject} {text}".casefold() for text in texts)
        )


Chosen = Annotated[Filter, Depends()]


@router.get("")
def alarms(desk: TheDesk, chosen: Chosen, days: Annotated[int, Query(ge=0, le=_LONGEST_DAYS)] = 7) -> list[Occurrence]:
    """List the active and returned alarms, most urgent first, then the newest 500 that cleared in the last `days`."""
    standing, cleared = _listed(desk, chosen, days)
    return standing + cleared[:_MOST_CLEARED]


@router.get(".csv", **offers("text/csv"))
def alarms_csv(
    desk: TheDesk, chosen: Chosen, days: Annotated[int, Query(ge=0, le=_LONGEST_EXPORT_DAYS)] = 7
) -> Response:
    """Export the active and returned alarms, and every one that cleared in the last `days`."""
    columns = ["raised_at", "cleared_at", "severity", "service", "code", "about", "message", "advice"]
    columns += ["acknowledged_by", "acknowledged_at", "shelved_by", "shelved_until", "returned", "course"]
    standing, cleared = _listed(desk, chosen, days)
    rows = ([_cell(getattr(alarm, name)) for name in columns] for alarm in standing + cleared)
    return csv_download(f"{desk.portfolio.name} alarms.csv", [columns, *rows])


@router.post("/acknowledgements", status_code=201, **needs("trader", "dispatcher"))
def acknowledge_alarm(desk: TheDesk, who: Who, form: Acknowledgement) -> AlarmAcknowledged:
    with desk.acting() as now:
        alarm = _find(desk, form.alarm, cleared_too=True)
        if alarm.acknowledged_by:
            raise HTTPException(409, f"{alarm.acknowledged_by} has already acknowledged it")
        what = f"Acknowledged the alarm of {desk.local(alarm.raised_at)}: {alarm.message}"
        return desk.act(AlarmAcknowledged, now, who.name, what, comment=form.comment, alarm=form.alarm)


@router.post("/shelvings", status_code=201, **needs("trader", "dispatcher"))
def shelve_alarm(desk: TheDesk, who: Who, form: Shelving) -> AlarmShelved:
    """Shelve an alarm, with a comment that says why.

    Until the shelf expires, the alarm is off the banner, silent and unsent, even if it clears and comes back.
    """
    with desk.acting() as now:
        alarm, longest_h = _find(desk, form.alarm), desk.portfolio.alarms.shelf_hours
        if form.minutes > longest_h * 60:
            raise InputError(f"an alarm may be shelved for at most {longest_h:g} hours")
        if form.minutes and not form.comment.strip():
            raise InputError("say in the comment why the alarm is shelved")
        if not form.minutes and not alarm.shelved_until:
            raise HTTPException(409, "It is not shelved")
        until = now + timedelta(minutes=form.minutes) if form.minutes else None
        what = f"{'Shelved' if until else 'Unshelved'} the alarm: {alarm.message}"
        before, after = ({"shelved until": time and desk.local(time)} for time in (alarm.shelved_until, until))
        fields = {"alarm": alarm.subject, "until": until, "severity": alarm.severity, "comment": form.comment}
        return desk.act(AlarmShelved, now, who.name, what, changed(before, after), **fields)


@router.post("/retries", status_code=201, **needs("dispatcher"))
def retry_events(desk: TheDesk, who: Who, form: Retry) -> EventsRetried:
    """Try again the events that a `set_aside` alarm is about. One that fails again raises a new alarm."""
    with desk.acting() as now:
        alarm = _find(desk, form.alarm)
        if alarm.code != "set_aside":
            raise HTTPException(409, "This alarm is not about events that were set aside")
        what = f"{'Discarded' if form.discard else 'Tried again'} what was set aside. {alarm.message}"
        fields = {"service": alarm.service, "discard": form.discard, "comment": form.comment}
        return desk.act(EventsRetried, now, who.name, what, (), **fields)


def active_alarms(desk: PortfolioDesk) -> list[Occurrence]:
    """Return the banner's alarms: returned ones, and active ones that are neither shelved nor a consequence."""
    return [alarm for alarm in standing_alarms(desk) if alarm.calls]


def standing_alarms(desk: PortfolioDesk) -> list[Occurrence]:
    return desk.alarms.standing(desk.clock().now)


def _cleared(desk: PortfolioDesk, days: int) -> list[Occurrence]:
    return desk.alarms.cleared(desk.clock().now - timedelta(days=days))


def _listed(desk: PortfolioDesk, chosen: Filter, days: int) -> tuple[list[Occurrence], list[Occurrence]]:
    """Return the standing alarms and the other cleared ones that pass the filter, each with its course."""
    standing = desk.alarms.standing(desk.clock().now, courses=True)
    names = {alarm.id for alarm in standing}
    cleared = [alarm for alarm in _cleared(desk, days) if alarm.id not in names]
    return list(filter(chosen.admits, standing)), list(filter(chosen.admits, cleared))


def _cell(value: object) -> object:
    if isinstance(value, list):
        return "\n".join(f"{iso(text.time)} {text.severity}: {text.message}" for text in value)
    return iso(value) if isinstance(value, datetime) else value


def _find(desk: PortfolioDesk, name: str, *, cleared_too: bool = False) -> Occurrence:
    found = [alarm for alarm in standing_alarms(desk) if alarm.id == name]
    if not found and cleared_too:
        found = [alarm for alarm in _cleared(desk, _LONGEST_DAYS) if alarm.id == name]
    if not found:
        raise HTTPException(404, "There is no such alarm" if cleared_too else "There is no such active alarm")
    if found[0].returned and not cleared_too:
        raise HTTPException(409, "It has cleared already: acknowledge it instead")
    return found[0]
