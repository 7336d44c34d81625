"""Writes a file's series as `time,value` text."""

from pathlib import Path
from typing import Any

from forebay.formats.cells.stamps import spelled
from forebay.formats.cells.units import OURS
from forebay.formats.series.reading import checked, kind_of, read_file


def series_text(source: Path, kind: str, *, currency: str | None = None, **options: Any) -> tuple[str, list[str]]:
    """Returns any supported file as CSV, and notes on what that leaves unsaid.

    The arguments are those of `read_series`.
    """
    known = kind_of(kind)
    reading = read_file(source, known, checked(options), currency, kind)
    rows = zip(spelled(reading.series.start_s), reading.series.values.tolist(), strict=True)
    notes = [*reading.samples.notes, *reading.gaps()]
    if reading.doubtful:
        notes.append(f"{reading.doubtful:,} values are flagged as doubtful; --doubtful drop leaves them out")
    if (unit := reading.samples.unit) and unit.currency not in (None, "EUR"):
        notes.append(f"the prices are in {unit.currency} {OURS[known]}")
    return "time,value\n" + "".join(f"{time},{value:.15g}\n" for time, value in rows), notes
