"""Finds a table's series: each column of numbers, split where other columns tell areas, plants or tags apart."""

import re
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice, pairwise

import numpy as np

from forebay.arrays import Bools, Floats
from forebay.errors import InputError
from forebay.formats.cells.numbers import is_blank, is_number, is_word, parse_numbers, split_unit
from forebay.formats.cells.units import Unit, currency_in, is_same_currency, is_unit, unit_in, units_in_prose
from forebay.formats.errors import AmbiguousError, gathered, quoted, refuse
from forebay.formats.tables.captions import no_value_marks, unit_around, unknown_unit
from forebay.formats.tables.labels import is_auction, is_text, label_columns, parts
from forebay.formats.tables.layout import TimeColumns, has_unknown_heading, time_layout
from forebay.formats.tables.publishers import PublisherStyle, country_codes, recognise
from forebay.formats.tables.quality import judged, quality_columns
from forebay.formats.tables.table import CURRENCY_KEY, UNIT_KEY, TextTable, words
from forebay.formats.tables.timing import Timing, timing
from forebay.formats.tracks import FileTrack, TrackRows
from forebay.portfolio.file_options import FileOptions, Kind

_NO_SERIES = r"^(?:methode|continuite|code .*|.*\bid|index|latitude|longitude|unnamed: 0)$"
_NO_MEASURE = (
    r"(?:nummer|\bnumber|\bnr|version no|\bcount|\bcode)$|exchange rate"
    r"|^(?:time ms|year|month|week|weekday|day|interpolation type)$"
)
_UNIT_OF_MEASURE = r"measure|uom|parameter|symbol|code"
"""A column with such a name holds units of measure, while a plain `Unit` may list a plant's generating units."""
_PRODUCTION_CODES = {"solar": "B16", "wind offshore": "B18", "wind onshore": "B19"}
_MAX_TRACKS = 10_000
_UNREAD_CELLS = 20


@dataclass(frozen=True)
class _ColumnRoles:
    """This sorts a table's columns by what they hold. The columns of `units` are also among the `labels`."""

    table: TextTable
    layout: TimeColumns
    publisher: PublisherStyle
    kind: Kind
    options: FileOptions
    values: list[int]
    labels: list[int]
    units: list[int]
    qualities: list[int]
    around: Unit | AmbiguousError | None
    """This is the unit that titles or notes state, or the error to raise if they state several."""


def table_tracks(table: TextTable, kind: Kind, options: FileOptions) -> list[FileTrack]:
    if not table.rows:
        return []
    publisher, table = recognise(table)
    layout = time_layout(table, options.time_column)
    free = [index for index in range(len(table.names)) if index not in layout.all]
    qualities = [index for index in quality_columns(table) if index in free]
    units = [
        index
        for index in free
        if _holds_units(table, index) or (kind.endswith("price") and _holds_currency(table, index))
    ]
    free = [index for index in free if index not in qualities + units]
    labels, notes = label_columns(table, free, layout.parts, units)
    columns = [index for index in free if index not in labels + table.find(_NO_SERIES)]
    if not columns:
        raise InputError(f"no column of values beside {', '.join(table.names)}")
    values = [index for index in columns if _has_numbers(table, index)]
    values = values or [index for index in columns if _has_words(table, index) and len(columns) == 1]
    by_labels = parts(table, labels)
    if len(by_labels) * len(values) > _MAX_TRACKS:
        raise InputError(f"too many series: the limit is {_MAX_TRACKS:,}")
    around: Unit | AmbiguousError | None
    try:
        around, unit_notes = unit_around(table, kind, lone_column=len(values) == 1)
    except AmbiguousError as error:
        around, unit_notes = error, []
    source = _ColumnRoles(table, layout, publisher, kind, options, values, labels, units, qualities, around)
    return [
        _track(replace(source, table=part), index, dict(zip(labels, texts, strict=True)), notes, unit_notes)
        for texts, part in by_labels.items()
        for index in values
        if _has_words(part, index)
    ]


def _holds_units(table: TextTable, index: int) -> bool:
    """Tells whether a column holds units of measure, going by its name or else by its cells."""
    if re.fullmatch(rf"(?:\w+ )?(?:{UNIT_KEY})(?: \d+)?", words(table.names[index])):
        return is_text(table, index) or re.fullmatch(UNIT_KEY, words(table.names[index])) is not None
    return is_unit(table.rows[0][index]) and all(map(is_unit, set(table.column(index)) - {""}))


def _holds_currency(table: TextTable, index: int) -> bool:
    if re.fullmatch(CURRENCY_KEY, words(table.names[index])):
        return is_text(table, index)
    return bool(currency_in(table.rows[0][index])) and all(map(currency_in, set(table.column(index)) - {""}))


def _has_numbers(table: TextTable, index: int) -> bool:
    """Tells whether a column holds numbers. One called `value` always counts, so that a fault is named by its line."""
    cells = islice((row[index] for row in table.rows if not is_word(row[index])), 20)
    numbers = any(is_number(cell) or is_number(cell.split()[0].strip("€£$")) for cell in cells)
    return numbers or words(table.names[index]) == "value"


def _has_words(table: TextTable, index: int) -> bool:
    return any(not is_blank(row[index]) for row in table.rows)


def _own(source: _ColumnRoles, column: int, beside: list[int]) -> list[int]:
    """Picks, from the columns of units or flags `beside`, those that describe this column.

    They are named after it, or else stand after it.
    """

    def bare(index: int) -> str:
        return re.sub(r" ?[(\[].*", "", words(source.table.names[index]))

    def before(other: int) -> int | None:
        return max((index for index in source.values if index < other), default=None)

    def is_about(other: int) -> bool:
        if named := [index for index in source.values if bare(index) and f"{bare(index)} " in f"{bare(other)} "]:
            return len(bare(column)) == max(len(bare(index)) for index in named) and column in named
        return len(set(map(before, beside)) - {None}) < 2 or before(other) in (column, None)

    return list(filter(is_about, beside))


def stated_unit(text: str, kind: Kind, options: FileOptions) -> Unit | None:
    """Returns the unit that the option `unit` gives, or else the one that the text states."""
    if options.unit is None:
        return unit_in(text, kind)
    if unit := unit_in(f"({options.unit})", kind):
        return unit
    raise AmbiguousError(f"unknown unit {options.unit!r}", "unit", "m3/s", "kW", "EUR/MWh")


def _track(
    source: _ColumnRoles, index: int, labels: dict[int, str], notes: list[str], unit_notes: list[str]
) -> FileTrack:
    column, own_units = source.table.names[index], _own(source, index, source.units)
    labels = {at: text for at, text in labels.items() if text and (at in own_units or at not in source.units)}
    name = " ".join([column, *labels.values()])
    unit, doubt = _unit(source, index, labels)
    if unit is None and source.options.unit is None:
        notes = notes + unit_notes + [unknown_unit(labels[at]) for at in own_units if at in labels]
    codes = [code for text, code in _PRODUCTION_CODES.items() if text in words(name)]
    bare = re.sub(r" ?[(\[].*", "", column)
    codes += [bare, f"column {index + 1}", *labels.values(), *country_codes(column)]
    aside = "this is a day's second auction" if is_auction(tuple(labels.values())) else ""
    if "intraday" in words(column):
        aside = "this is from the intraday market"
    if re.search(_NO_MEASURE, words(column)) and len(source.values) > 1:
        aside = "this is no measurement"
    load = partial(_load, source, index, name, unit, doubt, notes)
    return FileTrack(name, load, unit, tuple(codes), aside, source.table.names[:index].count(column))


def _unit(source: _ColumnRoles, index: int, labels: dict[int, str]) -> tuple[Unit | None, AmbiguousError | None]:
    """Returns a series' unit, and an error to raise if this series is the one that is read.

    The option goes first, then the column's name and its rows, then the publisher, and last the titles.
    """
    table, kind = source.table, source.kind
    if source.options.unit:
        return stated_unit("", kind, source.options), None
    stated = [unit_in(table.names[index], kind)]
    for at, text in labels.items():
        if at not in source.units:
            stated += units_in_prose(text, kind)[-1:]
        elif unit := unit_in(f"({text})", kind):
            stated.append(unit)
        elif _holds_currency(table, at):
            stated.append(Unit("money", currency=currency_in(text) or text))
        elif re.search(_UNIT_OF_MEASURE, words(table.names[at])):
            stated.append(Unit("other"))
    units = [unit for unit in stated if unit] or [unit for unit in [unit_in(source.publisher.unit, kind)] if unit]
    around = source.around if isinstance(source.around, Unit) else None
    if not units:
        return around, source.around if isinstance(source.around, AmbiguousError) else None
    whole = [unit for unit in units if unit.quantity != "money"]
    whole = whole or ([around] if around and around.fits(kind) else units)
    currency = next((unit.currency for unit in (*units, around) if unit and unit.currency), None)
    doubt = None
    currencies = [unit.currency for unit in units if unit.currency] if kind.endswith("price") else []
    agree = all(is_same_currency(a, b) or is_same_currency(b, a) for a, b in pairwise(currencies))
    if len({replace(unit, currency=None) for unit in whole}) > 1 or not agree:
        doubt = AmbiguousError(f"{quoted(table.names[index])} and its rows state different units", "unit", "UNIT")
    return replace(whole[0], currency=currency if kind.endswith("price") else None), doubt


def _load(
    source: _ColumnRoles, index: int, name: str, unit: Unit | None, doubt: AmbiguousError | None, notes: list[str]
) -> TrackRows:
    if doubt:
        raise doubt
    table, options, kind = source.table, source.options, source.kind
    cells, suffix = split_unit(table.column(index), lambda text: bool(unit_in(f"({text})", kind)), table.place)
    if suffix:
        unit = stated_unit(f"{name} ({suffix})", kind, options)
    values, word_notes, times = _values_and_times(source, cells)
    if unit and unit.per_interval and times.guessed:
        raise InputError(f"{table.place(0)}: an amount per interval needs an end, or a second row to show the interval")
    if (
        unit
        and unit.per_interval
        and not (options.stamps or times.states_ends)
        and has_unknown_heading(table, source.layout)
    ):
        heading = quoted(table.names[source.layout.date])
        notes = [*notes, f"{heading} is taken as the start of each interval; the option stamps changes that"]
    rejected, doubtful, flag_notes = judged(table, _own(source, index, source.qualities), ~np.isnan(values))
    if count := int((rejected & ~np.isnan(values)).sum()):
        first = table.place(int(rejected.argmax()))
        flag_notes.append(f"{first}: values flagged as bad are left out, {count:,} in all")
    values[rejected | np.isin(values, no_value_marks(table))] = np.nan
    rows = np.flatnonzero(_check_clock_changes(source, times, values))
    return TrackRows(
        times.start_s[rows],
        times.end_s[rows],
        values[rows],
        lambda row: table.place(int(rows[row])),
        unit,
        doubtful[rows],
        None if times.issued_s is None else times.issued_s[rows],
        (*notes, *times.notes, *word_notes, *flag_notes),
        _unread(source),
        times.states_ends,
    )


def _unread(source: _ColumnRoles) -> dict[str, list[str]]:
    """Returns the columns that have something in them and play no part, each with a few of its different cells."""
    table, layout = source.table, source.layout
    times = [*layout.parts, layout.end, layout.end_clock, *layout.zones]
    used = {*times, *source.values, *source.labels, *source.qualities}
    cells = {name: dict.fromkeys(table.column(at)) for at, name in enumerate(table.names) if at not in used}
    found = {name: list(islice(filter(None, texts), _UNREAD_CELLS)) for name, texts in cells.items()}
    return {name: texts for name, texts in found.items() if texts}


def _values_and_times(source: _ColumnRoles, cells: list[str]) -> tuple[Floats, list[str], Timing]:
    """Reads a column's values, with notes on them, and the rows' times. Faults in both are named together."""
    with gathered() as faults:
        try:
            values, notes = _numbers_among_words(source, cells)
        except AmbiguousError:
            raise
        except InputError as error:
            faults.errors.append(error)
            values = np.zeros(len(cells))
        with faults.kept():
            times = timing(source.table, source.layout, source.publisher, source.options, ~np.isnan(values))
    return values, notes, times


def _numbers_among_words(source: _ColumnRoles, cells: list[str]) -> tuple[Floats, list[str]]:
    """Reads a column of numbers. A word such as `Ice` or `I/O Timeout` becomes a missing value, with a note."""
    table = source.table
    parse = partial(column_numbers, table, options=source.options, usual_mark=source.publisher.decimal)
    try:
        return parse(cells), []
    except InputError:
        said = {cell for cell in set(cells) if is_word(cell) and not is_blank(cell)}
        if not said or all(map(is_word, cells)):
            raise
    rows = [row for row, cell in enumerate(cells) if cell in said]
    some = ", ".join(map(quoted, sorted(said)[:4]))
    note = f"{table.place(rows[0])}: words in place of numbers count as missing values, {len(rows):,} in all: {some}"
    return parse(["" if cell in said else cell for cell in cells]), [note]


def column_numbers(table: TextTable, cells: list[str], options: FileOptions, usual_mark: str | None = None) -> Floats:
    """Reads cells as numbers.

    Their own decimal mark goes before the publisher's `usual_mark`, as a spreadsheet may have saved the file again.
    """
    mark = {"point": ".", "comma": ",", None: None}[options.decimal]
    parse = partial(parse_numbers, cells, table.place, commas_separate=table.separator in (",", ""))
    try:
        return parse(mark)
    except AmbiguousError:
        if usual_mark is None:
            raise
        return parse(usual_mark)


def _check_clock_changes(source: _ColumnRoles, times: Timing, values: Floats) -> Bools:
    """Returns which rows to keep. A row in the hour that the clocks skip must be blank, or the zone is wrong."""
    table, filled = source.table, ~np.isnan(values)
    if not source.publisher.padded and len(wrong := np.flatnonzero(times.skipped & filled)):
        cause = f"{table.place(int(wrong[0]))}: the clocks skip this time, so the file may keep one offset all year"
        raise AmbiguousError(cause, "timezone", "UTC+1", "UTC")
    if len(set(values[times.unordered & filled])) > 1:
        rows = np.flatnonzero(times.unordered).tolist()
        advice = "the clocks repeat this time, and the rows are out of order; sort them, or add UTC offsets"
        refuse(rows, lambda row: f"{table.place(row)}: {advice}")
    return ~times.skipped & filled if source.publisher.padded else ~times.skipped
