"""Reads a case's outages and water values, which are tables but not series."""

from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np

from forebay.case import Outage
from forebay.errors import InputError
from forebay.formats.errors import gathered, not_read, quoted, refuse
from forebay.formats.records import Records, match_name, read_records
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
    path: Path,
    plants: Sequence[str],
    options: FileOptions,
    notes: list[str] | None = None,
    units: Mapping[str, Sequence[str]] | None = None,
) -> list[Outage]:
    """Reads outages.csv, and adds a note on the columns that are not read to `notes`.

    `plants` are the names of all assets, and `units` those of each plant's named units.
    """
    records = read_records(path, OUTAGE_COLUMNS, optional=("unit", "announced_at"), options=options)
    with gathered() as faults:
        with faults.kept():
            names = records.choices("plant", plants)
            unit_names = _units(records, names, units or {})
        with faults.kept():
            shares = records.shares("unavailable_share").tolist()
        with faults.kept():
            spans = records.spans("start", "end")
        with faults.kept():
            announced = _announcements(records)
        with faults.kept():
            records.refuse_column(GENERATING_UNIT, "to take one named unit out, call the column unit")
        with faults.kept():
            records.refuse_column(
                _ANNOUNCED, "if it says when an outage and its end became known, call it announced_at"
            )
        with faults.kept():
            records.refuse_column(_REPEATED, "an outage happens once; give each a row of its own")
    if notes is not None:
        notes += not_read(records.unread())
    starts, ends = ([datetime.fromtimestamp(s, UTC) for s in seconds.tolist()] for seconds in spans)
    return [Outage(*outage) for outage in zip(names, starts, ends, shares, unit_names, announced, strict=True)]


def _units(records: Records, plants: list[str], units: Mapping[str, Sequence[str]]) -> list[str | None]:
    """Returns each row's named unit, or None where the cell is empty."""
    cells = records.texts("unit")
    found = [
        match_name(cell, units.get(plant, ())) if cell else None for plant, cell in zip(plants, cells, strict=True)
    ]

    def unknown(row: int) -> str:
        plant, advice = plants[row], "it has no named units, so give the share of it that is out and leave unit empty"
        if known := units.get(plant):
            advice = f"expected one of {', '.join(known)}"
        return f"{records.place(row)}: {plant} has no unit {quoted(cells[row])}; {advice}"

    refuse([row for row, cell in enumerate(cells) if cell and found[row] is None], unknown)
    return found


def _announcements(records: Records) -> list[datetime | None]:
    """Returns when each row was announced, or None where the cell is empty."""
    rows = [row for row, cell in enumerate(records.texts("announced_at")) if cell]
    seconds = dict(zip(rows, records.only(rows).times("announced_at").tolist(), strict=True))
    return [datetime.fromtimestamp(seconds[row], UTC) if row in seconds else None for row in range(len(records))]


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
