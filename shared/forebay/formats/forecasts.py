"""Forecast files: a table with the time at which each value was issued."""

from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np

from forebay.case import Forecast
from forebay.errors import InputError
from forebay.formats._assembly import Reading, assemble
from forebay.formats._reading import checked, file_name, kind_of, read_samples
from forebay.formats._timing import grouped
from forebay.formats._tracks import Samples
from forebay.formats.errors import NoDataError, naming
from forebay.formats.options import FileOptions, Kind


def read_forecasts(source: Path | bytes, kind: str, *, currency: str | None = None, **options: Any) -> list[Forecast]:
    """In order of issue. The arguments are those of `read_series`."""
    known, settings = kind_of(kind), checked(options)
    with naming(file_name(source)):
        issues = _issues(read_samples(source, known, settings, currency), known, settings)
    return [Forecast(issued_at, reading.series) for issued_at, reading in issues.items()]


def _issues(samples: Samples, kind: Kind, options: FileOptions) -> dict[datetime, Reading]:
    if samples.issued_s is None:
        raise InputError("a forecast needs a column issued_at with the time at which each value became known")
    issues = {}
    for rows in grouped(np.arange(len(samples.values)), samples.issued_s):
        issued_at = datetime.fromtimestamp(int(samples.issued_s[rows[0]]), UTC)
        try:
            issues[issued_at] = assemble(samples, kind, options, rows)
        except NoDataError:
            raise InputError(f"{samples.place(int(rows[0]))}: this issue of the forecast has no values") from None
    return issues
