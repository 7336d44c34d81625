"""Reads numbers as people and spreadsheets write them."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np

from forebay.arrays import Floats
from forebay.errors import InputError
from forebay.formats.errors import AmbiguousError, quoted, refuse

Place = Callable[[int], str]
BLANKS = frozenset(["", "-", "--", "–", "—", "n/e", "n/a", "#n/a", "na", "nd", "nan", "null", "none"])

_GROUPED = {".": r"[1-9]\d{0,2}(?:[, ']\d{3})+", ",": r"[1-9]\d{0,2}(?:[. ']\d{3})+"}
_WITH_MARK = {
    mark: re.compile(
        rf"[+-]?(?:{grouped}(?:[{mark}]\d*)?|(?:\d+(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][+-]?\d+)?)", re.ASCII
    )
    for mark, grouped in _GROUPED.items()
}
_NUMBER_LIKE = re.compile(r"(?i)\d|^[+-]?(?:inf|infinity|∞)$")
_LARGEST = 1e15
_ENOUGH_VOTES = 100
_PLAIN = re.compile(r"[0-9.eE+-]*")
_TO_PYTHON = {".": str.maketrans("", "", ", '"), ",": str.maketrans(",", ".", ". '")}


class Typed(str):
    """This text was a number in a workbook or in JSON, so its point is always a decimal point."""

    __slots__ = ()


def _tidy(cell: str) -> str:
    text = cell if cell.isascii() else unicodedata.normalize("NFKC", cell).replace("−", "-").replace("’", "'")
    if text.startswith("(") and text.endswith(")"):
        return "-" + text[1:-1]
    return "-" + text[:-1] if text.endswith("-") else text


def is_number(cell: str) -> bool:
    text = _tidy(cell)
    return any(pattern.fullmatch(text) for pattern in _WITH_MARK.values())


def is_blank(cell: str) -> bool:
    return cell.lower() in BLANKS


def is_word(cell: str) -> bool:
    """Tells whether a cell is blank or a status such as `Ice`, and so cannot be a mistyped or an infinite number."""
    return not _NUMBER_LIKE.search(cell) or cell == "#DIV/0!"


def parse_numbers(cells: Sequence[str], place: Place, mark: str | None, *, commas_separate: bool) -> Floats:
    """Reads a column of numbers, with NaN for a blank.

    `mark` is the decimal mark if it is known; otherwise the cells must show it. In a comma-separated file, a point is a
    decimal point unless another cell says otherwise.
    """
    if (mark == "." or (mark is None and commas_separate)) and _PLAIN.fullmatch("".join(cells)):
        with suppress(ValueError):
            return _finite(np.array(cells, np.float64), cells, place)
    written = {cell: _tidy(cell) for cell in dict.fromkeys(c for c in cells if type(c) is str) if not is_blank(cell)}
    mark = mark or _shown_mark(written, cells, place, commas_separate)
    fits, to_python = _WITH_MARK[mark].fullmatch, _TO_PYTHON[mark]
    known = {cell: float(text.translate(to_python)) for cell, text in written.items() if fits(text)}
    if len(known) < len(written):
        wrong = [row for row, cell in enumerate(cells) if type(cell) is str and cell in written and cell not in known]
        refuse(wrong, lambda row: f"{place(row)}: {quoted(cells[row])} {_why_not(cells[row], mark)}")
    values = np.array([known.get(cell, np.nan) if type(cell) is str else float(cell) for cell in cells], np.float64)
    return _finite(values, cells, place)


def _why_not(cell: str, mark: str) -> str:
    if is_number(cell):
        return f"does not have the decimal {'point' if mark == '.' else 'comma'} of the other values"
    return "is not a number"


def _finite(values: Floats, cells: Sequence[str], place: Place) -> Floats:
    refuse(
        np.flatnonzero(np.abs(values) > _LARGEST).tolist(), lambda row: f"{place(row)}: {cells[row]} is out of range"
    )
    return values


def _shown_mark(written: dict[str, str], cells: Sequence[str], place: Place, commas_separate: bool) -> str:
    votes = {".": 0, ",": 0}
    undecided = None
    for cell, text in written.items():
        if "." in text or "," in text:
            fitting = [mark for mark, pattern in _WITH_MARK.items() if pattern.fullmatch(text)]
            if len(fitting) == 1:
                votes[fitting[0]] += 1
            elif fitting and undecided is None and not (commas_separate and "." in text):
                undecided = cell
            if max(votes.values()) == _ENOUGH_VOTES:
                break
    if undecided is not None and not any(votes.values()):
        cause = f"{place(cells.index(undecided))}: {quoted(undecided)} may have decimals or thousands"
        raise AmbiguousError(cause, "decimal", "point", "comma")
    return "," if votes[","] > votes["."] else "."


def split_unit(cells: list[str], is_unit: Callable[[str], bool], place: Place) -> tuple[list[str], str]:
    """Returns the cells without a unit that stands beside every number, as in `36.56 EUR`, and that unit."""
    first = next((cell for cell in cells if not is_word(cell)), "")
    if first.startswith(("€", "£", "$")):
        cells = [cell[1:].lstrip() + cell[0] if cell.startswith(first[0]) else cell for cell in cells]
        first = first[1:] + first[0]
    match = re.fullmatch(r".*?\d\s*([^\d\s.,'()-]\D*|m3\D*)", first)
    if not match or not is_unit(unit := match[1]):
        return cells, ""
    for row, cell in enumerate(cells):
        if not (cell.endswith(unit) or is_word(cell)):
            raise InputError(f"{place(row)}: {quoted(cell)} is not in {unit}, as the first value is")
    return [cell.removesuffix(unit).rstrip() for cell in cells], unit
