"""The series in a table: each column of numbers, split where other columns tell areas or auctions apart."""

import re
from collections import defaultdict
from dataclasses import dataclass
from functools import partial
from itertools import islice

import numpy as np

from forebay.arrays import Bools, Floats
from forebay.errors import InputError
from forebay.formats.cells.content import fold
from forebay.formats.cells.numbers import is_blank, is_number, parse_numbers, split_unit
from forebay.formats.cells.units import Unit, unit_in
from forebay.formats.errors import AmbiguousError, refuse
from forebay.formats.options import FileOptions, Kind
from forebay.formats.series.tracks import Samples, Track
from forebay.formats.tables.layout import Layout, time_layout
from forebay.formats.tables.publishers import Publisher, country_codes, recognise
from forebay.formats.tables.table import Table, words
from forebay.formats.tables.timing import Timing, timing

_LABELS = (
    r"^(?:area|price area|zone|bidding zone|region|perimetre|production type|station|sequence|tender number"
    r"|currency|units?|einheit|unite)$"
)
_QUALITY = r"^(?:code )?(?:qualification|kvalitet|quality|qualite|flag)\b"
_NO_SERIES = r"^(?:statut|status|methode|continuite|code .*|.*\bid|index|latitude|longitude|unnamed: 0)$"
_DOUBTFUL = {"12", "douteuse", "doubtful", "suspect", "uncertain", "questionable"}
_REJECTED = {"r", "bad", "invalid", "missing", "rejected", "error"}
_PRODUCTION_CODES = {"solar": "B16", "wind offshore": "B18", "wind onshore": "B19"}
_MAX_TRACKS = 10_000


@dataclass(frozen=True)
class _Source:
    table: Table
    layout: Layout
    publisher: Publisher
    kind: Kind
    options: FileOptions


def table_tracks(table: Table, kind: Kind, options: FileOptions) -> list[Track]:
    if not table.rows:
        return []
    publisher, table = recognise(table)
    layout = time_layout(table, options.time_column)
    labels = [index for index in table.find(_LABELS) if index not in layout.all]
    taken = {*layout.all, *labels, *table.find(_QUALITY), *table.find(_NO_SERIES)}
    columns = [index for index in range(len(table.names)) if index not in taken]
    if not columns:
        raise InputError(f"no column of values beside {', '.join(table.names)}")
    parts = _parts(table, labels)
    if len(parts) * len(columns) > _MAX_TRACKS:
        raise InputError(f"too many series: the limit is {_MAX_TRACKS:,}")
    tracks = []
    for texts, part in parts.items():
        source = _Source(part, layout, publisher, kind, options)
        tracks += [_track(source, index, texts) for index in columns if _has_numbers(part, index, len(columns))]
    return tracks


def _parts(table: Table, labels: list[int]) -> dict[tuple[str, ...], Table]:
    columns = [_label_cells(table, index) for index in labels]
    if all(len(set(cells) - {""}) < 2 and not _is_auction(cells) for cells in columns):
        return {tuple(max(cells) for cells in columns): table}
    fixed = [max(cells) if len(set(cells) - {""}) < 2 and not _is_auction(cells) else None for cells in columns]
    rows = defaultdict(list)
    for row, texts in enumerate(zip(*columns, strict=True)):
        rows[texts].append(row)
    merged: dict[tuple[str, ...], list[int]] = defaultdict(list)
    for texts, group in rows.items():
        merged[tuple(only or text for only, text in zip(fixed, texts, strict=True))] += group
    return {texts: table.only(sorted(group)) for texts, group in merged.items()}


def _label_cells(table: Table, index: int) -> list[str]:
    """One spelling for each label. A day's first auction needs none."""
    cells, name = table.column(index), words(table.names[index])
    if name in ("sequence", "tender number"):
        numbers = {cell: int(match[0]) if (match := re.search(r"\d{1,9}", cell)) else 1 for cell in set(cells)}
        labels = {cell: "" if number == 1 else f"{name.split()[0]} {number}" for cell, number in numbers.items()}
    else:
        spellings: dict[str, str] = {}
        labels = {cell: spellings.setdefault(fold(cell), cell) for cell in dict.fromkeys(cells)}
    return [labels[cell] for cell in cells]


def _is_auction(texts: list[str] | tuple[str, ...]) -> bool:
    return any(text.startswith(("sequence ", "tender ")) for text in set(texts))


def _has_numbers(table: Table, index: int, columns: int) -> bool:
    """A lone column, or one called `value`, counts whatever it holds, so that a fault is named by its line."""
    cells = list(islice((row[index] for row in table.rows if not is_blank(row[index])), 20))
    if columns == 1 or words(table.names[index]) == "value":
        return bool(cells)
    return any(is_number(cell) or is_number(cell.split()[0].strip("€£$")) for cell in cells)


def stated_unit(text: str, kind: Kind, options: FileOptions) -> Unit | None:
    """The option's unit, else the text's."""
    if options.unit is None:
        return unit_in(text, kind)
    if unit := unit_in(f"({options.unit})", kind):
        return unit
    raise AmbiguousError(f"unknown unit {options.unit!r}", "unit", "m3/s", "kW", "EUR/MWh")


def _track(source: _Source, index: int, texts: tuple[str, ...]) -> Track:
    column = source.table.names[index]
    name = " ".join(filter(None, (column, *texts)))
    unit = stated_unit(name, source.kind, source.options) or unit_in(source.publisher.unit, source.kind)
    unit = unit or _unit_above(source.table, source.kind)
    codes = [code for text, code in _PRODUCTION_CODES.items() if text in words(name)]
    codes += [re.sub(r" ?[(\[].*", "", column), *filter(None, texts), *country_codes(column)]
    aside = "this is a day's second auction" if _is_auction(texts) else ""
    if "intraday" in words(column):
        aside = "this is from the intraday market"
    return Track(name, partial(_load, source, index, name, unit), unit, tuple(codes), aside)


def _unit_above(table: Table, kind: Kind) -> Unit | None:
    """As in `Flow in l/s`, `Output (kW)` or `Unit;kWh`; not as in `Wind farm, 900 kW`."""
    text = "\n".join(" ".join(filter(None, row)) for row in table.above)
    stated = re.findall(r"(?i)(?:\b(?:units?|einheit|unit[eé]|in|en)\b[ :=]+|[(\[])([^\s\d)\]][^\s)\]]*)", text)
    units = {unit for word in stated if (unit := unit_in(word, kind)) and unit.fits(kind)}
    if len(units) > 1:
        raise AmbiguousError("the rows above the table name several units", "unit", "UNIT")
    return units.pop() if units else None


def _load(source: _Source, index: int, name: str, unit: Unit | None) -> Samples:
    table, options, kind = source.table, source.options, source.kind
    cells, suffix = split_unit(table.column(index), lambda text: bool(unit_in(f"({text})", kind)), table.place)
    if suffix:
        unit = stated_unit(f"{name} ({suffix})", kind, options)
    faults = []
    try:
        values = column_numbers(table, cells, options, source.publisher.decimal)
    except AmbiguousError:
        raise
    except InputError as error:
        faults, values = [str(error)], np.zeros(len(cells))
    try:
        times = timing(table, source.layout, source.publisher, options, ~np.isnan(values))
    except InputError as error:
        if not faults:
            raise
        faults.append(str(error))
    if faults:
        raise InputError("\n".join(faults))
    if unit and unit.per_interval and times.guessed:
        raise InputError(f"{table.place(0)}: an amount per interval needs an end, or a second row to show the interval")
    values[_flagged(table, _REJECTED)] = np.nan
    rows = np.flatnonzero(_check_clock_changes(source, times, values))
    return Samples(
        times.start_s[rows],
        times.end_s[rows],
        values[rows],
        lambda row: table.place(int(rows[row])),
        unit,
        _flagged(table, _DOUBTFUL)[rows],
        None if times.issued_s is None else times.issued_s[rows],
    )


def column_numbers(table: Table, cells: list[str], options: FileOptions, usual_mark: str | None = None) -> Floats:
    """The cells' own decimal mark goes before the publisher's, as a spreadsheet may have saved the file again."""
    mark = {"point": ".", "comma": ",", None: None}[options.decimal]
    parse = partial(parse_numbers, cells, table.place, commas_separate=table.separator in (",", ""))
    try:
        return parse(mark)
    except AmbiguousError:
        if usual_mark is None:
            raise
        return parse(usual_mark)


def _flagged(table: Table, flags: set[str]) -> Bools:
    flagged = np.zeros(len(table.rows), np.bool_)
    for index in table.find(_QUALITY):
        cells = table.column(index)
        if matching := {cell for cell in set(cells) if fold(cell) in flags}:
            flagged |= np.array([cell in matching for cell in cells])
    return flagged


def _check_clock_changes(source: _Source, times: Timing, values: Floats) -> Bools:
    """Which rows stay. A row in the skipped hour must be blank, or the zone is the wrong one."""
    table, filled = source.table, ~np.isnan(values)
    if not source.publisher.padded and len(wrong := np.flatnonzero(times.skipped & filled)):
        cause = f"{table.place(int(wrong[0]))}: the clocks skip this time, so the file may keep one offset all year"
        raise AmbiguousError(cause, "timezone", "UTC+1", "UTC")
    if len(set(values[times.unordered & filled])) > 1:
        rows = np.flatnonzero(times.unordered).tolist()
        advice = "the clocks repeat this time, and the rows are out of order; sort them, or add UTC offsets"
        refuse(rows, lambda row: f"{table.place(row)}: {advice}")
    return ~times.skipped & filled if source.publisher.padded else ~times.skipped
