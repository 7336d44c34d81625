"""Reads any JSON with dated entries, however deep they lie. What their parents say of them becomes columns too."""

import re
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from forebay.formats.tables.labels import names_label
from forebay.formats.tables.quality import QUALITY
from forebay.formats.tables.table import CURRENCY_KEY, UNIT_KEY, ZONE_KEY, is_stamp, names_time, words

Record = dict[str, Any]
_DEEPEST = 8
_MOST_STATEMENTS = 40


def dated_records(document: Any) -> list[Record]:
    """Joins the lists that lie at the same keys, and returns the longest: a day's prices, not its three blocks."""
    found: dict[tuple[str, ...], list[Record]] = defaultdict(list)
    for path, records in _lists(document, (), {}):
        found[path] += records
    return max(found.values(), key=len, default=[])


def _lists(node: Any, path: tuple[str, ...], about: Record) -> Iterator[tuple[tuple[str, ...], list[Record]]]:
    if len(path) > _DEEPEST or not node:
        return
    if isinstance(node, dict):
        about = dict(list((about | _statements(node)).items())[-_MOST_STATEMENTS:])
        if records := _side_by_side(node):
            yield path, [about | record for record in records]
        for key, child in node.items():
            if isinstance(child, dict | list):
                yield from _lists(_named(child, node.get("columns")), (*path, key), about)
    elif isinstance(node, list):
        if not isinstance(node[0], dict):
            return
        if _is_dated(_flat(node[0])):
            yield path, [about | _flat(entry) for entry in node]
        if _has_lists(node[0]):
            for entry in node:
                yield from _lists(entry, (*path, ""), about)


def _has_lists(entry: Record) -> bool:
    """Tells whether an entry has a list, or a list of entries further down, as under `Period` and then `Points`."""
    return any(value and (isinstance(value, list) or _has_entries(value, _DEEPEST)) for value in entry.values())


def _has_entries(node: Any, depth: int) -> bool:
    if isinstance(node, dict):
        return depth > 0 and any(_has_entries(child, depth - 1) for child in node.values())
    return isinstance(node, list) and bool(node) and isinstance(node[0], dict)


def _flat(entry: Record) -> Record:
    """Returns an entry's plain fields. GeoJSON keeps them under `properties`, and a list of flags becomes one text."""
    fields = entry["properties"] if isinstance(entry.get("properties"), dict) else entry
    return {
        name: " ".join(value) if isinstance(value, list) else value
        for name, value in fields.items()
        if not isinstance(value, dict | list) or (isinstance(value, list) and all(isinstance(v, str) for v in value))
    }


def _is_dated(record: Record) -> bool:
    return any(is_stamp(str(value), named=names_time(name)) for name, value in record.items())


def _statements(node: Record) -> Record:
    """Returns the fields that name the series or its unit, zone or quality, also those under a key like `meta`."""
    inner = [child for key, child in node.items() if isinstance(child, dict) and re.match(r"meta|info|head", key)]
    fields = {name: value for part in (*inner, node) for name, value in part.items() if isinstance(value, str)}
    return {
        name: value
        for name, value in fields.items()
        if names_label(name)
        or re.fullmatch(f"{UNIT_KEY}|{ZONE_KEY}|{CURRENCY_KEY}", words(name))
        or re.search(QUALITY, words(name))
    }


def _side_by_side(node: Record) -> list[Record]:
    """Turns a list of times, with lists of values beside it, into records."""
    lists = {k: v for k, v in node.items() if isinstance(v, list) and v and not isinstance(v[0], dict | list)}
    times = next((values for name, values in lists.items() if _is_dated({name: values[0]})), [])
    columns = {name: values for name, values in lists.items() if len(values) == len(times)}
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True) if len(columns) > 1]


def _named(child: Any, columns: Any) -> Any:
    """Turns rows that are lists into records.

    Their names are under `columns`, or they are pairs of a time and a value.
    """
    if not (isinstance(child, list) and child and isinstance(child[0], list)):
        return child
    names = columns.split(",") if isinstance(columns, str) else columns or ["time", "value"]
    fits = all(isinstance(name, str) for name in names) and len(names) == len(child[0])
    return [dict(zip(names, row, strict=True)) for row in child] if fits else []
