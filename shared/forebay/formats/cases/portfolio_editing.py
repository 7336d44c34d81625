"""Changes some of the plants' values in portfolio.yaml, and keeps its comments, order and other keys."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import yaml

from forebay.formats.cells.content import decode, read_bytes, unfenced
from forebay.formats.yaml_lines import parse_yaml
from forebay.portfolio import Portfolio
from forebay.portfolio.changes import differences

_DIGITS = 9


def edited_portfolio(path: Path, before: Portfolio, after: Portfolio) -> str:
    """Returns the text of `before`'s file, edited to give `after`. The two may differ only in their plants' numbers.

    Where the text cannot be edited in place, as when plants share an anchor, it is written anew without its comments.
    """
    data = read_bytes(path)
    text, wanted = unfenced(decode(data)).replace("\r\n", "\n"), parse_yaml(data).data
    rows = {plant.name: row for row, plant in enumerate(before.plants)}
    changes = [(("plants", rows[c.path[1]], *c.path[2:]), _spelled(c.after)) for c in differences(before, after)]
    for keys, value in changes:
        branch = wanted
        for key in keys[:-1]:
            branch = branch[key]
        branch[keys[-1]] = parse_yaml(value.encode()).data
    try:
        for start, end, new in sorted(_edits(yaml.compose(text, yaml.SafeLoader), changes), reverse=True):
            text = text[:start] + new + text[end:]
        if parse_yaml(text.encode()).data == wanted:
            return text
    except (yaml.YAMLError, KeyError, ValueError):
        pass
    return yaml.dump(wanted, Dumper=_PlainDumper, sort_keys=False, allow_unicode=True)


def _edits(root: Any, changes: list[tuple[tuple[Any, ...], str]]) -> Iterator[tuple[int, int, str]]:
    """Yields each span of the text with what takes its place. A new key goes after its mapping's first key."""
    for (*parents, key), value in changes:
        node = root
        for parent in parents:
            node = node.value[parent] if isinstance(parent, int) else {k.value: v for k, v in node.value}[parent]
        if old := {k.value: v for k, v in node.value}.get(key):
            yield old.start_mark.index, old.end_mark.index, value
        else:
            mark = node.value[min(1, len(node.value) - 1)][0].start_mark
            gap = ", " if getattr(node, "flow_style", False) else "\n" + " " * mark.column
            yield mark.index, mark.index, f"{key}: {value}{gap}"


def _spelled(value: Any) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_spelled, value))}]"
    return json.dumps(float(f"{value:.{_DIGITS}g}")).removesuffix(".0")


class _PlainDumper(yaml.SafeDumper):
    """Writes numbers without quotes, which they do not need, as Forebay reads every scalar as text."""

    yaml_implicit_resolvers = {  # noqa: RUF012
        first: [(tag, pattern) for tag, pattern in resolvers if tag.endswith(":null")]
        for first, resolvers in yaml.SafeDumper.yaml_implicit_resolvers.items()
    }
