"""Statements by day and by month."""

from typing import Literal

from fastapi import APIRouter, Response

from forebay.books.ledger import statement_rows
from forebay.books.totals import line_titles
from forebay.events import Statement
from forebay_api.downloads import csv_download, offers
from forebay_api.room import TheDesk
from forebay_api.routes.period import Period

router = APIRouter(prefix="/portfolios/{portfolio}", tags=["statements"])

Span = Literal["day", "month"]


@router.get("/statements")
def statements(desk: TheDesk, period: Period, span: Span = "day", revisions: bool = False) -> list[Statement]:
    """List the newest revision of each statement, or with `revisions` all of them, oldest first.

    A day has a statement once its last quarter-hour is settled. A month's statement covers its days so far.
    """
    first_day, last_day = period
    times = desk.span(first_day.replace(day=1) if span == "month" else first_day, last_day)
    found = [statement for statement in desk.read(Statement, *times, superseded=revisions) if statement.span == span]
    return sorted(found, key=lambda statement: (statement.time, statement.revision))


@router.get("/statements.csv", **offers("text/csv"))
def statements_csv(desk: TheDesk, period: Period, span: Span = "day", revisions: bool = False) -> Response:
    rows = statement_rows(statements(desk, period, span, revisions))
    return csv_download(f"{desk.portfolio.name}-{span}-statements.csv", rows)


@router.get("/statement-lines")
def statement_lines(desk: TheDesk) -> dict[str, str]:
    """List the title of every line that a statement can have, in the order in which to show them."""
    return line_titles()
