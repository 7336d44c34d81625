"""Reads revenue meters, as the net power of the whole portfolio in each quarter-hour."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from forebay.arrays import Floats
from forebay.errors import InputError
from forebay.formats.errors import AmbiguousError, naming, quoted
from forebay.formats.series.assembly import assemble, check_unit
from forebay.formats.series.files import file_tracks
from forebay.formats.series.reading import file_name
from forebay.formats.tables.table import words
from forebay.formats.tracks import FileTrack, choose
from forebay.portfolio.file_options import FileOptions
from forebay.series import Series
from forebay.steps import STEP_S
from forebay.time_zones import DAY_S

_LONGEST_READING_S = 3600
_LONGEST_DAYS = 400
_DRAWN = r"\b(?:import(?:ed)?\b|consum|consomm|withdraw|offtake|bezug|verbrauch|entnahme|soutirage|forbruk)"
_FED = r"\b(?:net\b|export|produ|generat|inject|einspeis|erzeug)"


@dataclass(frozen=True)
class MeterReadings:
    first_step: int
    injected_mw: Floats
    """The power is NaN in a step that any of the meters lacks."""

    @property
    def steps(self) -> range:
        return range(self.first_step, self.first_step + len(self.injected_mw))


def read_meters(
    source: Path | bytes, options: FileOptions | None = None, *, plus: Sequence[str] = (), minus: Sequence[str] = ()
) -> MeterReadings:
    """Reads the file's one series, or the columns in `plus` less those in `minus`.

    `plus` names what fed the grid, and `minus` what drew from it. The file or the options must state the unit: MW and
    MWh differ by a factor of four, and both are usual.
    """
    options = options or FileOptions()
    with naming(file_name(source)):
        fed, drawn = ([_track(source, options, column) for column in columns] for columns in (plus, minus))
        fed = fed or _unnamed(source, options, drawn)
        if len({(track.name, track.twin) for track in fed + drawn}) < len(fed + drawn):
            raise InputError("a meter's column is named twice")
        meters = [(sign, _series(track, options)) for sign, tracks in ((1, fed), (-1, drawn)) for track in tracks]
    if any(sign < 0 and (series.values < 0).any() for sign, series in meters):
        raise InputError("a column under minus has negative values; if those are what was drawn, name it under plus")
    first = min(int(series.start_s[0]) for _, series in meters) // STEP_S
    steps = range(first, -(-max(int(series.end_s[-1]) for _, series in meters) // STEP_S))
    if len(steps) * STEP_S > _LONGEST_DAYS * DAY_S:
        raise InputError(f"the readings span more than {_LONGEST_DAYS} days")
    injected_mw = np.sum([sign * series.on_steps(steps) for sign, series in meters], axis=0)
    if np.isnan(injected_mw).all():
        raise InputError("no quarter-hour has a whole reading of every meter")
    return MeterReadings(first, injected_mw)


def _track(source: Path | bytes, options: FileOptions, column: str | None) -> FileTrack:
    return choose(file_tracks(source, "output", options.model_copy(update={"column": column})), "output", column)


def _unnamed(source: Path | bytes, options: FileOptions, drawn: list[FileTrack]) -> list[FileTrack]:
    """Finds what fed the grid when `plus` is empty. It is the file's one series, unless that drew from the grid."""
    track = _track(source, options, options.column)
    if any(track.name == other.name for other in drawn):
        return []
    if not options.column and re.search(_DRAWN, words(track.name)) and not re.search(_FED, words(track.name)):
        raise InputError(f"{quoted(track.name)} is named like what drew from the grid; name it under minus, or plus")
    return [track]


def _series(track: FileTrack, options: FileOptions) -> Series:
    samples = track.load()
    check_unit(samples, "output", None)
    reading = assemble(samples, "output", options)
    if reading.samples.unit is None:
        raise AmbiguousError("the readings state no unit", "unit", "MWh", "kWh", "MW")
    if (reading.series.end_s - reading.series.start_s).max() > _LONGEST_READING_S:
        raise InputError("a reading covers more than an hour; settlement needs quarter-hours, or at most hours")
    return reading.series
