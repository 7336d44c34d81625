"""Checks a series' values against its portfolio, for those that cannot be true and those that are unlikely."""

import numpy as np

from forebay.arrays import Bools
from forebay.formats.cases.portfolio import CaseFileOptions
from forebay.formats.errors import first_few, not_read
from forebay.formats.series.assembly import SeriesReading
from forebay.formats.series.reading import kind_of
from forebay.physical_bounds import bounds
from forebay.portfolio import Portfolio
from forebay.portfolio.market_series import has_gaps


def judge(
    portfolio: Portfolio | None, name: str, readings: list[SeriesReading], options: CaseFileOptions
) -> tuple[list[str], list[str]]:
    """Returns a series' faults and notes. Without a sound portfolio, only its gaps can be judged."""
    faults, notes = _of_values(portfolio, name, readings, options) if portfolio else ([], [])
    if doubtful := sum(reading.doubtful for reading in readings):
        notes.append(f"{doubtful:,} values are flagged as doubtful, and are used")
    said = list(readings[0].samples.notes)
    if options.gaps == "refuse" and not has_gaps(name) and (gaps := [g for each in readings for g in each.gaps()]):
        faults += gaps if len(readings) == 1 else first_few(gaps, str)
        faults[-1] += "".join(f"; {note}" for note in said if note.startswith(("line", "row", "entry")))
        faults[-1] += "; fill gaps, or see the options hold_minutes and gaps under files"
    return faults, notes + said + not_read(readings[0].samples.unread)


def _of_values(
    portfolio: Portfolio, name: str, readings: list[SeriesReading], options: CaseFileOptions
) -> tuple[list[str], list[str]]:
    values = np.concatenate([reading.series.values for reading in readings])
    rows = np.concatenate([reading.rows for reading in readings])

    def where(wrong: Bools, problem: str) -> list[str]:
        place = readings[0].samples.place
        return first_few(np.flatnonzero(wrong).tolist(), lambda i: f"{place(int(rows[i]))}: {values[i]:g} {problem}")

    kind, limits = kind_of(name), bounds(portfolio, name)
    impossible, unusual = limits.impossible(values), limits.unusual(values)
    if kind == "frequency":
        return where(impossible, "is not a grid frequency: expected {:g} to {:g} Hz".format(*limits.possible)), []
    if kind == "share":
        return where(impossible, "is not a share from 0 to 1; for percent, give the option scale"), []
    if name.startswith("output."):
        faults = where(values < 0, "MW is a negative output; the option `minimum: 0` under files clips it")
        far = "MW is far above capacity_mw; see the options unit and scale under files"
        return faults + where(impossible & (values > 0), far), where(unusual, "MW is above capacity_mw")[:1]
    usual = "{} is outside the usual {:g} to {:g}".format(limits.unit, *limits.usual)
    negative = (values < 0) & ~unusual & (kind == "inflow")
    notes = (
        where(unusual, usual)[:1] + where(negative, "m³/s is a negative inflow, which takes water from the pond")[:1]
    )
    faults = where(impossible & (options.extremes == "refuse"), f"{limits.unit} cannot be true for this portfolio")
    if faults:
        faults[-1] += "; blank a mark for no value, or see the options unit, scale and extremes under files"
    return faults, notes
