"""Reads a case's outages and water values, which are tables but not series."""

from collections.abc import Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np

from forebay.case import Outage
from forebay.errors import InputError
from forebay.formats.errors import gathered, not_read
from forebay.formats.records import match_name, read_records
from forebay.portfolio.file_options import FileOptions

__all__ = ["OUTAGE_COLUMNS", "match_name", "read_outages", "read_water_values"]

OUTAGE_COLUMNS = ("plant", "start", "end", "unavailable_share")
GENERATING_UNIT = (
    r"^(?:generating |generation |production )?(?:units?|turbines?|generator|machine|maschine|aggregat|groupe)\b"
)
"""A column with such a name says that a row is about only a part of its plant."""
_ANNOUNCED = r"^(?:announce|known|publish|publication|notifi)"
_REPEATED = r"^(?:repeat|recurr|yearly)"


def read_outages(
    path: Path, plants: Sequence[str], options: FileOptions, notes: list[str] | None = None
) -> list[Outage]:
    """Reads outages.csv, and adds a note on the columns that are not read to `notes`."""
    records = read_records(path, OUTAGE_COLUMNS, options=options)
    with gathered() as faults:
        with faults.kept():
            names = records.choices("plant", plants)
        with faults.kept():
            shares = records.shares("unavailable_share").tolist()
        with faults.kept():
            spans = records.spans("start", "end")
        with faults.kept():
            why = (
                "an outage takes a share of the whole plant; give the unit's share as unavailable_share, and remove it"
            )
            records.refuse_column(GENERATING_UNIT, why)
        with faults.kept():
            records.refuse_column(_ANNOUNCED, "a replay learns of an outage only when it begins; remove it")
        with faults.kept():
            records.refuse_column(_REPEATED, "an outage happens once; give each a row of its own")
    if notes is not None:
        notes += not_read(records.unread())
    starts, ends = ([datetime.fromtimestamp(s, UTC) for s in seconds.tolist()] for seconds in spans)
    return [Outage(*outage) for outage in zip(names, starts, ends, shares, strict=True)]


def read_water_values(
    path: Path, options: FileOptions, currency: str | None = None, notes: list[str] | None = None
) -> dict[str, Any]:
    """Returns the fields of WaterValues, from a table with a row for each day and fill."""
    records = read_records(path, ("day_of_year", "fill", "value_per_mwh"), options=options)
    day, fill = records.numbers("day_of_year", blanks=True), records.shares("fill")
    records.require("day_of_year", np.isin(day, np.arange(1, 367)), "a whole number from 1 to 366")
    value = records.numbers("value_per_mwh", unit=currency and f"{currency}/MWh")
    if notes is not None:
        notes += not_read(records.unread())
    grid: dict[tuple[int, float], float] = {}
    for row, cell in enumerate(zip(day.astype(int).tolist(), fill.tolist(), strict=True)):
        if grid.setdefault(cell, float(value[row])) != value[row]:
            raise InputError(f"{records.place(row)}: day {cell[0]} and fill {cell[1]:g} already have a value")
    days, fills = sorted({day for day, _ in grid}), sorted({fill for _, fill in grid})
    if len(fills) < 2:
        raise InputError("water values need at least two fills")
    if absent := next(((d, f) for d in days for f in fills if (d, f) not in grid), None):
        raise InputError(f"day {absent[0]} has no row for fill {absent[1]:g}; each day needs the same fills")
    return {"days": days, "fills": fills, "per_mwh": [[grid[d, f] for f in fills] for d in days]}
