"""Reads the system operator's imbalance settlement, which has a row for each quarter-hour."""

from pathlib import Path
from typing import Literal

import numpy as np

from forebay.arrays import Floats
from forebay.books.invoice_check import InvoiceLine
from forebay.errors import InputError
from forebay.formats.cells.units import factor_between
from forebay.formats.errors import gathered, not_read, refuse
from forebay.formats.records import Records, read_records
from forebay.portfolio.file_options import FileOptions
from forebay.steps import STEP_H, STEP_S, iso, time_of

_TIME = "time|start|from|timestamp|period start|delivery start"
_FIGURES = (
    "imbalance|imbalance mwh|imbalance kwh|imbalance mw|imbalance volume|volume|quantity|mwh|kwh",
    "long|long mwh|long kwh|surplus",
    "short|short mwh|short kwh|deficit",
    "price|imbalance price|price per mwh|price eur mwh",
    "long price|surplus price",
    "short price|deficit price",
    "amount|imbalance amount|amount eur|total",
    "direction|imbalance direction",
)
_DIRECTIONS = {"long": 1, "surplus": 1, "short": -1, "deficit": -1}


def read_invoice(
    source: Path | bytes,
    options: FileOptions | None = None,
    currency: str = "EUR",
    *,
    positive_volume: Literal["long", "short"] = "long",
    positive_amount: Literal["credit", "debit"] = "credit",
    notes: list[str] | None = None,
) -> list[InvoiceLine]:
    """Reads the columns `time` and `imbalance` (or `long` and `short`), and `price` or `amount` if the file has them.

    Volumes are MWh unless their header says otherwise. Operators differ on signs, so the last two arguments say what a
    positive figure means.
    """
    options = options or FileOptions()
    records = read_records(source, [_TIME], optional=_FIGURES, options=options)
    if not (records.has("imbalance") or (records.has("long") and records.has("short"))):
        raise InputError("the header needs a column imbalance, or the two columns long and short")
    if not len(records):
        raise InputError("the table has no data rows")
    with gathered() as faults:
        with faults.kept():
            steps = _steps(records, options)
        with faults.kept():
            if records.has("imbalance"):
                long_mwh = _signed(records, _mwh(records, "imbalance"), 1 if positive_volume == "long" else -1)
            else:
                long, short = (np.nan_to_num(np.abs(_mwh(records, way, blanks=True))) for way in ("long", "short"))
                long_mwh = long - short
        with faults.kept():
            single, *dual = (_optional(records, f"{way}price", f"{currency}/MWh") for way in ("", "long ", "short "))
        with faults.kept():
            amounts = _optional(records, "amount", currency) * (1 if positive_amount == "credit" else -1)
    if notes is not None:
        notes += not_read(records.unread())
    prices = np.select([~np.isnan(single), long_mwh > 0, long_mwh < 0], [single, *dual], np.nan)
    lines: dict[int, InvoiceLine] = {}
    for row, (step, mwh, *money) in enumerate(
        zip(steps, *(c.tolist() for c in (long_mwh, prices, amounts)), strict=True)
    ):
        price, amount = (None if np.isnan(figure) else figure + 0.0 for figure in money)
        line = InvoiceLine(step, mwh + 0.0, price, amount)
        if lines.setdefault(step, line) != line:
            raise InputError(f"{records.place(row)}: {iso(time_of(step))} is already given, with other figures")
    return [lines[step] for step in sorted(lines)]


def _steps(records: Records, options: FileOptions) -> list[int]:
    seconds = records.times("time", series_by=[]) - (STEP_S if options.stamps == "end" else 0)
    refuse(np.flatnonzero(seconds % STEP_S).tolist(), lambda row: f"{records.place(row)}: not on a quarter-hour")
    spacings = np.diff(np.unique(seconds))
    if len(spacings) > 3 and (apart_s := int(np.gcd.reduce(spacings))) > STEP_S:
        raise InputError(f"the rows are {apart_s // 60} minutes apart; a row must be one quarter-hour")
    steps: list[int] = (seconds // STEP_S).tolist()
    return steps


def _signed(records: Records, mwh: Floats, positive: int) -> Floats:
    """Returns the volumes with long as positive.

    A column of directions is not read if the volumes have signs, as it may then be the system's direction.
    """
    if not records.has("direction") or (mwh < 0).any():
        return mwh * positive
    signs, rows = np.zeros(len(mwh)), np.flatnonzero(mwh).tolist()
    signs[rows] = [_DIRECTIONS[word] for word in records.only(rows).choices("direction", list(_DIRECTIONS))]
    return np.asarray(mwh * signs)


def _mwh(records: Records, column: str, *, blanks: bool = False) -> Floats:
    """Reads a column of volumes in MWh. One whose header says MW holds the quarter-hour's mean power."""
    is_power = factor_between(records.table.names[records.columns[column]], "MWh") is None
    return records.numbers(column, unit="MW" if is_power else "MWh", blanks=blanks) * (STEP_H if is_power else 1)


def _optional(records: Records, column: str, unit: str) -> Floats:
    return records.numbers(column, unit=unit, blanks=True) if records.has(column) else np.full(len(records), np.nan)
