"""Changes some of the plants' values in portfolio.yaml, and keeps its comments, order and other keys."""

import json
from collections.abc import Iterator, Mapping, Sequence
from functools import reduce
from operator import getitem
from pathlib import Path
from typing import Any

import yaml

from forebay.formats.cases.portfolio_text import stated_keys
from forebay.formats.cells.content import decode, read_bytes, unfenced
from forebay.formats.yaml_lines import Keys, parse_yaml
from forebay.portfolio import Portfolio
from forebay.portfolio.changes import differences

_DIGITS = 9


def edited_portfolio(path: Path, before: Portfolio, after: Portfolio) -> str:
    """Returns the text of `before`'s file, edited to give `after`. The two may differ only within their plants.

    A changed table takes the place of its file's name. Where the text cannot be edited in place, as when plants share
    an anchor, it is written anew without its comments.
    """
    data = read_bytes(path)
    text, wanted = unfenced(decode(data)).replace("\r\n", "\n"), parse_yaml(data).data
    rows, stated = {plant.name: row for row, plant in enumerate(before.plants)}, stated_keys(after)
    whole = after.model_dump(mode="json")
    changes: dict[Keys, Any] = {}
    for change in differences(before, after):
        keys: Keys = ("plants", rows[change.path[1]], *change.path[2:])
        if isinstance(_at(wanted, keys[:-1]), str):  # a file's name stands for the whole of `curve`
            keys = keys[:-1]
        parents, last = keys[:-1], keys[-1]
        changes[keys] = _at(stated, parents).get(last, _at(whole, keys))
        _at(wanted, parents)[last] = parse_yaml(_spelled(changes[keys]).encode()).data
    try:
        for start, end, new in sorted(_edits(yaml.compose(text, yaml.SafeLoader), changes), reverse=True):
            text = text[:start] + new + text[end:]
        if parse_yaml(text.encode()).data == wanted:
            return text
    except (yaml.YAMLError, KeyError, ValueError):
        pass
    return yaml.dump(wanted, Dumper=_PlainDumper, sort_keys=False, allow_unicode=True)


def _at(tree: Any, keys: Sequence[Any]) -> Any:
    return reduce(getitem, keys, tree)


def _edits(root: Any, changes: Mapping[Keys, Any]) -> Iterator[tuple[int, int, str]]:
    """Yields each span of the text with what takes its place. A new key goes after its mapping's first key."""
    for (*parents, key), value in changes.items():
        node = root
        for parent in parents:
            node = node.value[parent] if isinstance(parent, int) else {k.value: v for k, v in node.value}[parent]
        mark = node.value[min(1, len(node.value) - 1)][0].start_mark
        line_break = "" if getattr(node, "flow_style", False) else "\n" + " " * mark.column
        if old := {k.value: (k, v) for k, v in node.value}.get(key):
            yield old[0].end_mark.index, _end_of(old[1]), f": {_spelled(value, line_break)}"
        else:
            yield mark.index, mark.index, f"{key}: {_spelled(value, line_break)}{line_break or ', '}"


def _end_of(node: Any) -> int:
    """Returns where a value's text ends. A block's own end lies beyond the comments that follow it."""
    if isinstance(node, yaml.ScalarNode) or node.flow_style:
        return int(node.end_mark.index)
    return _end_of(node.value[-1][1] if isinstance(node, yaml.MappingNode) else node.value[-1])


def _spelled(value: Any, line_break: str = "") -> str:
    """Spells a value in YAML's flow style. With a `line_break`, each row of a table has its own line."""
    if isinstance(value, dict):
        return f"{{{', '.join(f'{key}: {_spelled(each, line_break)}' for key, each in value.items())}}}"
    if isinstance(value, list) and line_break and value and isinstance(value[0], list):
        return f"[{','.join(f'{line_break}  {_spelled(row)}' for row in value)}]"
    if isinstance(value, list):
        return f"[{', '.join(_spelled(each, line_break) for each in value)}]"
    if isinstance(value, float):
        return json.dumps(float(f"{value:.{_DIGITS}g}")).removesuffix(".0")
    return json.dumps(value, ensure_ascii=False)


class _PlainDumper(yaml.SafeDumper):
    """Writes numbers without quotes, which they do not need, as Forebay reads every scalar as text."""

    yaml_implicit_resolvers = {  # noqa: RUF012
        first: [(tag, pattern) for tag, pattern in resolvers if tag.endswith(":null")]
        for first, resolvers in yaml.SafeDumper.yaml_implicit_resolvers.items()
    }
