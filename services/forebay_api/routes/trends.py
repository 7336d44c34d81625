"""Trends of any signal over any span."""

from datetime import timedelta
from typing import Annotated

from fastapi import APIRouter, Depends, HTTPException, Query, Response
from pydantic import BaseModel

from forebay.errors import InputError
from forebay.steps import STEP, iso
from forebay_api.downloads import csv_download, offers
from forebay_api.room import TheDesk
from forebay_api.routes.period import LONGEST
from forebay_api.schemas import Moment
from forebay_api.trends.reading import Trends, read_trends
from forebay_api.trends.signals import signals_of

router = APIRouter(prefix="/portfolios/{portfolio}", tags=["trends"])

_MOST_SIGNALS = 8
_LINES = ("measured", "lowest", "highest", "ordered", "lower_limit", "upper_limit", "forecast")


class SignalEntry(BaseModel):
    name: str
    group: str
    title: str
    unit: str


def _trends(
    desk: TheDesk,
    signal: Annotated[list[str], Query(min_length=1, max_length=_MOST_SIGNALS)],
    start: Annotated[Moment | None, Query(alias="from", description="By default `hours` before `to`")] = None,
    end: Annotated[Moment | None, Query(alias="to", description="By default now")] = None,
    hours: Annotated[float, Query(gt=0, le=LONGEST / timedelta(hours=1))] = 24,
    as_of: Annotated[Moment | None, Query(description="Whose forecast to show; by default that of `from`")] = None,
) -> Trends:
    known = signals_of(desk.run)
    if unknown := [name for name in signal if name not in known]:
        raise HTTPException(404, f"There is no signal {unknown[0]!r}")
    last = desk.absolute(end, later=True) if end else desk.clock().now
    first = desk.absolute(start) if start else last - timedelta(hours=hours)
    if not timedelta(0) < last - first <= LONGEST:
        raise InputError("a trend runs forward, for at most five years")
    return read_trends(desk, [known[name] for name in signal], first, last, desk.absolute(as_of) if as_of else first)


TheTrends = Annotated[Trends, Depends(_trends)]


@router.get("/signals")
def signals(desk: TheDesk) -> list[SignalEntry]:
    return [SignalEntry.model_validate(signal, from_attributes=True) for signal in signals_of(desk.run).values()]


@router.get("/trends")
def trends(found: TheTrends) -> Trends:
    """Return signals by quarter-hour. A long span is cut into at most 800 intervals, each with its extremes."""
    return found


@router.get("/trends.csv", **offers("text/csv"))
def trends_csv(desk: TheDesk, found: TheTrends) -> Response:
    columns = {
        f"{trend.signal} {line}": getattr(trend, line)
        for trend in found.trends
        for line in _LINES
        if line == "measured" or any(value is not None for value in getattr(trend, line))
    }
    rows = zip(*columns.values(), strict=True)
    timed = [[iso(found.start + k * found.interval_steps * STEP), *row] for k, row in enumerate(rows)]
    return csv_download(f"{desk.portfolio.name}-trends.csv", [["time", *columns], *timed])
