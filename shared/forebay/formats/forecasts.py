"""Reads a file of forecasts, which is a table with the time at which each value was issued."""

from pathlib import Path
from typing import Any

from forebay.case import Forecast
from forebay.formats.errors import naming
from forebay.formats.series.assembly import assemble_issues
from forebay.formats.series.reading import checked, file_name, kind_of, read_samples


def read_forecasts(source: Path | bytes, kind: str, *, currency: str | None = None, **options: Any) -> list[Forecast]:
    """Returns a file's forecasts in order of issue. The arguments are those of `read_series`."""
    known, settings = kind_of(kind), checked(options)
    with naming(file_name(source)):
        issues = assemble_issues(read_samples(source, known, settings, currency, kind), known, settings)
    return [Forecast(issued_at, reading.series) for issued_at, reading in issues.items()]
