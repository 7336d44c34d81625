"""A day, quarter-hour by quarter-hour."""

from datetime import date, datetime

from fastapi import APIRouter, Response
from pydantic import BaseModel, Field

from forebay.events import Position, Settled, Telemetry
from forebay.steps import iso, time_of
from forebay_api.downloads import csv_download, offers
from forebay_api.room import TheDesk
from forebay_api.schemas import Day

router = APIRouter(prefix="/portfolios/{portfolio}/days/{day}", tags=["days"])

Values = list[float | None]
_COLUMNS = [name for name in Settled.model_fields if name.endswith(("price", "_mw", "_revenue"))]


class PlantDay(BaseModel):
    level_m: Values = Field(description="At each step's end")
    power_mw: Values


class Course(BaseModel):
    """A value for each quarter-hour of the local day; null where none is known yet."""

    day: date
    start: datetime
    end: datetime
    price: Values
    sold_mw: Values
    injected_mw: Values
    fcr_sold_mw: Values
    fcr_held_mw: Values
    estimated: list[bool] = Field(description="The telemetry was estimated")
    plants: dict[str, PlantDay]


@router.get("")
def course(desk: TheDesk, day: Day) -> Course:
    steps, (start, end) = desk.calendar.steps(day), desk.span(day)
    measured = {telemetry.step: telemetry for telemetry in desk.read(Telemetry, start, end)}
    rows = [measured.get(step) for step in steps]
    positions = {position.market: position for position in desk.read(Position, start, end)}
    energy, fcr, unknown = positions.get("energy"), positions.get("fcr"), [None] * len(steps)
    return Course.model_validate(
        {
            "day": day,
            "start": start,
            "end": end,
            "price": energy.prices if energy else unknown,
            "sold_mw": energy.sold_mw if energy else unknown,
            "injected_mw": [
                row and sum(p.power_mw for p in row.plants.values()) + sum(row.renewable_mw.values()) for row in rows
            ],
            "fcr_sold_mw": fcr.sold_mw if fcr else unknown,
            "fcr_held_mw": [row and sum(p.fcr_mw for p in row.plants.values()) for row in rows],
            "estimated": [bool(row and row.estimated) for row in rows],
            "plants": {
                plant.name: {
                    "level_m": [row and row.plants[plant.name].level_m for row in rows],
                    "power_mw": [row and row.plants[plant.name].power_mw for row in rows],
                }
                for plant in desk.portfolio.plants
            },
        }
    )


@router.get("/settlement.csv", **offers("text/csv"))
def settlement_csv(desk: TheDesk, day: Day) -> Response:
    """Each settled quarter-hour, unrounded."""
    rows = [
        [iso(time_of(step.step)), *(getattr(step, name) for name in _COLUMNS), int(step.estimated), step.revision]
        for step in desk.read(Settled, *desk.span(day))
    ]
    header = ["time", *_COLUMNS, "estimated", "revision"]
    return csv_download(f"{desk.portfolio.name}-{day}-settlement.csv", [header, *rows])
