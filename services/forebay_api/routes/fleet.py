"""Every portfolio in a line, the one that most needs attention first."""

from datetime import datetime
from typing import Annotated

from fastapi import APIRouter, Query
from pydantic import BaseModel, Field

from forebay.events import Settled, Telemetry
from forebay.steps import STEP
from forebay_api.access.rights import needs
from forebay_api.desk import PortfolioDesk
from forebay_api.ports import Clock
from forebay_api.room import TheRoom, Who
from forebay_api.routes.alarms import active_alarms

router = APIRouter(tags=["portfolios"])

_SILENT_AFTER = 2.34 * STEP
"""The newest measured quarter-hour began at most two steps ago, and its telemetry takes a moment to come."""


class FleetLine(BaseModel):
    name: str
    clock: Clock
    capacity_mw: float
    critical_alarms: int = Field(description="Active ones")
    warnings: int
    unacknowledged_alarms: int
    returned_alarms: int = Field(0, description="Of those, the critical ones that have cleared")
    alarm: str | None = Field(description="The most urgent one's text")
    measured_at: datetime | None = Field(description="The start of the last quarter-hour that was measured")
    silent: bool = Field(description="That is too long ago")
    injected_mw: float | None = Field(description="In the last quarter-hour that was settled")
    imbalance_mw: float | None


class Fleet(BaseModel):
    count: int = Field(description="Of those that match the search")
    portfolios: list[FleetLine]


@router.get("/fleet", **needs("viewer", anywhere=True))
def fleet(
    room: TheRoom,
    who: Who,
    search: Annotated[str, Query(max_length=80, description="Part of the name of a portfolio or an asset")] = "",
    limit: Annotated[int, Query(ge=1, le=5000)] = 100,
) -> Fleet:
    """List portfolios, worst first: stopped or silent, then by critical, returned and warning alarms, and imbalance."""
    desks = [desk for desk in room.desks_of(who).values() if _matches(desk, search.strip().casefold())]
    lines = [desk.recent(_line, room.summary_life_s) for desk in desks]
    return Fleet(count=len(lines), portfolios=sorted(lines, key=_rank)[:limit])


def _matches(desk: PortfolioDesk, words: str) -> bool:
    spec = desk.portfolio
    return any(words in name.casefold() for name in (spec.name, *(asset.name for asset in spec.assets)))


def _line(desk: PortfolioDesk) -> FleetLine:
    clock, alarms = desk.clock(), active_alarms(desk)
    telemetry, settled = desk.newest(Telemetry), desk.newest(Settled)
    last_heard = telemetry.time if telemetry else desk.run.started.operation_start
    returned = sum(alarm.returned for alarm in alarms)
    critical = sum(alarm.severity == "critical" for alarm in alarms) - returned
    return FleetLine(
        name=desk.portfolio.name,
        clock=clock,
        capacity_mw=desk.portfolio.capacity_mw,
        critical_alarms=critical,
        warnings=len(alarms) - critical - returned,
        returned_alarms=returned,
        unacknowledged_alarms=sum(alarm.acknowledged_by is None for alarm in alarms),
        alarm=alarms[0].message if alarms else None,
        measured_at=telemetry.time if telemetry else None,
        silent=clock.phase == "running" and clock.now - last_heard > _SILENT_AFTER,
        injected_mw=settled.injected_mw if settled else None,
        imbalance_mw=settled.imbalance_mw if settled else None,
    )


def _rank(line: FleetLine) -> tuple[bool, int, int, int, float, str]:
    working = line.clock.phase != "failed" and not line.silent
    imbalance = abs(line.imbalance_mw or 0) / line.capacity_mw
    return working, -line.critical_alarms, -line.returned_alarms, -line.warnings, -imbalance, line.name
