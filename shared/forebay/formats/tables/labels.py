"""Finds the columns that tell a table's series apart, as when it has a row for each zone, plant or tag."""

import re
from collections import defaultdict

from forebay.formats.cells.content import fold
from forebay.formats.cells.numbers import is_blank, is_number
from forebay.formats.errors import quoted
from forebay.formats.tables.table import TextTable, words

_ALWAYS = (
    r"^(?:area|price area|zone|bidding zone|region|perimetre|production type|station|sequence|tender number|currency)$"
)
_IF_TEXT = (
    r"^(?:(?:delivery|market|map|bid|bidding) ?(?:area|zone)?|tag|var|variable|param|parameter|sensor|signal"
    r"|channel|item|point|series|plant|facility|asset|generator|turbine|meter|site|gauge|station|stations"
    r"|location|country|node|monitoring location|anlage|kraftwerk|messstelle|centrale|forecast type|duid|name)"
    r" ?(?:name|code|id|no|nr|number|nummer)?(?: eng)?$"
)
_IDS = r"^(?:code .*|.*\b(?:id|code)|time ?series .*)$"
_SAMPLE = 200
_ONE_SERIES_SHARE = 0.9
"""A clock change repeats a few times in any table. With fewer distinct times than this share, there are more series."""
_LEAST_GAIN = 1.1
"""A column labels series only if it tells this many times as many rows apart."""


def names_label(name: str) -> bool:
    return any(re.search(pattern, words(name)) for pattern in (_ALWAYS, _IF_TEXT, _IDS))


def is_text(table: TextTable, column: int) -> bool:
    """Tells whether a column has words and no numbers, going by cells from all over the table."""
    cells = {row[column] for row in table.rows[:: max(len(table.rows) // _SAMPLE, 1)]}
    return not any(map(is_number, cells)) and not all(map(is_blank, cells))


def label_columns(table: TextTable, free: list[int], times: list[int], units: list[int]) -> tuple[list[int], list[str]]:
    """Returns the free columns that label series, and notes.

    A label is named like one, or is a column without which one time would have several rows. The notes name the columns
    of text that vary within a series, in case they should have been labels.
    """
    texts = [index for index in free if is_text(table, index)]
    coded = [index for index in table.find(_IF_TEXT) if index in free and (index in texts or _is_code(table, index))]
    labels = sorted({*(index for index in table.find(_ALWAYS) if index in free), *coded, *units})
    others = [index for index in free if index not in labels and (index in texts or names_label(table.names[index]))]
    varying = {index: cells for index in others if 1 < len(set(cells := table.column(index))) <= len(cells) / 2}
    if not varying:
        return labels, []
    minutes = [[re.sub(r"(:\d\d):[\d.,]+", r"\1", cell) for cell in table.column(index)] for index in times]
    keys = list(zip(*minutes, *map(table.column, labels), strict=True))
    while varying and (distinct := len(set(keys))) < _ONE_SERIES_SHARE * len(keys):
        counts = {index: len(set(zip(keys, cells, strict=True))) for index, cells in varying.items()}
        best = max(counts, key=lambda index: counts[index])
        if counts[best] < _LEAST_GAIN * distinct:
            break
        labels.append(best)
        keys = list(zip(keys, varying.pop(best), strict=True))
    groups = list(zip(*map(table.column, labels), strict=True)) if labels else [()] * len(keys)
    mixed = [i for i in varying if i in texts and len(set(zip(groups, varying[i], strict=True))) > len(set(groups))]
    return sorted(labels), [_mixed(table.names[index], varying[index]) for index in mixed]


def _is_code(table: TextTable, column: int) -> bool:
    """Tells whether a column's numbers are codes.

    A number under `Plant` may be its output; one under `Plant ID` is not.
    """
    return bool(
        re.search(r"(?:code|id|no|nr|number|nummer)$|^(?:series|tag|param|parameter)$", words(table.names[column]))
    )


def _mixed(name: str, cells: list[str]) -> str:
    some = ", ".join(map(quoted, list(filter(None, dict.fromkeys(cells)))[:4]))
    return f"the rows are read as one series, whatever {quoted(name)} says: {some}"


def parts(table: TextTable, labels: list[int]) -> dict[tuple[str, ...], TextTable]:
    """Splits a table into the rows of each series, keyed by the series' labels."""
    columns = [_label_cells(table, index) for index in labels]
    if all(len(set(cells) - {""}) < 2 and not is_auction(cells) for cells in columns):
        return {tuple(max(cells) for cells in columns): table}
    fixed = [max(cells) if len(set(cells) - {""}) < 2 and not is_auction(cells) else None for cells in columns]
    rows = defaultdict(list)
    for row, texts in enumerate(zip(*columns, strict=True)):
        rows[texts].append(row)
    merged: dict[tuple[str, ...], list[int]] = defaultdict(list)
    for texts, group in rows.items():
        merged[tuple(only or text for only, text in zip(fixed, texts, strict=True))] += group
    return {texts: table.only(sorted(group)) for texts, group in merged.items()}


def _label_cells(table: TextTable, index: int) -> list[str]:
    """Returns a column's labels, each in one spelling. A day's first auction gets an empty label."""
    cells, name = table.column(index), words(table.names[index])
    if name in ("sequence", "tender number"):
        numbers = {cell: int(match[0]) if (match := re.search(r"\d{1,9}", cell)) else 1 for cell in set(cells)}
        labels = {cell: "" if number == 1 else f"{name.split()[0]} {number}" for cell, number in numbers.items()}
    else:
        spellings: dict[str, str] = {}
        labels = {cell: spellings.setdefault(fold(cell), cell) for cell in dict.fromkeys(cells)}
    return [labels[cell] for cell in cells]


def is_auction(texts: list[str] | tuple[str, ...]) -> bool:
    return any(text.startswith(("sequence ", "tender ")) for text in set(texts))
