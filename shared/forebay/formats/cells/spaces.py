"""Splits text whose columns are set apart by spaces, as gauge services and loggers write it."""

import re
from collections import Counter

from forebay.formats.cells.numbers import is_number
from forebay.formats.cells.stamps import spelling
from forebay.formats.errors import refuse

Row = tuple[str, ...]
_TOKEN = re.compile(r'"[^"]*"|\S+')
_NAME = re.compile(r'"[^"]*"|\S+(?: +[(\[][^)\]]*[)\]])*')
_HEAD_LINES = 100
_LONGEST_STAMP = 7
"""A time has at most this many words, as in `Sat, 13 Jan 2024 10:00 AM CET`."""


def is_spaced(lines: list[str]) -> bool:
    """Tells from a file's first lines, given without comments, whether spaces separate its columns.

    A comma may be a decimal mark, unless it sets a time apart.
    """
    block = _in_header_block(lines)
    lines = [line for index, line in enumerate(lines) if index not in block]
    split = {line: _TOKEN.findall(line) for line in lines}
    data = [line for line in lines if _is_data(split[line]) and not re.search(r"[;|\t]", line)]
    if 2 * len(data) < len([line for line in lines if re.search(r"\d", line) and not re.search(r"[:=] ", line)]):
        return False
    if not data or any("," in word and not is_number(word) and re.search(r"\d", word) for word in split[data[-1]]):
        return False
    above = lines[: lines.index(data[0])]
    commas_separate = all("," in line and any(map(spelling, line.split(","))) for line in data)
    return not (commas_separate and (not above or "," in above[-1]))


def _in_header_block(lines: list[str]) -> set[int]:
    """Finds the dated lines that are no data, because they stand under a line of keys such as `gültig seit:  Höhe:`."""
    found, under_keys = set(), False
    for index, line in enumerate(lines[:_HEAD_LINES]):
        if not line[:1].isdigit():
            under_keys = line.endswith(":") and line.count(":") > 1
        elif under_keys:
            found.add(index)
    return found if len(found) < sum(line[:1].isdigit() for line in lines) else set()


def _is_data(words: list[str]) -> bool:
    """Tells whether a line has a time, whole or as year, month and day, and something beside it."""
    if len(words) < 2 or not any(map(is_number, words[1:])):
        return 0 < _stamp_length(words, 0) < len(words) and not any("," in word for word in words)
    return any(_stamp_length(words, at) for at in range(len(words) - 1)) or all(map(is_number, words[:4]))


def _stamp_length(words: list[str], at: int) -> int:
    """Counts the words from `at` on that spell one time. A bare number after a date is a value, not an hour."""
    for length in range(min(_LONGEST_STAMP, len(words) - at), 0, -1):
        match = spelling(" ".join(words[at : at + length]))
        if match and not (length > 1 and is_number(words[at + length - 1]) and not _ends_in_year_or_offset(match)):
            return length
    return 0


def _ends_in_year_or_offset(match: re.Match[str]) -> bool:
    parts = match.groupdict()
    named_date = bool(parts.get("name")) and not parts.get("hour")
    return named_date or bool(parts.get("minute") and re.search(r" [+-]0000$", match.string))


def spaced_rows(text: str) -> tuple[list[Row], list[int]]:
    """Returns the rows and their line numbers. A title or a note stays whole, as one cell."""
    lines = {number: line.strip() for number, line in enumerate(text.split("\n"), 1) if line.strip()}
    cuts: dict[str, list[slice]] = {}
    block = _in_header_block(list(lines.values()))
    rest = (item for index, item in enumerate(lines.items()) if index not in block)
    data = {number: cells for number, line in rest if (cells := _cells(line, cuts))}
    if not data:
        return [(line,) for line in lines.values()], list(lines)
    ((width, _),) = Counter(map(len, data.values())).most_common(1)
    model = next(cells for cells in data.values() if len(cells) == width)
    ragged = [number for number, cells in data.items() if _is_ragged(cells, model)]
    refuse(ragged, lambda n: f"line {n}: {len(data[n])} columns, where most lines have {width}; mark a missing value")
    rows = [_fitted(data[number], width) if number in data else _names(line, model) for number, line in lines.items()]
    return rows, list(lines)


def _cells(line: str, cuts: dict[str, list[slice]]) -> Row:
    """Cuts a line of data into cells, and returns none for another line. `cuts` remembers each shape of line."""
    words = _TOKEN.findall(line) if '"' in line else line.split()
    shape = re.sub(r"\d", "0", " ".join(words))
    if shape not in cuts:
        cuts[shape] = [] if line.startswith("#") else _cuts(words)
    return tuple(" ".join(words[cut]).strip('"') for cut in cuts[shape])


def _cuts(words: list[str]) -> list[slice]:
    cuts, at, timed = [], 0, False
    while at < len(words):
        length = _stamp_length(words, at)
        timed |= length > 0 and (at == 0 or any(map(is_number, words[at + length :])))
        cuts.append(slice(at, at + (length or 1)))
        at += length or 1
    keyed = any(word.endswith((":", "=")) for word in words[:-1])
    numbered = len(words) > 1 and is_number(words[0]) and is_number(words[1])
    return cuts if (timed or numbered) and not keyed else []


def _is_ragged(cells: Row, model: Row) -> bool:
    """Tells whether a line has too many values, or lacks some.

    With spaces, nothing shows which value a short line lacks, unless it lacks them all.
    """
    if len(cells) > len(model):
        return any(map(is_number, cells[len(model) :]))
    lacks_numbers = any(map(is_number, model[len(cells) :]))
    return lacks_numbers and len(cells) > (3 if model[0].isdigit() and len(model[0]) <= 4 else 1)


def _fitted(cells: Row, width: int) -> Row:
    """Joins a line's spare words to its last cell, as in `I/O Timeout`."""
    return (*cells[: width - 1], " ".join(cells[width - 1 :])) if len(cells) > width else cells


def _names(line: str, model: Row) -> Row:
    """Splits a line as a header if it has a name for each column, and otherwise keeps it whole.

    `Date Time` may name one column, and so may `Flow rate`.
    """
    if spelling(line.split()[0]) or re.search(r"[:=](?: |$)", line):
        return (line,)
    bare = line.lstrip("# ")
    timed = next((index for index, cell in enumerate(model) if " " in cell and spelling(cell)), None)
    is_sentence = re.search(r"(?i)\b(?:in|are|time zone)\b(?![^(\[]*[)\]])", bare)
    for names in (re.split(r" {2,}", bare), [] if is_sentence else _NAME.findall(bare)):
        if timed is not None and len(names) == len(model) + 1:
            names[timed : timed + 2] = [" ".join(names[timed : timed + 2])]
        if len(names) == len(model) and (bare == line or re.match(r"(?i)dat|time|y", bare)):
            return tuple(name.strip('"') for name in names)
    return (line,)
