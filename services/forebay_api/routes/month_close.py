"""The month's close: revenue meters in, the books out, and the system operator's invoice checked against them."""

from datetime import date, datetime
from typing import Annotated, Literal

import numpy as np
from fastapi import APIRouter, Depends, Query, Response
from pydantic import BaseModel, Field

from forebay.books import ledger
from forebay.books.invoice_check import PRICE_TOLERANCE, VOLUME_TOLERANCE_MWH, Difference, Reconciliation, reconcile
from forebay.errors import InputError
from forebay.events import MetersImported, Settled
from forebay.formats import workbooks
from forebay.formats.invoices import read_invoice
from forebay.formats.meters import MeterReadings, read_meters
from forebay.market.calendar import overlap
from forebay.market.products import DAY_AHEAD
from forebay.steps import STEP_H, iso, step_of, time_of
from forebay_api.audit_changes import changed, file_values
from forebay_api.desk import PortfolioDesk
from forebay_api.downloads import csv_download, download, offers
from forebay_api.room import TheDesk, TheRoom, Who
from forebay_api.routes.period import Period, open_steps
from forebay_api.routes.statements import statements
from forebay_api.routes.trades import trade_rows, trades
from forebay_api.schemas import Comment
from forebay_api.uploads import Content, Options, Word, advising, takes_table

router = APIRouter(prefix="/portfolios/{portfolio}", tags=["close"])

LONGEST_DAYS = 366
"""One export by quarter-hour, or one invoice, covers at most this many days."""
_METER_MARGIN = 1.25
"""A reading beyond this multiple of the portfolio's capacity has the wrong unit, or is a counter's total."""
Column = Annotated[str, Field(min_length=1, max_length=100)]


class MeterImport(BaseModel):
    start: datetime
    end: datetime
    steps: int = Field(description="The quarter-hours that have a reading and can be corrected")
    skipped_steps: int = Field(description="Those that are before the run, closed to corrections, or not yet over")
    metered_mwh: float
    replaced_mwh: float = Field(description="What the books had for the same quarter-hours")
    largest_change_mw: float
    largest_change_at: datetime | None
    imported: bool
    notes: list[str] = Field([], description="What the file says that was not used, such as other columns")


@router.post("/meter-files", **takes_table("trader"))
def import_meters(
    desk: TheDesk,
    who: Who,
    content: Content,
    options: Options,
    plus: Annotated[list[Column], Query(default_factory=list, max_length=20, description="Columns that fed the grid")],
    minus: Annotated[list[Column], Query(default_factory=list, max_length=20, description="Columns that drew from it")],
    unit: Word = None,
    time_column: Word = None,
    readings: Literal["counter", "intervals"] | None = None,
    day: Word = None,
    period_minutes: Annotated[int | None, Query(ge=1, le=60)] = None,
    preview: bool = False,
    comment: Comment = "",
) -> MeterImport:
    """Import meter readings of the whole portfolio's net output.

    They supersede telemetry and earlier imports, and statements are reissued. With `preview`, the answer says what
    would change, and nothing is imported.
    """
    own = {"unit": unit, "time_column": time_column, "readings": readings, "day": day, "period_minutes": period_minutes}
    with advising(column="plus"):
        read = read_meters(content, options.model_copy(update=own), plus=plus, minus=minus)
    with desk.acting() as now:
        usable = _usable(desk, read, now)
        summary = _compared(desk, read, usable, imported=not preview)
        if not preview:
            span = f"{desk.local(summary.start)} to {desk.local(summary.end)}"
            values = changed({"MWh": summary.replaced_mwh}, {"MWh": summary.metered_mwh, **file_values(content)})
            injected_mw = [None if np.isnan(mw) else round(mw, 9) for mw in usable.injected_mw.tolist()]
            fields = {"comment": comment, "start": summary.start, "injected_mw": injected_mw}
            desk.act(MetersImported, now, who.name, f"Imported meter readings from {span}", values, **fields)
    return summary


@router.get("/settlements.csv", **offers("text/csv"))
def settlements_csv(desk: TheDesk, period: Period) -> Response:
    """Export the newest revision of each settled quarter-hour, for at most 366 days."""
    rows = ledger.step_rows(_settled(desk, *period), desk.calendar.zone)
    return csv_download(f"{desk.portfolio.name}-{period[0]}-{period[1]}.csv", rows)


@router.get("/settlements.xlsx", **offers(workbooks.MEDIA_TYPE))
def settlements_workbook(desk: TheDesk, period: Period) -> Response:
    """Export the settled quarter-hours, with sheets for the statements, their revisions and trades made elsewhere."""
    sheets = {
        "Quarter-hours": ledger.step_rows(_settled(desk, *period), desk.calendar.zone),
        "Days": ledger.statement_rows(statements(desk, period, "day")),
        "Months": ledger.statement_rows(statements(desk, period, "month")),
        "Revisions": ledger.statement_rows(statements(desk, period, "day", revisions=True)),
        "Trades elsewhere": iter(trade_rows(trades(desk, period))),
    }
    name = f"{desk.portfolio.name}-{period[0]}-{period[1]}.xlsx"
    return download(name, workbooks.MEDIA_TYPE, workbooks.workbook(sheets))


def _checked_invoice(
    room: TheRoom,
    desk: TheDesk,
    who: Who,
    content: Content,
    options: Options,
    positive_volume: Literal["long", "short"] = "long",
    positive_amount: Annotated[Literal["credit", "debit"], Query(description="A credit is paid to us")] = "credit",
    volume_tolerance_mwh: Annotated[float, Query(ge=0, le=1000)] = VOLUME_TOLERANCE_MWH,
    price_tolerance: Annotated[float, Query(ge=1e-6, le=1000)] = PRICE_TOLERANCE,
) -> Reconciliation:
    currency = desk.portfolio.market.currency
    notes: list[str] = []
    with advising():
        invoice = read_invoice(
            content, options, currency, positive_volume=positive_volume, positive_amount=positive_amount, notes=notes
        )
    start, end = time_of(invoice[0].step), time_of(invoice[-1].step + 1)
    if (end - start).days > LONGEST_DAYS:
        raise InputError(f"an invoice spans at most {LONGEST_DAYS} days")
    if not (settled := desk.read(Settled, start, end)):
        raise InputError(f"nothing is settled from {desk.local(start)} to {desk.local(end)}, which the invoice covers")
    found = reconcile(settled, invoice, volume_tolerance_mwh, price_tolerance)
    found.notes.extend(f"In the invoice, {note}." for note in notes)
    what = f"Checked an invoice from {desk.local(start)} to {desk.local(end)}"
    values = changed({}, {"quarter-hours that differ": len(found.differences), **file_values(content)})
    room.accounts.journal.add(
        who.name, "invoice_checked", what, values, portfolio=desk.portfolio.name, time=desk.clock().now
    )
    return found


CheckedInvoice = Annotated[Reconciliation, Depends(_checked_invoice)]


@router.post("/invoice-checks", **takes_table("trader"))
def check_invoice(found: CheckedInvoice) -> Reconciliation:
    """List each quarter-hour in which the system operator's imbalance invoice differs from ours. Nothing is booked."""
    return found


@router.post("/invoice-checks.csv", **takes_table("trader"), **offers("text/csv"))
def check_invoice_csv(desk: TheDesk, found: CheckedInvoice) -> Response:
    rows = [dict(row) | {"time": iso(row.time), "causes": ", ".join(row.causes)} for row in found.differences]
    return csv_download(f"{desk.portfolio.name}-differences.csv", [Difference.model_fields, *map(dict.values, rows)])


def _settled(desk: PortfolioDesk, first_day: date, last_day: date) -> list[Settled]:
    if (last_day - first_day).days >= LONGEST_DAYS:
        raise InputError(f"one file holds at most {LONGEST_DAYS} days of quarter-hours; ask for a year at a time")
    return desk.read(Settled, *desk.span(first_day, last_day))


def _usable(desk: PortfolioDesk, read: MeterReadings, now: datetime) -> MeterReadings:
    """Keep the readings of quarter-hours that are over and still open to correction. Refuse impossible ones."""
    still_open = overlap(open_steps(desk), range(step_of(now)))
    steps = overlap(read.steps, still_open)
    injected_mw = read.injected_mw[steps.start - read.first_step :][: len(steps)]
    if np.isnan(injected_mw).all():
        since = desk.local(time_of(still_open.start))
        raise InputError(
            f"none of the readings is for a quarter-hour that is over and open to corrections, from {since}"
        )
    limits = DAY_AHEAD.limits(desk.run.portfolio_at(steps[-1]), desk.today())
    most_mw = _METER_MARGIN * max(limits.mw_max, -limits.mw_min)
    if (beyond := np.abs(injected_mw) > most_mw).any():
        k = int(beyond.argmax())
        raise InputError(
            f"{desk.local(time_of(steps[k]))}: {injected_mw[k]:g} MW is beyond what the portfolio can do; "
            "check the unit, or give readings=counter if the values are a counter's totals"
        )
    return MeterReadings(steps.start, injected_mw)


def _compared(desk: PortfolioDesk, read: MeterReadings, usable: MeterReadings, *, imported: bool) -> MeterImport:
    metered = {step: mw for step, mw in zip(usable.steps, usable.injected_mw.tolist(), strict=True) if not np.isnan(mw)}
    start, end = time_of(usable.first_step), time_of(usable.steps.stop)
    booked = {step.step: step.injected_mw for step in desk.read(Settled, start, end) if step.step in metered}
    furthest = max(booked, key=lambda step: abs(metered[step] - booked[step]), default=None)
    return MeterImport(
        start=start,
        end=end,
        steps=len(metered),
        skipped_steps=int((~np.isnan(read.injected_mw)).sum()) - len(metered),
        metered_mwh=round(sum(metered.values()) * STEP_H, 6),
        replaced_mwh=round(sum(booked.values()) * STEP_H, 6),
        largest_change_mw=0 if furthest is None else round(metered[furthest] - booked[furthest], 6),
        largest_change_at=None if furthest is None else time_of(furthest),
        imported=imported,
        notes=list(read.notes),
    )
