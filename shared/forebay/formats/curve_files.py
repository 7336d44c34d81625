"""Reads a station's curve from a file as a planner keeps it: a column for each quantity, or a grid of values.

Columns are known by their names, and their units by the header. One that states no unit is in m, m³, m³/s or MW.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from forebay.arrays import Floats
from forebay.errors import InputError
from forebay.formats.cells.content import read_bytes
from forebay.formats.cells.grids import CellGrid, Row
from forebay.formats.cells.numbers import is_blank, is_number, split_unit
from forebay.formats.cells.units import unit_in
from forebay.formats.errors import gathered, naming, not_read, quoted, refuse
from forebay.formats.records import MAX_BYTES, Records
from forebay.formats.series.files import file_grids
from forebay.formats.tables.finding import table_under
from forebay.formats.tables.table import TextTable, words
from forebay.portfolio.file_options import FileOptions
from forebay.portfolio.tables import MAX_ROWS

_NAMES = {
    "pond below": r"below|downstream|lower (?:pond|reservoir|pool|lake)",
    "tailwater": r"tail|unterwasser|under(?:vann|vatten)|aval\b",
    "efficiency": r"\beff(?:icien|\b)|\beta\b|η|wirkungsgrad|v[ie]rkningsgrad|rendement|rendimi?ento",
    "share": r"share|\bq ?/ ?q ?(?:max|n)|(?:flow|discharge|\bq\b).*(?:%|percent)",
    "flow": r"flow|discharge|release|\bq(?:max)?\b|fluss|vann?f[oø]ring|fl[oö]de|debit|caudal|portata|m3/?s|cfs",
    "volume": r"volum|storage|content|inhalt|\bv\b|m3\b|acre",
    "power": r"power|output|\bp\b|leistung|effekt|puissance|poten[cz]|\b[kmg]w\b",
    "head": r"head\b|\bh\b|fallh|chute|salto",
    "level": r"level|elev|stage|height|[kc]ot[ae]|pegel|(?:wasser|vann|vatten)stand|nive|stauh|\b[hz]\b|moh|masl",
}
"""A column is of the first wanted quantity whose pattern its name has."""
_UNITS = {"flow": "m3/s", "volume": "m3", "power": "MW"}
_ACRE_FOOT_M3 = 43560 * 0.3048**3
_MORE_VOLUMES = {"mcm": 1e6, "km3": 1e9, "gl": 1e6, "af": _ACRE_FOOT_M3}
_MORE_VOLUMES |= dict.fromkeys(("kaf", "taf"), 1000 * _ACRE_FOOT_M3)
_LENGTHS = {"ft": 0.3048, "feet": 0.3048, "cm": 0.01, "mm": 0.001}
_OWNER = r"(?:plant|station|unit|turbine|reservoir|pond)(?: name)?"
_SURELY_PERCENT = 1.5
_HEAD_ROWS = 60
_GRID_TITLE = re.compile(r"(?:[^\W\d_]+ ?[=:]? ?)?(-?\d[\d.,]*) ?([^\W\d_]*)")
"""A grid's column is headed by a number, as in `40`, `40 m` or `H = 40 m`."""


@dataclass(frozen=True)
class CurveForm:
    """Says which quantities a table has. Where several are given, the first that the file has counts."""

    along: tuple[str, ...]
    value: tuple[str, ...]
    between: str | None = None
    """A table of several curves has one for each value of this quantity."""


@dataclass(frozen=True)
class CurveFile:
    """Holds rows of [along, value], or of [between, along, value], rising along each curve."""

    rows: list[list[float]]
    places: list[str]
    """Each row's place in the file, such as `line 7`."""
    along: str
    notes: list[str]


def read_curve(path: Path, form: CurveForm, options: FileOptions) -> CurveFile:
    """Reads delimited text, or the one sheet of a workbook that has such a table."""
    if unfit := options.model_fields_set & {"unit", "scale", "minimum", "column"}:
        raise InputError(f"the option {min(unfit)} is for series; state a table's units in its header")
    grids = file_grids(read_bytes(path, MAX_BYTES), options)
    tables = {sheet: table for sheet, grid in grids.items() if (table := _table_in(grid, form))}
    if not tables:
        wanted = f"{form.along[0]} and {form.value[0]}" + (f", and perhaps {form.between}" if form.between else "")
        raise InputError(f"no header names the columns {wanted}")
    if len(tables) > 1:
        first, *others = tables
        raise InputError(f"the sheets {first!r} and {others[0]!r} both fit; name one, as in {path.name}#{first}")
    ((sheet, table),) = tables.items()
    with naming(f"sheet {sheet!r}" if len(grids) > 1 else ""):
        found = _curve_in(table, form, options)
    return replace(found, places=[f"sheet {sheet!r}: {place}" for place in found.places]) if len(grids) > 1 else found


def _quantity(name: str, form: CurveForm) -> str | None:
    """Returns the quantity that a column's name states. One that the form does not want may still rule it out."""
    wanted, plain = (*form.along, *form.value, form.between), words(name)
    named = [quantity for quantity, pattern in _NAMES.items() if re.search(pattern, plain)]
    if named[:1] in (["pond below"], ["tailwater"], ["share"]) and named[0] not in wanted:
        return None
    return next((quantity for quantity in named if quantity in wanted), None)


def _table_in(grid: CellGrid, form: CurveForm) -> TextTable | None:
    """Returns the table under the first row that names its columns, or None. A comment is no header."""
    for number, row in enumerate(grid.rows[:_HEAD_ROWS]):
        if form.between and _heads_a_grid(row, form):
            return _unfolded(table_under(grid, number), row, form)
        named = {_quantity(cell, form) for cell in row}
        if named & {*form.along} and named & {*form.value} and not row[0].startswith("# "):
            next_cells = "".join(cell[:1] for below in grid.rows[number + 1 : number + 2] for cell in below)
            return table_under(grid, number, any_units=not re.search(r"\d", next_cells))
    return None


def _heads_a_grid(row: Row, form: CurveForm) -> bool:
    titles = [cell for cell in row[1:] if is_number(cell) or _GRID_TITLE.fullmatch(cell)]
    is_named = _quantity(_axes(row[0])[0], form) in (*form.along, form.between)
    return is_named and bool(titles) and not any(_quantity(cell, form) in form.value for cell in row[1:])


def _axes(corner: str) -> tuple[str, str]:
    """Splits a grid's corner, such as `Flow (m3/s) \\ Head (m)`, into what runs down and what runs across."""
    down, *across = re.split(r" *\\ *| +/ +|(?<=[)\]])/| +(?:by|vs\.?|x) +", corner, maxsplit=1)
    return down, "".join(across)


def _unfolded(grid: TextTable, header: Row, form: CurveForm) -> TextTable:
    """Gives each filled cell of a grid a row of its own."""
    down, across = _axes(header[0])
    runs_along = _quantity(down, form) != form.between
    titles, unit = {}, ""
    for index, cell in enumerate([*header, *[""] * len(grid.names)][1 : len(grid.names)], 1):
        if is_number(cell):
            titles[index] = cell
        elif title := _GRID_TITLE.fullmatch(cell):
            titles[index], unit = title.groups()
        elif any(map(is_number, grid.column(index))):
            raise InputError(f"column {index + 1} of the grid must be headed by a number, not {quoted(cell)}")
    if not across:
        across = f"{form.between if runs_along else form.along[0]}{f' ({unit})' if unit else ''}"
    value = form.value[0]
    if value == "tailwater":  # it is in the unit of the other level
        value += "".join(f" ({unit})" for unit in _LENGTHS if _has_word(across if runs_along else down, unit))
    cells = [(row, index) for index in titles for row in range(len(grid.rows)) if not is_blank(grid.rows[row][index])]
    rows: list[Row] = [(grid.rows[row][0], titles[index], grid.rows[row][index]) for row, index in cells]
    return replace(grid, names=[down, across, value], rows=rows, numbers=[grid.numbers[row] for row, _ in cells])


def _curve_in(table: TextTable, form: CurveForm, options: FileOptions) -> CurveFile:
    if not 2 <= len(table.rows) <= MAX_ROWS:
        raise InputError(f"a table has from 2 to {MAX_ROWS:,} rows of values, and this one has {len(table.rows):,}")
    named = [_quantity(name, form) for name in table.names]
    quantities = [form.between] if form.between and form.between in named else []
    for choices in (form.along, form.value):
        quantities += [quantity for quantity in choices if quantity in named][:1]
    if len(set(quantities) - {form.between}) < 2:
        raise InputError(f"the header must name {form.along[0]} and {form.value[0]}, not {', '.join(table.names)}")
    for quantity in quantities:
        if len(alike := [quoted(table.names[i]) for i, each in enumerate(named) if each == quantity]) > 1:
            raise InputError(f"the columns {' and '.join(alike)} both give the {quantity}; keep one")
    records, columns = Records(table, {quantity: named.index(quantity) for quantity in quantities}, options), []
    with gathered() as faults:
        for quantity in quantities:
            with faults.kept():
                columns.append([float(f"{value:.12g}") for value in _values(records, quantity)])
    for name, cells in records.unread().items():
        if re.fullmatch(_OWNER, words(name)) and len(set(cells) - {""}) > 1:
            raise InputError(f"the column {quoted(name)} has several names; give each a file, or a sheet, of its own")
    rows = [list(row) for row in zip(*columns, strict=True)]
    order = _rising(records, rows, quantities[-2])
    notes = not_read(records.unread())
    return CurveFile([rows[k] for k in order], [records.place(k) for k in order], quantities[-2], notes)


def _values(records: Records, quantity: str) -> Floats:
    """Reads a column in Forebay's unit of its quantity."""
    name = records.table.names[records.columns[quantity]]
    if quantity in ("efficiency", "share"):
        return _shares(records, quantity, name)
    if quantity not in _UNITS:
        cells, unit = split_unit(records.texts(quantity), {"m", *_LENGTHS}.__contains__, records.place)
        return _numbers(records, name, cells) * _metres_per_unit(records.table, f"({unit})" if unit else name)
    factors = [factor for unit, factor in _MORE_VOLUMES.items() if quantity == "volume" and _has_word(name, unit)]
    if not factors and _bracketed(name) and not unit_in(name, "inflow"):
        raise InputError(f"the unit of {quoted(name)} is unknown; give one such as {_UNITS[quantity]}")
    values = records.numbers(quantity) * factors[0] if factors else records.numbers(quantity, unit=_UNITS[quantity])
    records.require(quantity, values >= 0, "0 or more")
    return values


def _shares(records: Records, quantity: str, name: str) -> Floats:
    """Reads shares of 1. Values around 90 are taken as percent even where the header does not say so."""
    cells = records.texts(quantity)
    values = _numbers(records, name, [cell.rstrip(" %") if "%" in cell else cell for cell in cells])
    is_percent = "%" in name + "".join(cells) or np.median(values) > _SURELY_PERCENT
    # A spreadsheet shows 0.9 as 90 %, so a header may say % over shares of 1.
    values = values / 100 if is_percent and values.max() > _SURELY_PERCENT else values
    highest = 1 if quantity == "efficiency" else 2
    records.require(quantity, (values >= 0) & (values <= highest), f"from 0 to {highest * 100} %")
    return values


def _numbers(records: Records, name: str, cells: list[str]) -> Floats:
    """Reads a column whose cells have been stripped of their unit."""
    return Records(records.table.with_columns({name: cells}, []), {name: 0}, records.options).numbers(name)


def _metres_per_unit(table: TextTable, name: str) -> float:
    if factors := [factor for unit, factor in _LENGTHS.items() if _has_word(name, unit)]:
        return factors[0]
    stated = _bracketed(name)
    if stated and not re.search(r"\b(?:m|met(?:er|re)s?|masl|mamsl|moh|mo?h|m[un]\w{1,3}|msnm)\b", stated):
        raise InputError(f"the unit of {quoted(name)} is unknown; give m, cm or ft")
    if not stated and not _has_word(name, "m"):
        titles = " ".join(cell for row in (*table.above, *table.around) for cell in row)
        if other := next((unit for unit in _LENGTHS if _has_word(titles, unit)), None):
            raise InputError(f"a title speaks of {other}; put the unit of {quoted(name)} in its header")
    return 1


def _has_word(name: str, word: str) -> bool:
    return word in re.split(r"\W+", words(name))


def _bracketed(name: str) -> str:
    return " ".join(re.findall(r"[(\[]([^)\]]*)", words(name)))


def _rising(records: Records, rows: Sequence[Sequence[float]], along: str) -> list[int]:
    """Returns the rows' positions in rising order. A curve may be listed from either end, but not out of turn."""
    curves: dict[tuple[float, ...], list[int]] = {}
    for position, row in enumerate(rows):
        curves.setdefault(tuple(row[:-2]), []).append(position)
    order, wrong = list[int](), list[int]()
    for _, positions in sorted(curves.items()):
        changes = np.diff([rows[k][-2] for k in positions])
        way = -1 if (changes < 0).sum() > (changes > 0).sum() else 1
        wrong += [k for k, change in zip(positions[1:], changes, strict=True) if change * way <= 0]
        order += positions[::way]
    refuse(sorted(wrong), lambda k: f"{records.place(k)}: the {along} repeats, or is out of order with the row before")
    return order
