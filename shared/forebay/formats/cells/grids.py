"""Splits delimited text or a workbook into rows of cells."""

import csv
import io
import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime, time, timedelta

from python_calamine import CalamineError, CalamineWorkbook

from forebay.errors import InputError
from forebay.formats.cells.content import check_table_size, unfenced
from forebay.formats.cells.numbers import Typed
from forebay.formats.cells.spaces import is_spaced, spaced_rows

Row = tuple[str, ...]
_MAX_COLUMNS = 2_000
_MOST_LINES_IN_A_CELL = 20
_SAMPLE_CHARACTERS, _SAMPLE_LINES = 200_000, 400
_MOST_LINES_SHARE = 0.7
"""A mark may be the separator if it is in this share of as many lines as the commonest mark is."""


@dataclass(frozen=True)
class CellGrid:
    """A grid holds a file's rows that are not empty. `numbers` gives each row's line or row number in the file."""

    rows: list[Row]
    numbers: list[int]
    noun: str = "line"
    separator: str = ""


def text_grid(text: str, *, unwrap: bool = True) -> CellGrid:
    """Splits delimited text into cells.

    A spreadsheet that did not know the separator saves each line as one quoted cell; `unwrap` undoes that.
    """
    text = unfenced(text).rstrip("\x1a").replace(" – ", " - ")
    separator = _separator(text)
    lines = text.count("\n")
    check_table_size(lines, lines + (len(text) // 8 if separator == " " else text.count(separator)))
    if separator == " ":
        return _checked(CellGrid(*spaced_rows(text), "line", separator))
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    rows, numbers, number = [], [], 1
    try:
        for row in reader:
            more_lines = reader.line_num - number
            if more_lines > _MOST_LINES_IN_A_CELL or (more_lines > 0 and re.search(r"\n\d{2}", "".join(row))):
                raise csv.Error("a quotation mark is not closed")
            if row and (row[0].strip() or "".join(row).strip()):
                rows.append(tuple(map(str.strip, row)))
                numbers.append(number)
            number = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"line {number}: {error}") from None
    if unwrap and rows and all(len(row) == 1 for row in rows) and re.search(r"[,;\t]", rows[-1][0]):
        inner = dict(zip(numbers, (row[0] for row in rows), strict=True))
        return text_grid("\n".join(inner.get(number, "") for number in range(1, numbers[-1] + 1)), unwrap=False)
    return _checked(CellGrid(rows, numbers, "line", separator))


def _separator(text: str) -> str:
    """Picks the first of tab, semicolon, bar and comma that most lines have.

    Commas come last, as they also mark decimals.
    """
    if told := re.match(r'"?sep=([,;|\t])', text, re.IGNORECASE):
        return told[1]
    lines = [line for line in text[:_SAMPLE_CHARACTERS].split("\n") if line.strip() and not line.startswith("#")]
    lines = [re.sub(r'"[^"]*"', "x", line).strip(" ") for line in lines[:_SAMPLE_LINES]]
    if is_spaced(lines):
        return " "
    counts = Counter(mark for line in lines for mark in "\t;|," if mark in line.strip())
    if all("," in line for line in lines if "|" in line):
        del counts["|"]  # as in BZN|FR
    enough = _MOST_LINES_SHARE * max(counts.values(), default=0)
    return next((mark for mark in "\t;|," if counts[mark] > enough), ",")


def _checked(grid: CellGrid) -> CellGrid:
    width = max(map(len, grid.rows), default=0)
    if width > _MAX_COLUMNS:
        raise InputError(f"too many columns: the limit is {_MAX_COLUMNS:,}")
    check_table_size(len(grid.rows), len(grid.rows) * width)
    return grid


def workbook_grids(data: bytes, members: Mapping[str, bytes]) -> dict[str, CellGrid]:
    """Returns each sheet's cells. `members` are the files in an xlsx's zip; an old xls has none."""
    _check_extent(members)
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        return {name: _sheet_grid(book, name) for name in book.sheet_names}
    except CalamineError as error:
        raise InputError(f"the workbook cannot be read: {error}") from None


def _check_extent(members: Mapping[str, bytes]) -> None:
    """Refuses a sheet that spans too many cells.

    It is held as a full rectangle, so one far cell could take all memory.
    """
    cells = 0
    for content in members.values():
        if b"<!DOCTYPE" in content:
            raise InputError("the workbook declares a DOCTYPE or entities, which are refused")
        columns = set(re.findall(rb"""r(?<=\sr)\s*=\s*["']([A-Za-z]+)\d""", content))
        rows = set(re.findall(rb"""r(?<=\sr)\s*=\s*["'][A-Za-z]*(\d{1,20})""", content))
        last = max(columns, key=lambda letters: (len(letters), letters.upper()), default=b"A").upper()
        width = sum((letter - ord("@")) * 26**power for power, letter in enumerate(reversed(last[:8])))
        height = max(map(int, rows), default=0)
        cells += width * height
        check_table_size(height, cells)


def _sheet_grid(book: CalamineWorkbook, name: str) -> CellGrid:
    sheet = book.get_sheet_by_name(name)
    rows = [tuple(map(cell_text, row)) for row in sheet.to_python()]
    first = sheet.start[0] + 1 if sheet.start else 1
    numbers = [number for number, row in enumerate(rows, first) if any(row)]
    return _checked(CellGrid([row for row in rows if any(row)], numbers, "row"))


def cell_text(value: object) -> str:
    """Spells a value from a workbook or from JSON as the text of a cell."""
    if isinstance(value, float):
        return Typed(int(value) if value.is_integer() else value)
    if isinstance(value, datetime):
        return (value + timedelta(seconds=0.5) if value.microsecond else value).isoformat(" ", "seconds")
    if isinstance(value, time | timedelta):
        seconds = value.total_seconds() if isinstance(value, timedelta) else _clock_s(value)
        minutes, second = divmod(round(seconds), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{second:02}"
    return "" if value is None else str(value).replace("\0", "").strip()


def _clock_s(clock: time) -> float:
    return clock.hour * 3600 + clock.minute * 60 + clock.second + clock.microsecond / 1e6
