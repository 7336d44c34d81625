"""A case's tables that are not series: outages and water values."""

from collections.abc import Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np

from forebay.arrays import Bools, Floats
from forebay.case import Outage
from forebay.errors import InputError
from forebay.formats._columns import column_numbers
from forebay.formats._content import fold
from forebay.formats._files import file_grid
from forebay.formats._tables import Table, named_table
from forebay.formats._timing import moments
from forebay.formats._validation import suggestion
from forebay.formats.errors import first_few, quoted, refuse
from forebay.formats.options import FileOptions

OUTAGE_COLUMNS = ("plant", "start", "end", "unavailable_share")


def match_name(written: str, names: Sequence[str]) -> str | None:
    """The one name that is spelled so, or so but for letter case and accents."""
    alike = [name for name in names if name == written] or [name for name in names if fold(name) == fold(written)]
    return alike[0] if len(alike) == 1 else None


def read_outages(path: Path, plants: Sequence[str], options: FileOptions) -> list[Outage]:
    table, (plant, start, end, share) = named_table(file_grid(path, options), OUTAGE_COLUMNS)
    if not table.rows:
        return []
    written = table.column(plant)
    names = [match_name(name, plants) for name in written]
    faults = first_few(
        [row for row, name in enumerate(names) if name is None],
        lambda row: f"{table.place(row)}: unknown plant {quoted(written[row])}{suggestion(written[row], plants)}",
    )
    try:
        shares = _shares(table, share, options)
    except InputError as error:
        faults.append(str(error))
    try:
        starts, ends = _spans(table, start, end, options)
    except InputError as error:
        if not faults:
            raise
        faults.append(str(error))
    if faults:
        raise InputError("\n".join(faults))
    return [Outage(str(n), a, b, s) for n, a, b, s in zip(names, starts, ends, shares.tolist(), strict=True)]


def _spans(table: Table, start: int, end: int, options: FileOptions) -> tuple[list[datetime], list[datetime]]:
    start_s, end_s = moments(table, [start, end], options)
    refuse(np.flatnonzero(end_s <= start_s).tolist(), lambda row: f"{table.place(row)}: end must be after start")
    starts, ends = ([datetime.fromtimestamp(s, UTC) for s in seconds.tolist()] for seconds in (start_s, end_s))
    return starts, ends


def _shares(table: Table, column: int, options: FileOptions) -> Floats:
    cells = table.column(column)
    percent = np.array(["%" in cell + table.names[column] for cell in cells])
    numbers = column_numbers(table, [c.rstrip(" %") if "%" in c else c for c in cells], options)
    shares = np.where(percent, numbers / 100, numbers)
    _require(table, column, (shares >= 0) & (shares <= 1), "from 0 to 1")
    return shares


def _require(table: Table, column: int, holds: Bools, wanted: str) -> None:
    rule = f"{table.names[column]} must be {wanted}"
    wrong = np.flatnonzero(~holds).tolist()
    refuse(wrong, lambda row: f"{table.place(row)}: {rule}, not {quoted(table.rows[row][column])}")


def read_water_values(path: Path, options: FileOptions) -> dict[str, Any]:
    """The keys of WaterValues, from a row for each day and fill."""
    table, columns = named_table(file_grid(path, options), ("day_of_year", "fill", "value_per_mwh"))
    day, value = (column_numbers(table, table.column(columns[index]), options) for index in (0, 2))
    fill = _shares(table, columns[1], options) if table.rows else day
    _require(table, columns[0], np.isin(day, np.arange(1, 367)), "a whole number from 1 to 366")
    _require(table, columns[2], ~np.isnan(value), "a number")
    grid: dict[tuple[int, float], float] = {}
    for row, cell in enumerate(zip(day.astype(int).tolist(), fill.tolist(), strict=True)):
        if grid.setdefault(cell, float(value[row])) != value[row]:
            raise InputError(f"{table.place(row)}: day {cell[0]} and fill {cell[1]:g} already have a value")
    days, fills = sorted({day for day, _ in grid}), sorted({fill for _, fill in grid})
    if len(fills) < 2:
        raise InputError("water values need at least two fills")
    if absent := next(((d, f) for d in days for f in fills if (d, f) not in grid), None):
        raise InputError(f"day {absent[0]} has no row for fill {absent[1]:g}; each day needs the same fills")
    return {"days": days, "fills": fills, "per_mwh": [[grid[d, f] for f in fills] for d in days]}
