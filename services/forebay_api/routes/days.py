"""A day, quarter-hour by quarter-hour."""

from datetime import date, datetime

from fastapi import APIRouter, Response
from pydantic import BaseModel, Field

from forebay.events import Outlook, Position, Settled, Telemetry
from forebay.market.calendar import DAY, Market
from forebay.market.products import DAY_AHEAD, FCR, PRODUCTS
from forebay.market.trades import net_sale_mw
from forebay.steps import iso, time_of
from forebay_api.desk import PortfolioDesk
from forebay_api.downloads import csv_download, offers
from forebay_api.room import TheDesk
from forebay_api.schemas import Day
from forebay_api.trends.signals import along

router = APIRouter(prefix="/portfolios/{portfolio}/days/{day}", tags=["days"])

Values = list[float | None]
_COLUMNS = [name for name in Settled.model_fields if name.endswith(("price", "_mw", "_revenue"))]


class PlantDay(BaseModel):
    level_m: Values = Field(description="At each step's end")
    power_mw: Values


class BatteryDay(BaseModel):
    energy_mwh: Values = Field(description="At each step's end")
    power_mw: Values


class ReserveDay(BaseModel):
    sold_mw: Values
    held_mw: Values
    called_mw: Values


class Course(BaseModel):
    """Each list has a value for each quarter-hour of the local day, or null where none is known yet."""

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
    position_mw: Values = Field([], description="The sum of all energy trades; `sold_mw` is the day-ahead's")
    batteries: dict[str, BatteryDay] = {}
    reserves: dict[Market, ReserveDay] = Field({}, description="FCR among them")


@router.get("")
def course(desk: TheDesk, day: Day) -> Course:
    steps, (start, end) = desk.calendar.steps(day), desk.span(day)
    measured = {telemetry.step: telemetry for telemetry in desk.read(Telemetry, start, end)}
    rows = [measured.get(step) for step in steps]
    positions = desk.read(Position, start - DAY, end)
    sold = {market: _by_step(positions, market, steps, "sold_mw") for market in (FCR.name, *desk.run.markets)}
    energy_mw = [sold[market] for market in desk.run.markets if PRODUCTS[market].sells == "energy"]
    sales = [(steps.start, [mw or 0 for mw in each]) for each in (*energy_mw, _elsewhere_mw(desk, steps))]
    traded_mw = net_sale_mw(sales, steps).tolist()

    def read(sort: str, name: str, key: str) -> Values:
        return [along(row, (sort, name, key)) for row in rows]

    spec = desk.run.portfolio_at(steps[-1])
    return Course(
        day=day,
        start=start,
        end=end,
        price=_prices(positions, steps),
        sold_mw=sold[DAY_AHEAD.name],
        position_mw=[None if ahead is None else mw for ahead, mw in zip(sold[DAY_AHEAD.name], traded_mw, strict=True)],
        injected_mw=[row and _injected_mw(row) for row in rows],
        fcr_sold_mw=sold[FCR.name],
        fcr_held_mw=[row and row.held_mw.get(FCR.name, 0) for row in rows],
        estimated=[bool(row and row.estimated) for row in rows],
        plants={
            name: PlantDay(level_m=read("plants", name, "level_m"), power_mw=read("plants", name, "power_mw"))
            for name in (plant.name for plant in spec.plants)
        },
        batteries={
            name: BatteryDay(
                energy_mwh=read("batteries", name, "energy_mwh"), power_mw=read("batteries", name, "power_mw")
            )
            for name in (battery.name for battery in spec.batteries)
        },
        reserves={
            market: ReserveDay(
                sold_mw=sold[market],
                held_mw=[row and row.held_mw.get(market, 0) for row in rows],
                called_mw=[row and row.called_mw.get(market) for row in rows],
            )
            for market in desk.run.markets
            if PRODUCTS[market].sells == "capacity"
        },
    )


@router.get("/settlement.csv", **offers("text/csv"))
def settlement_csv(desk: TheDesk, day: Day) -> Response:
    """Export each settled quarter-hour of the day, unrounded."""
    rows = [
        [iso(time_of(step.step)), *(getattr(step, name) for name in _COLUMNS), int(step.estimated), step.revision]
        for step in desk.read(Settled, *desk.span(day))
    ]
    header = ["time", *_COLUMNS, "estimated", "revision"]
    return csv_download(f"{desk.portfolio.name}-{day}-settlement.csv", [header, *rows])


def _by_step(positions: list[Position], market: Market, steps: range, key: str) -> Values:
    """Return one field of a market's positions for each step. A market's days need not be the local ones."""
    known = {p.step + k: value for p in positions if p.market == market for k, value in enumerate(getattr(p, key))}
    return [known.get(step) for step in steps]


def _prices(positions: list[Position], steps: range) -> Values:
    """Return each step's day-ahead price, or None where it has not come. A position holds 0 for such a price."""
    lacking = {p.step + k for p in positions if PRODUCTS[p.market].opens_position for k in p.unpriced}
    prices = _by_step(positions, DAY_AHEAD.name, steps, "prices")
    return [None if step in lacking else price for step, price in zip(steps, prices, strict=True)]


def _elsewhere_mw(desk: PortfolioDesk, steps: range) -> Values:
    """Return the power traded elsewhere: as settled for past steps, and as control knows it for the others."""
    outlook = desk.newest(Outlook)
    known = dict(enumerate(outlook.elsewhere_mw, outlook.step)) if outlook else {}
    known |= {each.step: each.elsewhere_mw for each in desk.read(Settled, time_of(steps.start), time_of(steps.stop))}
    return [known.get(step) for step in steps]


def _injected_mw(row: Telemetry) -> float:
    stored_mw = sum(each.power_mw for each in row.plants.values()) + sum(b.power_mw for b in row.batteries.values())
    return stored_mw + sum(row.renewable_mw.values())
