"""Turns a file's rows into a series: in order, with each interval once, and in Forebay's units."""

from dataclasses import dataclass
from datetime import UTC, datetime

import numpy as np

from forebay.arrays import Ints
from forebay.errors import InputError
from forebay.formats.cells.stamps import moment
from forebay.formats.cells.units import OURS, is_same_currency
from forebay.formats.errors import AmbiguousError, NoDataError, first_few, refuse
from forebay.formats.series.counters import as_intervals
from forebay.formats.tables.intervals import grouped
from forebay.formats.tracks import TrackRows
from forebay.portfolio.file_options import FileOptions, Kind
from forebay.series import Series

_NO_READING = [-777, -999, -999.9, -999.99, -999.999, -9999, -9999.9, -9999.99, -99999, -32768]
_NO_READING += [sign * (10**digits - 1) for digits in range(6, 13) for sign in (-1, 1)]


@dataclass(frozen=True)
class SeriesReading:
    """This is a series as it was read, with the row that each value came from and the rows that were left out."""

    series: Series
    samples: TrackRows
    rows: Ints
    blank_rows: Ints
    conflicting: Series | None = None
    """This holds one value of each time that had several, if the option `duplicates` left those times out."""

    def place(self, index: int) -> str:
        return self.samples.place(int(self.rows[index]))

    @property
    def doubtful(self) -> int:
        return 0 if self.samples.doubtful is None else int(self.samples.doubtful[self.rows].sum())

    @property
    def doubtful_part(self) -> Series:
        flags = (
            np.zeros(len(self.rows), np.bool_) if self.samples.doubtful is None else self.samples.doubtful[self.rows]
        )
        return Series(self.series.start_s[flags], self.series.end_s[flags], self.series.values[flags])

    def gaps(self) -> list[str]:
        """Describes each span that has no value, from the file's first row to its last value."""
        series, blank_s = self.series, self.samples.start_s[self.blank_rows]

        def describe(index: int) -> str:
            from_s, to_s = series.end_s[index - 1] if index else blank_s[0], series.start_s[index]
            span = f"from {moment(from_s)} to {moment(to_s)}"
            if len(blank := self.blank_rows[(blank_s >= from_s) & (blank_s < to_s)]):
                value = self.samples.values[blank[0]]
                why = f"{value:.15g} stands for none" if value in _NO_READING else "blank, NaN or flagged"
                return f"{self.samples.place(int(blank[0]))}: a missing value ({why}) leaves a gap {span}"
            return f"{self.place(index)}: a gap before this, {span}"

        leading = [0] if len(blank_s) and blank_s[0] < series.start_s[0] else []
        return first_few(leading + (np.flatnonzero(series.start_s[1:] > series.end_s[:-1]) + 1).tolist(), describe)


def check_unit(samples: TrackRows, kind: Kind, currency: str | None) -> None:
    unit = samples.unit
    if unit and not unit.fits(kind):
        raise AmbiguousError(f"the values' unit does not fit {kind}, which is {OURS[kind]}", "unit", "UNIT")
    if unit and unit.currency and currency and not is_same_currency(unit.currency, currency):
        raise InputError(
            f"the prices are in {unit.currency}, but the portfolio's currency is {currency}; "
            f"to convert at one rate, give the options scale and unit"
        )


def assemble(samples: TrackRows, kind: Kind, options: FileOptions, rows: Ints | None = None) -> SeriesReading:
    """Builds a series from the given rows of the samples, or from all of them."""
    rows = np.arange(len(samples.values)) if rows is None else rows
    rows = rows[np.argsort(samples.start_s[rows], kind="stable")]
    blank = np.isnan(samples.values[rows])
    if not kind.endswith("price"):
        blank |= np.isin(samples.values[rows], _NO_READING)
    if options.doubtful == "drop" and samples.doubtful is not None:
        blank |= samples.doubtful[rows]
    conflicting = None
    if options.duplicates == "drop":
        twice = _conflicts(samples, rows[~blank])
        conflicting = _in_our_units(samples, options, twice[np.unique(samples.start_s[twice], return_index=True)[1]])
        blank |= np.isin(rows, twice)
    if blank.all():
        raise NoDataError("the file has no values")
    kept = _each_once(samples, rows[~blank])
    if options.readings == "counter":
        samples = as_intervals(samples, kept)
        if not len(kept := kept[~np.isnan(samples.values[kept])]):
            raise NoDataError("a counter needs two readings in a row")
    series = _in_our_units(samples, options, kept)
    if options.hold_minutes:
        held_s = np.minimum(series.start_s[1:], series.start_s[:-1] + round(options.hold_minutes * 60))
        series.end_s[:-1] = np.maximum(series.end_s[:-1], held_s)
    return SeriesReading(series, samples, kept, rows[blank], conflicting)


def _in_our_units(samples: TrackRows, options: FileOptions, rows: Ints) -> Series:
    start_s, end_s, values = samples.start_s[rows], samples.end_s[rows], samples.values[rows]
    if samples.unit:
        values = samples.unit.convert(values, end_s - start_s)
    values = values * options.scale + 0.0
    return Series(start_s, end_s, values if options.minimum is None else np.maximum(values, options.minimum))


def _conflicts(samples: TrackRows, rows: Ints) -> Ints:
    """Returns every row of a time that has different values. The rows must be given in order of time."""
    start_s, values = samples.start_s[rows], samples.values[rows]
    differing = (start_s[1:] == start_s[:-1]) & (values[1:] != values[:-1])
    return np.compress(np.isin(start_s, start_s[1:][differing]), rows)


def assemble_issues(samples: TrackRows, kind: Kind, options: FileOptions) -> dict[datetime, SeriesReading]:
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


def _each_once(samples: TrackRows, rows: Ints) -> Ints:
    """Keeps one of several rows that say the same, and refuses rows that disagree or overlap."""
    start_s, end_s, values = samples.start_s[rows], samples.end_s[rows], samples.values[rows]
    repeats = (start_s[1:] == start_s[:-1]) & (end_s[1:] == end_s[:-1]) & (values[1:] == values[:-1])

    def describe(index: int) -> str:
        this, other = (f"{values[at]:g} ({samples.place(int(rows[at]))})" for at in (index + 1, index))
        return f"{moment(start_s[index + 1])} has two values, {other} and {this}: a duplicate or overlapping time"

    refuse(np.flatnonzero((start_s[1:] < end_s[:-1]) & ~repeats).tolist(), describe)
    return np.compress(np.append(True, ~repeats), rows)
