"""Limits that hold for a time. Each change amends the portfolio from the next quarter-hour."""

import secrets
from datetime import datetime
from typing import Annotated

from fastapi import APIRouter, HTTPException, Query
from pydantic import BaseModel, Field, ValidationError

from forebay.amendments import revise
from forebay.errors import InputError
from forebay.events import Amended, Outlook
from forebay.portfolio import Connection, Plant
from forebay.portfolio.changes import Change
from forebay.portfolio.limit_clashes import clash
from forebay.portfolio.limits import CONNECTION_LIMIT_KINDS, ConnectionLimit, ConnectionLimitKind, Limit, LimitKind
from forebay.portfolio.timeline import Revision
from forebay.steps import STEP_H, step_of, time_of
from forebay_api.access.rights import needs
from forebay_api.audit_changes import changed
from forebay_api.consequences import Consequences, Proposal
from forebay_api.deliverability import prospect_of
from forebay_api.desk import PortfolioDesk
from forebay_api.room import TheDesk, Who
from forebay_api.schemas import ActionForm, Moment

router = APIRouter(prefix="/portfolios/{portfolio}/limits", tags=["plants"])

_AnyLimit = Limit | ConnectionLimit


class LimitForm(ActionForm):
    plant: str = Field(max_length=80, description="A hydro plant, or a grid connection for a limit in MW")
    limit: LimitKind | ConnectionLimitKind
    value: float = Field(description="In metres, m³/s or MW, as the limit's name says")
    start: Moment | None = Field(None, description="By default now; in a change, as it was")
    end: Moment
    yearly: bool = Field(False, description="Holds again at the same local dates and times in every later year")


class PlantLimit(BaseModel):
    name: str = Field(description="Names it among its plant's limits")
    plant: str = Field(description="A hydro plant, or a grid connection for a limit in MW")
    limit: LimitKind | ConnectionLimitKind
    value: float
    start: datetime
    end: datetime
    yearly: bool
    next_start: datetime | None = Field(description="Of the time in which it holds now or next; null if it is over")
    next_end: datetime | None
    in_force: bool


@router.get("")
def limits(desk: TheDesk) -> list[PlantLimit]:
    """List the dated limits from limits.csv and from operators, soonest first. Those that are over come last."""
    now = desk.clock().now
    spec = desk.run.portfolio_at(step_of(now) + 1)
    owners: list[Plant | Connection] = [*spec.plants, *spec.connections]
    shown = [_shown(desk, now, owner.name, name, limit) for owner in owners for name, limit in owner.limits.items()]
    return sorted(shown, key=lambda limit: (limit.next_start is None, limit.next_start or limit.start, limit.plant))


@router.post("", status_code=201, **needs("dispatcher"))
def add_limit(desk: TheDesk, who: Who, form: LimitForm) -> PlantLimit:
    """Add a limit that tightens a plant's or a connection's own. Plans move to meet it from the next quarter-hour."""
    with desk.acting() as now:
        name, limit = secrets.token_hex(6), _new_limit(desk, form, now)
        _amend(desk, who.name, now, form.plant, name, limit, form.comment)
        return _shown(desk, now, form.plant, name, limit)


@router.post("/preview", **needs("dispatcher"))
def preview_limit(
    desk: TheDesk,
    form: LimitForm,
    replaces: Annotated[str | None, Query(description="The name of the plant's limit that this one changes")] = None,
) -> Consequences:
    """Show what a limit would do to the sales already made, to the bids that are out and to the ponds."""
    now = desk.clock().now
    limit = (
        _changed_limit(desk, form, _find(desk, now, form.plant, replaces)) if replaces else _new_limit(desk, form, now)
    )
    _, revisions = _worked_out(desk, now, form.plant, replaces or secrets.token_hex(6), limit)
    found = Proposal(desk, now, revisions).consequences()
    if isinstance(limit, Limit):
        found.warnings += _too_fast(desk, now, desk.plant(form.plant), limit)
    return found


@router.put("/{plant}/{name}", **needs("dispatcher"))
def change_limit(desk: TheDesk, who: Who, plant: str, name: str, form: LimitForm) -> PlantLimit:
    with desk.acting() as now:
        before = _find(desk, now, plant, name)
        if form.plant != plant:
            raise InputError("a limit cannot move to another plant: withdraw it, and add one there")
        limit = _changed_limit(desk, form, before)
        _amend(desk, who.name, now, plant, name, limit, form.comment)
        return _shown(desk, now, plant, name, limit)


@router.delete("/{plant}/{name}", **needs("dispatcher"))
def withdraw_limit(desk: TheDesk, who: Who, plant: str, name: str) -> PlantLimit:
    with desk.acting() as now:
        before = _find(desk, now, plant, name)
        _amend(desk, who.name, now, plant, name, None, "")
        return _shown(desk, now, plant, name, before)


def _too_fast(desk: PortfolioDesk, now: datetime, plant: Plant, limit: Limit) -> list[str]:
    """Warn of a level that the pond cannot reach in time at the rate at which its level may change."""
    is_top = limit.limit == "level_max_m"
    rate = plant.level_fall_m_per_hour if is_top else plant.level_rise_m_per_hour
    start, outlook = _shown(desk, now, plant.name, "", limit).next_start, desk.newest(Outlook)
    if not (limit.limit.startswith("level") and rate and start and outlook):
        return []
    level_m = prospect_of(desk, desk.run, outlook).stocks.level_m[plant.name]
    hours = (level_m - limit.value if is_top else limit.value - level_m) / rate
    if hours <= max((start - now).total_seconds() / 3600, 0) + STEP_H:
        return []
    way = "fall" if is_top else "rise"
    return [f"{plant.name} may {way} by {rate:g} m an hour, so it needs {hours:.1f} hours to reach {limit.value:g} m."]


def _new_limit(desk: PortfolioDesk, form: LimitForm, now: datetime) -> _AnyLimit:
    if form.limit not in CONNECTION_LIMIT_KINDS:
        desk.plant(form.plant)
    elif all(connection.name != form.plant for connection in desk.portfolio.connections):
        raise HTTPException(404, f"There is no grid connection {form.plant!r}")
    if (limit := _limit(desk, form, now)).end <= now and not limit.yearly:
        raise InputError(f"this limit is already over: it is now {desk.local(now)}")
    return limit


def _changed_limit(desk: PortfolioDesk, form: LimitForm, before: _AnyLimit) -> _AnyLimit:
    if type(limit := _limit(desk, form, before.start)) is not type(before):
        raise InputError(f"a limit on {before.limit} cannot become one on {form.limit}: withdraw it, and add another")
    return limit


def _limit(desk: PortfolioDesk, form: LimitForm, default_start: datetime) -> _AnyLimit:
    start, end = desk.absolute(form.start) if form.start else default_start, desk.absolute(form.end, later=True)
    fields = {"limit": form.limit, "start": start, "end": end, "value": form.value, "yearly": form.yearly}
    try:
        return (ConnectionLimit if form.limit in CONNECTION_LIMIT_KINDS else Limit).model_validate(fields)
    except ValidationError as error:
        raise InputError(error.errors()[0]["msg"].removeprefix("Value error, ")) from None


def _section(limit: _AnyLimit) -> str:
    """Return the key of portfolio.yaml that lists the owners of such limits."""
    return "connections" if isinstance(limit, ConnectionLimit) else "plants"


def _check_tightens(desk: PortfolioDesk, now: datetime, plant: str, limit: _AnyLimit) -> None:
    """Refuse a limit that tightens nothing. It is most likely mistyped, and would be listed as if it protected."""
    timeline, step = desk.run.timeline, step_of(now) + 1
    specs = [revision.spec for revision in (timeline.at(step), *timeline.after(step))]
    owners = [each for spec in specs for each in getattr(spec, _section(limit)) if each.name == plant]
    own = [getattr(each, limit.limit) for each in owners]
    if None not in own and not any(
        limit.value < value if "_max_" in limit.limit else limit.value > value for value in own
    ):
        raise InputError(f"{limit.value:g} would change nothing: the {limit.limit} of {plant} is {own[0]:g} anyway")


def _standing(desk: PortfolioDesk, now: datetime, plant: str, name: str) -> _AnyLimit | None:
    return desk.limits(plant, now).get(name) or desk.connection_limits(plant, now).get(name)


def _find(desk: PortfolioDesk, now: datetime, plant: str, name: str) -> _AnyLimit:
    if (found := _standing(desk, now, plant, name)) is None:
        raise HTTPException(404, "There is no such limit")
    return found


def _worked_out(
    desk: PortfolioDesk, now: datetime, plant: str, name: str, limit: _AnyLimit | None
) -> tuple[Change, list[Revision]]:
    """Return the amendment that sets a limit, or withdraws it. Refuse a limit that cannot hold."""
    before = _standing(desk, now, plant, name)
    either = next(each for each in (limit, before) if each)
    old, new = (each.model_dump(mode="json") if each else None for each in (before, limit))
    change = Change(path=(_section(either), plant, "limits", name), before=old, after=new)
    revisions = revise(desk.run, [change], step_of(now) + 1)
    if limit:
        _check_tightens(desk, now, plant, limit)
    if isinstance(limit, Limit):
        _check_leaves_room(desk, revisions[0].spec.plant(plant), name)
    return change, revisions


def _amend(
    desk: PortfolioDesk, by: str, now: datetime, plant: str, name: str, limit: _AnyLimit | None, comment: str
) -> None:
    before = _standing(desk, now, plant, name)
    change, revisions = _worked_out(desk, now, plant, name, limit)
    kind = next(each.limit for each in (limit, before) if each)
    what = f"{'Withdrew' if limit is None else 'Changed' if before else 'Set'} a limit of {plant} on {kind}"
    values = changed(_values(desk, before), _values(desk, limit)) + Proposal(desk, now, revisions).audited()
    desk.act(Amended, now, by, what, values, changes=[change], revisions=revisions, comment=comment)


def _check_leaves_room(desk: PortfolioDesk, plant: Plant, name: str) -> None:
    if (crossed := clash(plant, desk.calendar.zone)) and name in crossed:
        other = plant.limits[crossed[crossed[0] == name]]
        standing = f"{plant.name} has {other.limit} {other.value:g} from {desk.local(other.start)}"
        raise InputError(f"{standing}, which leaves no room for this limit")


def _values(desk: PortfolioDesk, limit: _AnyLimit | None) -> dict[str, object]:
    if limit is None:
        return {}
    times = {"from": desk.local(limit.start), "until": desk.local(limit.end)}
    return {limit.limit: limit.value, **times, "yearly": limit.yearly}


def _shown(desk: PortfolioDesk, now: datetime, plant: str, name: str, limit: _AnyLimit) -> PlantLimit:
    years, step = range(now.year - 2, max(now.year, limit.start.year) + 2), step_of(now)
    span = next((span for span in limit.spans(desk.calendar.zone, years) if span.stop > step), None)
    return PlantLimit(
        name=name,
        plant=plant,
        **limit.model_dump(),
        next_start=time_of(span.start) if span else None,
        next_end=time_of(span.stop) if span else None,
        in_force=span is not None and step in span,
    )
