"""A table with named columns, such as outages or trades, as tolerantly read as any series.

    with naming(str(path)):
        records = read_records(path, ["plant", "start|from", "end|to", "mw"], optional=["note"], options=options)
        plants = records.choices("plant", known_plants)
        start_s, end_s = records.spans("start", "end")
        mw = records.numbers("mw", unit="MW")
        records.require("mw", mw >= 0, "0 or more")

Every fault is an InputError that names its line. A reader ends with `records.unread()`, and refuses or notes each of
those columns, so that none is ignored in silence.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from forebay.arrays import Bools, Floats, Ints
from forebay.errors import InputError
from forebay.formats.cells.content import fold, read_bytes
from forebay.formats.cells.numbers import split_unit
from forebay.formats.cells.units import currency_in, factor_between, is_same_currency, is_unit, unit_in
from forebay.formats.errors import quoted, refuse
from forebay.formats.schema_faults import suggestion
from forebay.formats.series.files import file_grid
from forebay.formats.tables.captions import unit_texts_around
from forebay.formats.tables.columns import column_numbers
from forebay.formats.tables.finding import find_columns
from forebay.formats.tables.layout import zone_columns
from forebay.formats.tables.periods import is_clock
from forebay.formats.tables.quality import judged, quality_columns
from forebay.formats.tables.table import CURRENCY_KEY, RANGE_MARK, UNIT_KEY, TextTable, words
from forebay.formats.tables.timing import moments
from forebay.portfolio.file_options import FileOptions

MAX_BYTES = 20_000_000
_DATE_NAME = r"^(?:delivery |settlement )?(?:date|day|datum|dato|data|fecha|jour)$"


@dataclass(frozen=True)
class Records:
    """These are the rows under a table's header, without titles, comments, totals and empty rows."""

    table: TextTable
    columns: dict[str, int]
    options: FileOptions
    consulted: set[int] = field(default_factory=set, compare=False)
    """These other columns have played a part so far, as a column of units, zones or dates does."""

    def __len__(self) -> int:
        return len(self.table.rows)

    def has(self, column: str) -> bool:
        return column in self.columns

    def place(self, row: int) -> str:
        """Names a row for a message, such as `line 7`."""
        return self.table.place(row)

    def only(self, rows: Sequence[int]) -> "Records":
        return Records(self.table.only(rows), self.columns, self.options, self.consulted)

    def unread(self) -> dict[str, list[str]]:
        """Returns the cells of each column that has something in it and has played no part so far, by its name."""
        return {self.table.names[index]: self.table.column(index) for index in self._unread_columns()}

    def _unread_columns(self) -> list[int]:
        used = {*self.columns.values(), *self.consulted}
        others = (index for index in range(len(self.table.names)) if index not in used)
        return [index for index in others if any(row[index] for row in self.table.rows)]

    def refuse_column(self, pattern: str, why: str) -> None:
        """Refuses an unread column whose name has this pattern, where to leave it out would change what a row means."""
        if names := [name for name in self.unread() if re.search(pattern, words(name))]:
            raise InputError(f"the column {quoted(names[0])} cannot be used: {why}")

    def texts(self, column: str) -> list[str]:
        """Returns a column's cells. They are all empty for an optional column that the file lacks."""
        return self.table.column(self.columns[column]) if self.has(column) else [""] * len(self)

    def choices(self, column: str, known: Sequence[str]) -> list[str]:
        """Returns each cell as the known name that it spells, whatever its letter case and accents."""
        cells = self.texts(column)
        names = {cell: match_name(cell, known) for cell in set(cells)}

        def unknown(row: int) -> str:
            advice = suggestion(cells[row], known) or f"; expected one of {', '.join(known[:20])}"
            return f"{self.place(row)}: unknown {column} {quoted(cells[row])}{advice}"

        refuse([row for row, cell in enumerate(cells) if names[cell] is None], unknown)
        return [str(names[cell]) for cell in cells]

    def numbers(self, column: str, *, unit: str | None = None, blanks: bool = False) -> Floats:
        """Reads a column of numbers. With `blanks`, a missing value is NaN.

        With a `unit`, such as MW, MWh, m3/s or EUR/MWh, values that the file gives in another unit are converted. They
        are refused if that is of another quantity or currency.
        """
        cells, factors = self.texts(column), np.ones(len(self))
        if unit and self.has(column):
            cells, factors = self._in_unit(column, unit)
        values = column_numbers(self.table, cells, self.options)
        if not blanks:
            self.require(column, ~np.isnan(values), "a number")
        rejected = self._rejected(values, allowed=blanks)
        return np.where(rejected, np.nan, np.where(factors >= 1, values * factors, values / (1 / factors)))

    def is_in(self, column: str, unit: str) -> bool:
        """Tells whether a column can be read in this unit, whatever its numbers are."""
        try:
            replace(self, consulted=set(self.consulted))._in_unit(column, unit)
        except InputError:
            return False
        return True

    def _in_unit(self, column: str, unit: str) -> tuple[list[str], Floats]:
        """Returns a column's cells without their unit, and each row's factor to the wanted one."""
        cells, suffix = split_unit(self.texts(column), lambda text: factor_between(f"({text})", text) == 1, self.place)
        factors = self._factors(column, suffix, unit)
        self._check_other_units(unit)
        return cells, factors

    def _rejected(self, values: Floats, *, allowed: bool) -> Bools:
        """Returns the rows that a column of flags rejects, as with `Bad` or `Cancelled`, or else refuses them."""
        flags = [index for index in quality_columns(self.table) if index not in self.columns.values()]
        rejected = np.zeros(len(self), np.bool_)
        for index in flags:
            own, doubtful, unknown = judged(self.table, [index], ~np.isnan(values))
            rejected |= own
            if not (unknown or doubtful.any()):
                self.consulted.add(index)
        if not allowed:
            refuse(np.flatnonzero(rejected).tolist(), lambda row: self._flagged(row, flags))
        return rejected

    def _check_other_units(self, unit: str) -> None:
        """Refuses a column, under any name, that states another unit or currency than the wanted one."""
        ours = currency_in(unit)
        for index in self._unread_columns():
            name, cells = self.table.names[index], self.table.column(index)
            is_named = bool(ours and re.fullmatch(CURRENCY_KEY, words(name)))
            verdicts = {cell: _agrees(cell, unit, is_currency=is_named) for cell in set(cells) - {""}}
            if against := [row for row, cell in enumerate(cells) if verdicts.get(cell) is False]:
                said = f"{quoted(name)} says {quoted(cells[against[0]])}"
                raise InputError(f"{self.place(against[0])}: {said}, so this row is not in {unit}")
            if all(verdicts.values()):
                self.consulted.add(index)

    def _flagged(self, row: int, flags: list[int]) -> str:
        said = ", ".join(quoted(self.table.rows[row][index]) for index in flags)
        return f"{self.place(row)}: this row is flagged {said}; correct or remove it"

    def _factors(self, column: str, suffix: str, unit: str) -> Floats:
        """Returns each row's factor to the wanted unit.

        The column's name goes before a title, and a column of units or currencies must agree with it.
        """
        name = self.table.names[self.columns[column]]
        own = suffix or (name if _sort_of(name) else "")
        by_row = self._units_beside(unit)
        stated = by_row or [own or self._unit_in_titles(name, unit)] * len(self)
        factors = {text: factor_between(f"({text})", unit) for text in {own, *stated}}
        if wrong := [text for text, factor in factors.items() if factor is None]:
            said = name if wrong[0] == name else f"{name} {wrong[0]}"
            raise InputError(f"the column {quoted(said)} is not in {unit}")
        if own and by_row and "/" not in unit:
            differing = [row for row, text in enumerate(by_row) if factors[text] != factors[own]]
            refuse(differing, lambda row: f"{self.place(row)}: the unit {quoted(by_row[row])} is not that of {name}")
        return np.array([factors[text] if factors[text] != 1 else factors[own] for text in stated], np.float64)

    def _units_beside(self, like: str) -> list[str]:
        """Returns the cells of a column of units, if they are of the same sort as `like`.

        Others may describe another column.
        """
        for index in self.table.find(rf"^(?:\w+ )?(?:{UNIT_KEY}|currency)$"):
            cells = self.table.column(index)
            if {_sort_of(cell) for cell in set(cells)} == {_sort_of(like)} and ("/" in like or "/" not in cells[0]):
                self.consulted.add(index)
                return cells
        return []

    def _unit_in_titles(self, name: str, like: str) -> str:
        titles = sorted({text for text in unit_texts_around(self.table) if _sort_of(text) == _sort_of(like)})
        titles = [text for text in titles if ("/" in text) == ("/" in like)]
        if len({factor_between(f"({text})", like) for text in titles}) > 1:
            raise InputError(f"the titles name {' and '.join(titles)}; put the unit of {quoted(name)} in its header")
        return titles[0] if titles else ""

    def shares(self, column: str) -> Floats:
        """Reads a column of shares, which are written from 0 to 1 or in percent."""
        cells, name = self.texts(column), self.table.names[self.columns[column]]
        percent = np.array(["%" in cell + name for cell in cells], np.bool_)
        numbers = column_numbers(self.table, [c.rstrip(" %") if "%" in c else c for c in cells], self.options)
        shares = np.where(percent, numbers / 100, numbers)
        self.require(column, (shares >= 0) & (shares <= 1), "from 0 to 1")
        self._rejected(shares, allowed=False)
        return shares

    def times(self, column: str, *, series_by: Sequence[str] | None = None) -> Ints:
        """Reads a column of times as Unix seconds.

        A time that the clocks repeat needs its offset, unless the rows are series in order of time. In that case, name
        the columns that tell the series apart, if any, in `series_by`.
        """
        if not len(self):
            return np.zeros(0, np.int64)
        series = None
        if series_by is not None:
            keys = [fold("\0".join(cells)) for cells in zip([""] * len(self), *map(self.texts, series_by), strict=True)]
            series = np.unique(keys, return_inverse=True)[1]
        return moments(self._with_dates([column]), [self.columns[column]], self.options, series)[0]

    def spans(self, start: str, end: str) -> tuple[Ints, Ints]:
        """Reads two columns of times as Unix seconds, and refuses a row whose end is not after its start."""
        if not len(self):
            return np.zeros(0, np.int64), np.zeros(0, np.int64)
        table = self._with_dates([start, end])
        start_s, end_s = moments(table, [self.columns[start], self.columns[end]], self.options)
        refuse(np.flatnonzero(end_s <= start_s).tolist(), lambda row: f"{self.place(row)}: {end} must be after {start}")
        return start_s, end_s

    def _with_dates(self, columns: list[str]) -> TextTable:
        """Returns the table with whole times in these columns.

        A time of day takes its date from a column of dates, and of a range such as `10:00 - 10:15` the start counts.
        """
        dates = [i for i in self.table.find(_DATE_NAME) if i not in self.columns.values()]
        rows = self.table.rows
        self.consulted.update(zone_columns(self.table)[:2])
        for number, index in enumerate(self.columns[column] for column in columns):
            first = rows[0][index]
            if is_clock(first) and len(dates) == 1:
                self.consulted.update(dates)
                clocks = [row[index].partition("-")[0].strip() for row in rows]
                if number:
                    clocks = [re.sub(r"^0?0:00(?::00)?$", "24:00", clock) for clock in clocks]
                cells = [f"{row[dates[0]].removesuffix(' 00:00:00')} {c}" for row, c in zip(rows, clocks, strict=True)]
            elif RANGE_MARK in first and len(columns) == 1:
                cells = [row[index].partition(RANGE_MARK)[0] for row in rows]
            else:
                continue
            rows = [(*row[:index], cell, *row[index + 1 :]) for row, cell in zip(rows, cells, strict=True)]
        return replace(self.table, rows=rows)

    def require(self, column: str, holds: Bools, wanted: str) -> None:
        """Refuse the rows where this does not hold, as in `line 7: mw must be 0 or more, not '-3'`."""
        cells = self.texts(column)
        name = self.table.names[self.columns[column]] if self.has(column) else column
        wrong = np.flatnonzero(~holds).tolist()
        refuse(wrong, lambda row: f"{self.place(row)}: {name} must be {wanted}, not {quoted(cells[row])}")


def _agrees(cell: str, unit: str, *, is_currency: bool) -> bool | None:
    """Tells whether a cell states this unit or its currency. It returns None for a cell that is about neither."""
    ours, theirs = currency_in(unit), currency_in(cell) or (cell if is_currency else None)
    if ours and theirs and not is_same_currency(theirs, ours):
        return False
    if is_unit(cell) and _sort_of(cell) == _sort_of(unit) and ("/" in cell) == ("/" in unit):
        return factor_between(f"({cell})", unit) == 1
    return True if ours and theirs and "/" not in cell else None


def _sort_of(text: str) -> str:
    """Returns a unit's sort, or nothing for text that is no unit.

    Power and energy are one sort, and so is all money.
    """
    unit = unit_in(f"({text})", "price")
    return "" if unit is None else "money" if unit.currency or unit.quantity.startswith("per") else unit.quantity


def read_records(
    source: Path | bytes, required: Sequence[str], *, optional: Sequence[str] = (), options: FileOptions | None = None
) -> Records:
    """Reads a table from delimited text or a workbook of at most 20 MB.

    A column given as `start|from` may have either name, and goes by the first. `options.timezone` is for times whose
    zone the file does not state.
    """
    options = options or FileOptions()
    table, columns = find_columns(file_grid(read_bytes(source, MAX_BYTES), options), required, optional)
    return Records(table, columns, options)


def match_name(written: str, names: Sequence[str]) -> str | None:
    """Returns the one name that the text spells, or None.

    An exact match goes first, then one that ignores letter case and accents, and then one that ignores spaces and
    dashes too.
    """
    for plain in (str, fold, lambda text: re.sub(r"\s", "", words(text))):
        if alike := [name for name in names if plain(name) == plain(written)]:
            return alike[0] if len(alike) == 1 else None
    return None
