"""Statements by day and by month."""

from typing import Literal

from fastapi import APIRouter, Response

from forebay.events import Statement
from forebay.market.settlement import LINES
from forebay_api.downloads import csv_download, offers
from forebay_api.room import TheDesk
from forebay_api.routes.period import Period

router = APIRouter(prefix="/portfolios/{portfolio}", tags=["statements"])

Span = Literal["day", "month"]


@router.get("/statements")
def statements(desk: TheDesk, period: Period, span: Span = "day") -> list[Statement]:
    """The newest revision of each. A day has one once its last quarter-hour is settled; a month, its days so far."""
    first_day, last_day = period
    times = desk.span(first_day.replace(day=1) if span == "month" else first_day, last_day)
    return [statement for statement in desk.read(Statement, *times) if statement.span == span]


@router.get("/statements.csv", **offers("text/csv"))
def statements_csv(desk: TheDesk, period: Period, span: Span = "day") -> Response:
    header = ["portfolio", "from", "to", "currency", *LINES, "total", "estimated_steps", "revision"]
    rows = []
    for s in statements(desk, period, span):
        amounts = [*(s.lines[line] for line in LINES), s.total]
        rows.append([s.portfolio, s.first_day, s.last_day, s.currency, *amounts, s.estimated_steps, s.revision])
    return csv_download(f"{desk.portfolio.name}-{span}-statements.csv", [header, *rows])
