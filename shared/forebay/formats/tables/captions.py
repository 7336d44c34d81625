"""Reads what titles, header blocks and footnotes say about a table: its zone, its unit and its mark for no value."""

import re
from collections.abc import Iterator
from dataclasses import replace

from forebay.formats.cells.grids import Row
from forebay.formats.cells.numbers import is_number
from forebay.formats.cells.units import Unit, unit_in, unit_texts, units_in_prose
from forebay.formats.errors import AmbiguousError, quoted
from forebay.formats.tables.table import UNIT_KEY, ZONE_KEY, TextTable, words
from forebay.portfolio.file_options import Kind
from forebay.time_zones import zone_called, zones_in_prose

_NO_VALUE_KEY = r"(?:missing|no ?data|fill|invalid|null)(?: (?:data|values?|code))*|fehlwert|fehlkennung"
_LONGEST_LINE = 300
"""Longer lines describe a station in prose, with units and zones that are not the table's."""


def _keyed(rows: list[Row], key: str) -> Iterator[str]:
    """Yields a key's values: from `Key: value`, from the cell after the key, or from under it in a row of keys."""
    for index, row in enumerate(rows):
        cells = [part.strip("# ") for cell in row for part in re.split(r"(?<!\d):|=", cell, maxsplit=1)]
        cells = list(filter(None, cells))
        below = rows[index + 1] if index + 1 < len(rows) else ()
        for at, cell in enumerate(cells):
            if re.fullmatch(key, words(cell)):
                in_row_of_keys = len(cells) > 3 or at == len(cells) - 1
                found = below[at : at + 1] if in_row_of_keys and len(below) == len(cells) else cells[at + 1 : at + 2]
                yield from filter(None, found)


def _lines(rows: list[Row]) -> list[str]:
    return [line for row in rows if len(line := " ".join(filter(None, row))) <= _LONGEST_LINE]


def stated_zones(table: TextTable) -> tuple[list[str], str]:
    """Returns the time zones that the rows around a table name, and the text of a stated zone that is unknown."""
    for rows in (table.above, table.around):
        if keyed := list(_keyed(rows, ZONE_KEY)):
            zones = [zone for text in keyed for zone in zones_in_prose(text) or [zone_called(text) or ""] if zone]
            return list(dict.fromkeys(zones)), "" if zones else keyed[0]
        if zones := [zone for line in _lines(rows) for zone in zones_in_prose(line)]:
            return list(dict.fromkeys(zones)), ""
    return [], ""


def unit_around(table: TextTable, kind: Kind, *, lone_column: bool) -> tuple[Unit | None, list[str]]:
    """Returns the unit that the rows around a table state, and notes on units that are unknown.

    `Unit: l/s` goes before `Flow in l/s`, and a rating such as `Wind farm, 900 kW` states no unit.
    """
    notes = []
    for rows in (table.above, table.around):
        keyed = {text: unit_in(f"({text})", kind) for text in _keyed(rows, UNIT_KEY)}
        notes += [unknown_unit(text) for text, unit in keyed.items() if unit is None]
        figures = [row for row in rows if any(map(is_number, row)) or re.search(r"[)\]] ?[:=] ?\d", row[0])]
        titles = [row for row in rows if row not in figures]
        alone = [row for row in titles if sum(map(bool, row)) == 1 and lone_column]
        stated = [unit for unit in keyed.values() if unit]
        candidates = [
            [unit for unit in stated if unit.fits(kind)],
            stated,
            [unit for line in _lines(titles) for unit in units_in_prose(line, kind) if unit.fits(kind)],
            [unit for line in _lines(alone) for unit in units_in_prose(line, kind) if unit.quantity != "money"][:1],
            [unit for line in _lines(figures) for unit in units_in_prose(line, kind) if unit.fits(kind)],
        ]
        if units := next(filter(None, candidates), None):
            return _one_of(units + [unit for unit in candidates[2] if unit.quantity == "money"], kind), []
    return None, notes


def unit_texts_around(table: TextTable) -> list[str]:
    """Returns every unit that the rows around a table name, for a reader of several quantities to pick from."""
    rows = table.above + table.around
    titles = _lines([row for row in rows if not any(map(is_number, row))])
    return list(_keyed(rows, UNIT_KEY)) or [re.sub(r"^(?:in|en) +", "", t) for line in titles for t in unit_texts(line)]


def _one_of(units: list[Unit], kind: Kind) -> Unit:
    """Merges the stated units into one, as one line may name the currency and another what it buys."""
    whole = {replace(unit, currency=None) for unit in units if unit.quantity != "money"}
    currencies = {unit.currency for unit in units} - {None}
    if (len(whole) > 1 and units[0].fits(kind)) or len(currencies) > 1:
        raise AmbiguousError("the rows around the table name several units", "unit", "UNIT")
    return replace(whole.pop() if whole else units[0], currency=next(iter(currencies), None))


def unknown_unit(text: str) -> str:
    return f"the unit {quoted(text)} is unknown, so the values are taken as they are; the option unit converts them"


def no_value_marks(table: TextTable) -> list[float]:
    """Returns the numbers that the file declares to mean no value, as in `Missing value: -1`."""
    texts = _keyed(table.above + table.around, _NO_VALUE_KEY)
    return [float(text.replace(",", ".")) for text in texts if re.fullmatch(r"-?\d+(?:[.,]\d+)?", text)]
