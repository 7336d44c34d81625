"""Reads one series from any supported file."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from forebay.errors import InputError
from forebay.formats.cells.directions import says_drawn
from forebay.formats.errors import naming
from forebay.formats.series.assembly import SeriesReading, assemble, check_unit
from forebay.formats.series.counters import RISING, counter_or_not, is_named_as_counter, looks_like_counter
from forebay.formats.series.files import file_tracks
from forebay.formats.tracks import TrackRows, choose, not_chosen, of_market_series, unlike
from forebay.portfolio.file_options import KINDS, FileOptions, Kind
from forebay.portfolio.market_series import MARKET_SERIES
from forebay.series import Series


def read_series(source: Path | bytes, kind: str, *, currency: str | None = None, **options: Any) -> Series:
    """Returns a file's values in Forebay's units.

    `kind` may be a series' name, such as `inflow.baix`. `options` are those of FileOptions. Prices that are not in
    `currency` are refused.
    """
    return read_file(source, kind_of(kind), checked(options), currency, kind).series


def read_ensemble(source: Path | bytes, kind: str = "inflow", **options: Any) -> list[Series]:
    """Returns a forecast's plain column, and then each of its columns named `..._member01` and so on."""
    known, settings = kind_of(kind), checked(options)
    with naming(file_name(source)):
        tracks = file_tracks(source, known, settings)
        control = choose(tracks, known, settings.column)
        members = [track for track in tracks if re.sub(r"_member\d+", "", track.name) == control.name]
        members.sort(key=lambda track: (track is not control, track.name))
        return [assemble(track.load(), known, settings).series for track in members]


def read_file(
    source: Path | bytes, kind: Kind, options: FileOptions, currency: str | None, name: str = ""
) -> SeriesReading:
    with naming(file_name(source)):
        return assemble(read_samples(source, kind, options, currency, name), kind, options)


def read_samples(
    source: Path | bytes, kind: Kind, options: FileOptions, currency: str | None, name: str = ""
) -> TrackRows:
    """Returns the rows of the wanted series. Its `name`, such as `afrr_up_price`, helps to pick it among others."""
    tracks = file_tracks(source, kind, options)
    if name in MARKET_SERIES:
        tracks = of_market_series(tracks, name, options.column)
    track = choose(tracks, kind, options.column)
    samples = track.load()
    check_unit(samples, kind, currency)
    notes = [*samples.notes, *unlike(track, kind)]
    if kind == "output" and says_drawn(track.name):
        notes.append(f"{track.name!r} is named like what was drawn from the grid, and is taken as output")
    if kind in ("output", "inflow") and options.readings is None and looks_like_counter(samples, track.name):
        if is_named_as_counter(track.name):
            raise counter_or_not()
        notes.append(f"{RISING}; they are taken as each interval's own, unless the option readings is counter")
    others = [] if options.column else not_chosen(tracks, [track])
    return replace(samples, notes=tuple(notes), unread={**samples.unread, **{other: [] for other in others}})


def file_name(source: Path | bytes) -> str:
    return str(source) if isinstance(source, Path) else ""


def kind_of(name: str) -> Kind:
    if name in MARKET_SERIES:
        return MARKET_SERIES[name].read_as
    for kind in KINDS:
        if kind == name.partition(".")[0]:
            return kind
    raise InputError(f"unknown kind {name!r}; use one of {', '.join([*KINDS, *MARKET_SERIES])}")


def checked(options: dict[str, Any]) -> FileOptions:
    try:
        return FileOptions(**{name: value for name, value in options.items() if value is not None})
    except ValidationError as error:
        faults = (f"{fault['loc'][0]}: {fault['msg'].removeprefix('Value error, ')}" for fault in error.errors())
        raise InputError("\n".join(faults)) from None
