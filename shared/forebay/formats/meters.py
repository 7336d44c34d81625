"""Reads revenue meters, as the net power of the whole portfolio in each quarter-hour."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from forebay.arrays import Floats
from forebay.errors import InputError
from forebay.formats.cells.directions import says_drawn, says_fed, without_tariff
from forebay.formats.errors import AmbiguousError, naming, not_read, quoted
from forebay.formats.series.assembly import assemble, check_unit
from forebay.formats.series.counters import counter_or_not, looks_like_counter
from forebay.formats.series.files import file_tracks
from forebay.formats.series.reading import file_name
from forebay.formats.tables.table import is_stamp, words
from forebay.formats.tracks import FileTrack, TrackRows, choose, not_chosen
from forebay.portfolio.file_options import FileOptions
from forebay.series import Series
from forebay.steps import STEP_S
from forebay.time_zones import DAY_S

_LONGEST_READING_S = 3600
_LONGEST_DAYS = 400
_NEUTRAL = re.compile(
    r"[kmg]?wh?|h|\d+|values?|volume?|quantity|amount|energy|power|active|meter(?:ed)?|readings?|column|total|in|per"
    r"|register|counter|wert|menge|energie|leistung|valeur"
)
"""A name made of only these words says nothing of a direction, so its values are the net output that was asked for."""


@dataclass(frozen=True)
class MeterReadings:
    first_step: int
    injected_mw: Floats
    """The power is NaN in a step that any of the meters lacks."""
    notes: tuple[str, ...] = ()
    """The notes name the columns that were not read, and what else the file says that was not used."""

    @property
    def steps(self) -> range:
        return range(self.first_step, self.first_step + len(self.injected_mw))


@dataclass(frozen=True)
class _Meter:
    """This is one series of the file. Its `sign` is 1 if it fed the grid, and -1 if it drew from it."""

    sign: int
    track: FileTrack
    rows: TrackRows
    series: Series


def read_meters(
    source: Path | bytes, options: FileOptions | None = None, *, plus: Sequence[str] = (), minus: Sequence[str] = ()
) -> MeterReadings:
    """Reads the file's one series, or the columns in `plus` less those in `minus`.

    `plus` names what fed the grid, and `minus` what drew from it. The file or the options must state the unit: MW and
    MWh differ by a factor of four, and both are usual.
    """
    options = options or FileOptions()
    with naming(file_name(source)):
        tracks = file_tracks(source, "output", options)
        fed, drawn = [choose(tracks, "output", name) for name in plus], [_drawn(tracks, name) for name in minus]
        fed = fed or _unnamed(tracks, options, drawn)
        named = [(name, track.twin) for track in fed + drawn for name in track.parts or [track.name]]
        if len(set(named)) < len(named):
            raise InputError("a meter's column is named twice")
        meters = [_meter(sign, track, options) for sign, some in ((1, fed), (-1, drawn)) for track in some]
        if fed and not (plus or options.column):
            _check_direction(meters[0])
    if any(meter.sign < 0 and (meter.series.values < 0).any() for meter in meters):
        raise InputError("a column under minus has negative values; if those are what was drawn, name it under plus")
    first = min(int(meter.series.start_s[0]) for meter in meters) // STEP_S
    steps = range(first, -(-max(int(meter.series.end_s[-1]) for meter in meters) // STEP_S))
    if len(steps) * STEP_S > _LONGEST_DAYS * DAY_S:
        raise InputError(f"the readings span more than {_LONGEST_DAYS} days")
    injected_mw = _net_mw(meters, steps)
    if np.isnan(injected_mw).all():
        raise InputError("no quarter-hour has a whole reading of every meter")
    unread = [*not_chosen(tracks, fed + drawn), *(name for meter in meters for name in meter.rows.unread)]
    notes = dict.fromkeys(note for meter in meters for note in meter.rows.notes)
    return MeterReadings(first, injected_mw, (*notes, *not_read(unread)))


def _drawn(tracks: Sequence[FileTrack], column: str) -> FileTrack:
    try:
        return choose(tracks, "output", column)
    except AmbiguousError as error:
        if error.option != "column":
            raise
        raise InputError(f"{error.cause}; name one of them under minus") from None


def _unnamed(tracks: Sequence[FileTrack], options: FileOptions, drawn: list[FileTrack]) -> list[FileTrack]:
    """Finds what fed the grid when `plus` is empty. It is the file's one series, unless `minus` names that."""
    if drawn and not not_chosen(tracks, drawn):
        return []
    track = choose(tracks, "output", options.column)
    return [] if any(track.name == other.name for other in drawn) else [track]


def _meter(sign: int, track: FileTrack, options: FileOptions) -> _Meter:
    rows = track.load()
    check_unit(rows, "output", None)
    if rows.unit is None:
        raise AmbiguousError("the readings state no unit", "unit", "MWh", "kWh", "MW")
    if options.readings is None and looks_like_counter(rows, track.name):
        raise counter_or_not()
    for name, cells in rows.unread.items():
        if any(map(says_drawn, cells)) and not all(map(says_drawn, cells)):
            raise InputError(
                f"{quoted(name)} says that only some rows drew from the grid; give each way its own column"
            )
    series = assemble(rows, "output", options).series
    if (series.end_s - series.start_s).max() > _LONGEST_READING_S:
        raise InputError("a reading covers more than an hour; settlement needs quarter-hours, or at most hours")
    return _Meter(sign, track, rows, series)


def _check_direction(meter: _Meter) -> None:
    """Refuses a series that nobody named, unless the file says that it fed the grid, or says nothing of it at all."""
    name = meter.track.name
    beside = [cell for cells in meter.rows.unread.values() for cell in cells if not is_stamp(cell, named=False)]
    if said := next(filter(says_drawn, [name, *beside]), None):
        what = "is named like" if said == name else f"stands beside {quoted(said)}, which means"
        raise InputError(f"{quoted(name)} {what} what drew from the grid; name it under minus, or plus")
    if any(map(says_fed, [name, *beside])):
        return
    is_plain = all(_NEUTRAL.fullmatch(word) for word in re.findall(r"[^\s()\[\]/]+", words(name)))
    if not is_plain or beside or re.search(r"\w[+-](?!\w)", name):
        raise InputError(f"{quoted(name)} may have fed the grid or drawn from it; name it under plus or minus")


def _net_mw(meters: Sequence[_Meter], steps: range) -> Floats:
    """Adds the meters up. Registers of one meter for different tariffs take turns, so one of them fills a step."""
    registers: dict[tuple[int, str], list[Floats]] = defaultdict(list)
    for meter in meters:
        registers[meter.sign, without_tariff(meter.track.name)].append(meter.sign * meter.series.on_steps(steps))
    net_mw = np.zeros(len(steps))
    for group in registers.values():
        filled = (~np.isnan(group)).sum(axis=0)
        take_turns = filled.max() <= 1
        net_mw += np.where(filled > 0, np.nansum(group, axis=0), np.nan) if take_turns else np.sum(group, axis=0)
    return net_mw
