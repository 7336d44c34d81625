"""Reads a small YAML file as a model, in the way that portfolio.yaml is read."""

from pathlib import Path

from forebay.errors import InputError
from forebay.formats.cells.content import read_bytes
from forebay.formats.errors import naming
from forebay.formats.schema_faults import M, validated
from forebay.formats.yaml_lines import parse_yaml

_MAX_BYTES = 2_000_000


def load_model(path: Path, model: type[M]) -> M:
    """Returns the file as the model, or names every fault with its line.

    Where the model takes any value, a scalar stays text.
    """
    with naming(str(path)):
        document = parse_yaml(read_bytes(path, _MAX_BYTES))
        found = validated(model, document.data, document)
        if found is None or document.faults:
            raise InputError("\n".join(f"line {line}: {text}" for line, text in sorted(document.faults)))
        return found
