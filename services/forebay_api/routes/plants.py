"""Outages and manual operation."""

import secrets
from datetime import datetime, timedelta
from typing import Annotated, Any

from fastapi import APIRouter, HTTPException, Query
from pydantic import Field

from forebay import hydraulics
from forebay.errors import InputError
from forebay.events import Changed, ManualSet, OutageDeclared, OutageReport, Plan, Setpoint, Telemetry
from forebay.steps import STEP, step_of
from forebay_api.access.rights import needs
from forebay_api.audit_changes import changed
from forebay_api.consequences import Consequences, Proposal
from forebay_api.deliverability import distrusted_levels
from forebay_api.desk import PortfolioDesk
from forebay_api.previews import ManualPreview, manual_preview
from forebay_api.room import TheDesk, Who
from forebay_api.schemas import ActionForm, Moment

router = APIRouter(prefix="/portfolios/{portfolio}", tags=["plants"])

_LONGEST_MANUAL = timedelta(hours=24)
_ENDED_OUTAGES_SHOWN = timedelta(days=7)


class OutageForm(ActionForm):
    plant: str = Field(max_length=80, description="A hydro plant, a wind or solar farm, or a battery")
    start: Moment | None = Field(None, description="By default now; in a change, as it was")
    end: Moment | None = Field(None, description="Null while it is unknown")
    unavailable_share: float = Field(1, gt=0, le=1)
    planned: bool = False
    unit: str | None = Field(None, max_length=80, description="The one named unit that is out; else the whole asset")


class ManualForm(ActionForm):
    turbine_m3s: float = Field(ge=0)
    expires_at: Moment


@router.get("/outages")
def outages(desk: TheDesk) -> list[OutageDeclared | OutageReport]:
    """List coming, present and last week's outages, whether an operator declared them or a feed reported them."""
    known: list[OutageDeclared | OutageReport] = [*_declared(desk).values(), *desk.latest(OutageReport)]
    since = desk.clock().now - _ENDED_OUTAGES_SHOWN
    return [outage for outage in known if outage.end is None or outage.end > since]


@router.post("/outages", status_code=201, **needs("dispatcher"))
def declare_outage(desk: TheDesk, who: Who, form: OutageForm) -> OutageDeclared:
    """Declare an outage. Control plans again at once.

    An open bid is drafted again, unless somebody has edited or approved it.
    """
    with desk.acting() as now:
        fields = _new_outage_fields(desk, form, now)
        values = changed({}, _outage_values(desk, fields))
        return _declare(desk, now, who.name, values, outage=secrets.token_hex(6), **fields)


@router.post("/outages/preview", **needs("dispatcher"))
def preview_outage(
    desk: TheDesk,
    form: OutageForm,
    replaces: Annotated[str | None, Query(description="The declared outage that this one changes")] = None,
) -> Consequences:
    """Show what an outage would do to the sales already made, to the bids that are out and to the ponds."""
    now = desk.clock().now
    fields = (
        _outage_fields(desk, form, _find(desk, replaces).start) if replaces else _new_outage_fields(desk, form, now)
    )
    return _proposal(desk, now, {"outage": replaces or secrets.token_hex(6), **fields}).consequences()


@router.put("/outages/{outage}", **needs("dispatcher"))
def change_outage(desk: TheDesk, who: Who, outage: str, form: OutageForm) -> OutageDeclared:
    with desk.acting() as now:
        before = _find(desk, outage)
        fields = _outage_fields(desk, form, before.start)
        values = changed(_outage_values(desk, vars(before)), _outage_values(desk, fields))
        return _declare(desk, now, who.name, values, outage=outage, **fields)


@router.post("/outages/{outage}/end", status_code=201, **needs("dispatcher"))
def end_outage(desk: TheDesk, who: Who, outage: str) -> OutageDeclared:
    """End an outage now. It stays on record, and control counts on the plant from the next quarter-hour."""
    with desk.acting() as now:
        before = _find(desk, outage)
        if before.start >= now or (before.end and before.end <= now):
            raise HTTPException(409, "This outage is not under way")
        fields = before.model_dump(include={"outage", "plant", "unit", "start", "unavailable_share", "planned"}) | {
            "end": now
        }
        values = changed(_outage_values(desk, vars(before)), _outage_values(desk, fields))
        return _declare(desk, now, who.name, values, f"Ended the outage of {what_is_out(before)}", **fields)


@router.delete("/outages/{outage}", **needs("dispatcher"))
def withdraw_outage(desk: TheDesk, who: Who, outage: str) -> OutageDeclared:
    with desk.acting() as now:
        before = _find(desk, outage)
        values = changed(_outage_values(desk, vars(before)), {})
        fields = before.model_dump(include={"outage", "plant", "unit", "start", "end", "planned"})
        return _declare(desk, now, who.name, values, unavailable_share=0, **fields)


@router.put("/plants/{plant}/manual", **needs("dispatcher"))
def set_manual(desk: TheDesk, who: Who, plant: str, form: ManualForm) -> ManualSet:
    """Hold the turbines at a flow for at most 24 hours. Control plans the other plants around it."""
    with desk.acting() as now:
        expires_at = desk.absolute(form.expires_at, later=True)
        if not now < expires_at <= now + _LONGEST_MANUAL:
            raise InputError(f"the expiry must be within 24 hours from now, {desk.local(now)}")
        _check_flow(desk, plant, form.turbine_m3s)
        fields: dict[str, Any] = {"plant": plant, "turbine_m3s": form.turbine_m3s, "expires_at": expires_at}
        after = {"mode": f"manual until {desk.local(expires_at)}", "turbine flow, m³/s": form.turbine_m3s}
        values = changed(_mode_values(desk, plant, now), after)
        return desk.act(ManualSet, now, who.name, values=values, comment=form.comment, **fields)


@router.get("/plants/{plant}/manual/preview")
def preview_manual(
    desk: TheDesk,
    plant: str,
    turbine_m3s: Annotated[float, Query(ge=0, le=1e6)],
    expires_at: Annotated[Moment, Query()],
) -> ManualPreview:
    """Show what holding this flow would do to the pond."""
    spec = desk.plant(plant).model_copy(update={"limits": desk.limits(plant, desk.clock().now)})
    plan = desk.newest(Plan)
    if plan is None or plant not in plan.plants:
        raise HTTPException(409, f"Control has no plan for {plant} yet")
    readings = [
        each.plants[plant] for each in desk.read(Telemetry, plan.time - STEP, plan.time) if plant in each.plants
    ]
    is_read = readings and plant not in distrusted_levels(desk)
    level_m = readings[0].level_m if is_read else plan.plants[plant].level_m[0]
    until = desk.absolute(expires_at, later=True)
    return manual_preview(spec, plan, level_m, turbine_m3s, until, desk.portfolio.timezone)


@router.delete("/plants/{plant}/manual", **needs("dispatcher"))
def release_manual(desk: TheDesk, who: Who, plant: str) -> ManualSet:
    with desk.acting() as now:
        if desk.plant(plant).name not in (order.plant for order in manual_orders(desk, now)):
            raise HTTPException(409, f"{plant} is not on manual")
        values = changed(_mode_values(desk, plant, now), {"mode": "automatic"})
        return desk.act(ManualSet, now, who.name, values=values, plant=plant, turbine_m3s=None, expires_at=now)


def manual_orders(desk: PortfolioDesk, now: datetime) -> list[ManualSet]:
    """Return the manual orders that are in force."""
    orders = sorted(desk.read(ManualSet, now - _LONGEST_MANUAL), key=lambda order: order.action)
    newest = {order.plant: order for order in orders}
    return [order for order in newest.values() if order.turbine_m3s is not None and order.expires_at > now]


def _declare(
    desk: PortfolioDesk, now: datetime, by: str, values: list[Changed], what: str = "", **fields: Any
) -> OutageDeclared:
    """Publish an outage as it is to be. The audit trail also gets what it does to the sales already made."""
    return desk.act(OutageDeclared, now, by, what, values + _proposal(desk, now, fields).audited(), **fields)


def _proposal(desk: PortfolioDesk, now: datetime, fields: dict[str, Any]) -> Proposal:
    outage = OutageDeclared(**desk.run.address, time=now, known_at=now, action="proposed", by="", **fields)
    return Proposal(desk, now, outage=outage)


def what_is_out(outage: OutageDeclared) -> str:
    """Name the asset, or its one unit, for the audit trail."""
    return outage.plant if outage.unit is None else f"unit {outage.unit} of {outage.plant}"


def _declared(desk: PortfolioDesk) -> dict[str, OutageDeclared]:
    newest = {event.outage: event for event in sorted(desk.read(OutageDeclared), key=lambda event: event.action)}
    return {name: event for name, event in newest.items() if event.unavailable_share}


def _find(desk: PortfolioDesk, outage: str) -> OutageDeclared:
    if (found := _declared(desk).get(outage)) is None:
        raise HTTPException(404, "There is no such declared outage")
    return found


def _new_outage_fields(desk: PortfolioDesk, form: OutageForm, now: datetime) -> dict[str, Any]:
    fields = _outage_fields(desk, form, now)
    if fields["end"] and fields["end"] <= now:
        raise InputError(f"this outage is already over: it is now {desk.local(now)}")
    return fields


def _outage_fields(desk: PortfolioDesk, form: OutageForm, default_start: datetime) -> dict[str, Any]:
    if all(asset.name != form.plant for asset in desk.portfolio.assets):
        raise HTTPException(404, f"There is no plant {form.plant!r}")
    units = [unit.name for plant in desk.portfolio.plants if plant.name == form.plant for unit in plant.named_units]
    if form.unit is not None and form.unit not in units:
        raise HTTPException(404, f"{form.plant} has no named unit {form.unit!r}")
    start = desk.absolute(form.start) if form.start else default_start
    end = desk.absolute(form.end, later=True) if form.end else None
    if end and end <= start:
        raise InputError(f"the outage must end after its start, {desk.local(start)}")
    return vars(form) | {"start": start, "end": end}


def _outage_values(desk: PortfolioDesk, fields: dict[str, Any]) -> dict[str, object]:
    return {
        "plant": fields["plant"],
        **({"unit": fields["unit"]} if fields["unit"] else {}),
        "from": desk.local(fields["start"]),
        "until": desk.local(fields["end"]) if fields["end"] else "further notice",
        "unavailable, %": 100 * fields["unavailable_share"],
        "planned": fields["planned"],
    }


def _mode_values(desk: PortfolioDesk, plant: str, now: datetime) -> dict[str, object]:
    if held := next((order for order in manual_orders(desk, now) if order.plant == plant), None):
        return {"mode": f"manual until {desk.local(held.expires_at)}", "turbine flow, m³/s": held.turbine_m3s}
    order = setpoint.plants.get(plant) if (setpoint := desk.newest(Setpoint)) else None
    return {"mode": "automatic", "turbine flow, m³/s": order and round(order.turbine_m3s, 3)}


def _check_flow(desk: PortfolioDesk, name: str, flow_m3s: float) -> None:
    plant, step = desk.plant(name), step_of(desk.clock().now)
    most_m3s = plant.flow_max_m3s * float(desk.capability().in_service(name, range(step, step + 1))[0])
    least_m3s = min(plant.flow_min_m3s, most_m3s)
    if not least_m3s <= flow_m3s <= most_m3s * (1 + 1e-9):
        during = " during its outage" if most_m3s < plant.flow_max_m3s else ""
        raise InputError(f"{name} can pass {least_m3s:g} to {most_m3s:g} m³/s{during}, not {flow_m3s:g}")
    if plant.named_units:
        shares = desk.capability().unit_shares(plant, range(step, step + 1))[:, 0].tolist()
        spans = hydraulics.station_of(plant).spans_m3s(shares).tolist()
        if not any(low <= flow_m3s <= high for low, high in spans):
            below = max(high for _, high in spans if high < flow_m3s)
            above = [f" or {low:g}" for low, _ in spans if low > flow_m3s][:1]
            raise InputError(f"{name}'s units cannot pass {flow_m3s:g} m³/s; take {below:g}{''.join(above)}")
    elif units := plant.units:
        unit_m3s = plant.flow_max_m3s / units.count
        if not any(n * units.flow_min_m3s <= flow_m3s <= n * unit_m3s + 1e-9 for n in range(units.count + 1)):
            each = f"{units.flow_min_m3s:g} to {unit_m3s:g} m³/s"
            raise InputError(f"no number of {name}'s units passes {flow_m3s:g} m³/s: each takes {each}")
