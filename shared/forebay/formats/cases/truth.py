"""Reads truth.yaml, and checks it against its case."""

from collections.abc import Collection, Sequence
from pathlib import Path

from forebay.errors import InputError
from forebay.formats.cells.content import read_bytes
from forebay.formats.schema_faults import add_fault, suggestion, validated
from forebay.formats.yaml_lines import parse_yaml
from forebay.portfolio.truth import Reality

_MAX_BYTES = 2_000_000
_MAY_BE_BLANK = ("plants", "gauges", "sensors")


def read_reality(path: Path, plants: Sequence[str], series: Collection[str]) -> Reality:
    """Reads truth.yaml, and refuses a name that the case lacks.

    A misspelt name would leave the river as the portfolio has it, and the test that was meant would not be made.
    """
    document = parse_yaml(read_bytes(path, _MAX_BYTES))
    data = {} if document.data is None else document.data
    if isinstance(data, dict):
        data = {key: value for key, value in data.items() if value is not None or key not in _MAY_BE_BLANK}
    reality = validated(Reality, data, document)
    inflows = [name for name in series if name.startswith("inflow.")]
    for name in reality.plants if reality else ():
        if name not in plants:
            add_fault(document, ("plants", name), f"unknown plant{suggestion(name, plants)}")
    for name in reality.gauges if reality else ():
        if name not in inflows:
            add_fault(document, ("gauges", name), f"the case has no such inflow series{suggestion(name, inflows)}")
    for i, sensor in enumerate(reality.sensors if reality else ()):
        if sensor.plant not in plants:
            add_fault(document, ("sensors", i, "plant"), f"unknown plant{suggestion(sensor.plant, plants)}")
    if reality is None or document.faults:
        raise InputError("\n".join(f"line {line}: {text}" for line, text in sorted(document.faults)))
    return reality
