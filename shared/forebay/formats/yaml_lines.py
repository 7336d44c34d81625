"""Reads YAML with the line of each key. Scalars stay text, so that `NO`, `010` and `1:30` mean what the schema says."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import yaml

from forebay.errors import InputError
from forebay.formats.cells.content import decode, marked_encoding, unfenced

Keys = tuple[str | int, ...]
_MAX_NODES = 200_000
_NULLS = ("", "~", "null", "Null", "NULL")


@dataclass
class Document:
    """This is a YAML file's data. `faults` are those that did not stop the reading, each with its line."""

    data: Any = None
    lines: dict[Keys, int] = field(default_factory=dict)
    faults: list[tuple[int, str]] = field(default_factory=list)

    def locate(self, keys: Sequence[str | int]) -> Keys:
        """Returns as much of this path of keys as the document has."""
        found: Keys = ()
        for key in keys:
            if (*found, key) in self.lines:
                found = (*found, key)
        return found

    def line(self, keys: Sequence[str | int]) -> int:
        return self.lines.get(self.locate(keys), 1)


def parse_yaml(data: bytes) -> Document:
    text = unicodedata.normalize("NFC", unfenced(decode(data))).replace("\xa0", " ")
    if tab := re.search(r"(?m)^ *\t[ \t]*[^\s#]", text):
        raise InputError(f"line {text.count(chr(10), 0, tab.start()) + 1}: indented with a tab; YAML needs spaces")
    builder = _Builder(guessed=not marked_encoding(data) and "\ufffd" in data.decode("utf-8", "replace"))
    try:
        node = yaml.compose(text, yaml.SafeLoader)
        builder.document.data = None if node is None else builder.build(node, ())
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        context = f", {error.context} from line {error.context_mark.line + 1}" if error.context_mark else ""
        raise InputError(f"line {line}: not valid YAML: {error.problem}{context}") from None
    except yaml.YAMLError as error:
        raise InputError(f"not valid YAML: {str(error).splitlines()[0]}") from None
    except RecursionError:
        raise InputError("the YAML is nested too deeply") from None
    return builder.document


class _Builder:
    def __init__(self, *, guessed: bool) -> None:
        self.document = Document()
        self._guessed, self._nodes = guessed, 0

    def build(self, node: yaml.Node, keys: Keys) -> Any:
        self._nodes += 1
        if self._nodes > _MAX_NODES:
            raise InputError(f"the YAML is too large: the limit is {_MAX_NODES:,} values, with aliases expanded")
        self.document.lines.setdefault(keys, node.start_mark.line + 1)
        if isinstance(node, yaml.SequenceNode):
            return [self.build(item, (*keys, index)) for index, item in enumerate(node.value)]
        if isinstance(node, yaml.ScalarNode):
            return None if node.style is None and node.value in _NULLS else self._text(node)
        return self._mapping(node, keys)

    def _text(self, node: yaml.ScalarNode) -> str:
        """Returns a scalar's text.

        If the encoding was only guessed to be cp1252, the text must at least look Western.
        """
        foreign = [letter for letter in node.value if not letter.isascii()] if self._guessed else []
        if foreign and (not all("À" <= x <= "ž" or x == "€" for x in foreign) or re.search(r"[^ -~]{3}", node.value)):
            self.document.faults.append((node.start_mark.line + 1, "the text's encoding is unknown; save it as UTF-8"))
        return str(node.value)

    def _mapping(self, node: yaml.Node, keys: Keys) -> dict[str, Any]:
        own: dict[str, Any] = {}
        merged: dict[str, Any] = {}
        for key_node, value_node in node.value:
            key, line = key_node.value, key_node.start_mark.line + 1
            if not isinstance(key, str):
                raise InputError(f"line {line}: a key must be a word")
            if key == "<<":
                for source in value_node.value if isinstance(value_node, yaml.SequenceNode) else [value_node]:
                    if not isinstance(source, yaml.MappingNode):
                        raise InputError(f"line {line}: << needs keys to merge")
                    merged = self.build(source, keys) | merged
            elif key in own:
                first = self.document.lines[*keys, key]
                self.document.faults.append((line, f"duplicate key {key!r}: it is already given on line {first}"))
            else:
                self.document.lines[*keys, key] = line
                own[key] = self.build(value_node, (*keys, key))
        return merged | own
