"""Puts the rows of a file in the place of each table that portfolio.yaml gives by a file's name.

The portfolio then holds the rows themselves, so a stored run, an amendment or a saved case needs no such file.
"""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter, ValidationError

from forebay.errors import InputError
from forebay.formats.curve_files import CurveFile, CurveForm, read_curve
from forebay.formats.errors import refuse
from forebay.formats.yaml_lines import Keys
from forebay.portfolio import tables
from forebay.portfolio.file_options import FileOptions

Rows = list[list[float]]


@dataclass(frozen=True)
class _Kind:
    form: CurveForm
    rows: Callable[[CurveFile, float], Rows]
    """Checks what was read and returns the key's rows. It is also given the largest flow of the plant or unit."""
    stand_in: Any
    """This takes the place of a table that cannot be read, so that its absence is not a fault of its own."""


@dataclass(frozen=True)
class TableFile:
    """This is a key of portfolio.yaml that names a file. `FILE#SHEET` names one sheet of a workbook."""

    keys: Keys
    name: str
    sheet: str
    _kind: _Kind
    _parent: dict[str, Any]
    _flow_max_m3s: float

    def fill(self, folder: Path, options: FileOptions) -> list[str]:
        """Replaces the file's name with its rows, and returns the notes on it."""
        options = options.model_copy(update={"sheet": self.sheet}) if self.sheet else options
        found = read_curve(folder / self.name, self._kind.form, options)
        self._parent[str(self.keys[-1])] = self._kind.rows(found, self._flow_max_m3s)
        return found.notes

    def leave_out(self) -> None:
        self._parent[str(self.keys[-1])] = self._kind.stand_in


def table_files(plant: dict[str, Any]) -> Iterator[TableFile]:
    """Yields the tables that one plant of portfolio.yaml gives as files. Their keys start below the plant."""
    if isinstance(plant.get("curve"), str):
        plant["curve"] = {"table": plant["curve"]}
    holders: list[tuple[Keys, Any, dict[str, Any], dict[str, _Kind]]] = [
        ((), plant, plant, {"power_curve": _POWER, "flow_max_by_level": _FLOW_LIMIT}),
        (("curve",), plant.get("curve"), plant, {"table": _VOLUME}),
        (("head",), plant.get("head"), plant, {"efficiency": _PLANT_EFFICIENCY, "tailwater_curve": _TAILWATER}),
    ]
    for index, unit in enumerate(plant["units"] if isinstance(plant.get("units"), list) else []):
        holders.append((("units", index), unit, unit, {"power_curve": _POWER, "efficiency": _UNIT_EFFICIENCY}))
    for keys, parent, machine, kinds in holders:
        for key, kind in kinds.items() if isinstance(parent, dict) else ():
            if isinstance(text := parent.get(key), str) and re.search(r"\.[A-Za-z]{2,}", text):
                name, *sheet = re.split(r"(?i)(?:(?<=\.xls)|(?<=\.xls[xm]))#", text, maxsplit=1)
                yield TableFile((*keys, key), name, "".join(sheet), kind, parent, _largest_flow(machine))


def _largest_flow(machine: dict[str, Any]) -> float:
    """Returns flow_max_m3s, or 1 where that is faulty, which the schema then says."""
    try:
        flow_m3s = float(machine["flow_max_m3s"])
    except (KeyError, TypeError, ValueError):
        return 1
    return flow_m3s if 0 < flow_m3s < float("inf") else 1


def _checked(schema: Any, found: CurveFile, rows: Rows) -> Rows:
    """Holds rows to a table's schema, and names a bad one by its place in the file."""
    try:
        TypeAdapter(schema).validate_python(rows)
    except ValidationError as error:
        reason = error.errors()[0]["msg"].removeprefix("Value error, ")
        raise InputError(re.sub(r"^row (\d+)", lambda row: found.places[int(row[1]) - 1], reason)) from None
    return rows


def _volumes(found: CurveFile, _: float) -> Rows:
    flat = [k for k, (lower, upper) in enumerate(pairwise(found.rows), 1) if upper[1] <= lower[1]]
    refuse(flat, lambda k: f"{found.places[k]}: the volume must rise with the level")
    return found.rows


def _unit_efficiencies(found: CurveFile, flow_max_m3s: float) -> Rows:
    per_unit = flow_max_m3s if found.along == "share" else 1
    return _checked(tables.EfficiencyTable, found, [[*head, x * per_unit, value] for *head, x, value in found.rows])


def _plant_efficiencies(found: CurveFile, flow_max_m3s: float) -> Rows:
    """Returns rows by share of the largest flow. A row of no efficiency at no flow says nothing, and is dropped."""
    if len(found.rows[0]) > 2:
        raise InputError("a table by head is a hill chart: list the plant's units, and give it as a unit's efficiency")
    idle = [k for k, (x, efficiency) in enumerate(found.rows) if x and not efficiency]
    refuse(idle, lambda k: f"{found.places[k]}: the efficiency must be above 0; a least flow goes under units")
    per_share = 1 if found.along == "share" else flow_max_m3s
    return [[x / per_share, efficiency] for x, efficiency in found.rows if efficiency]


def _by(schema: Any) -> Callable[[CurveFile, float], Rows]:
    return lambda found, _: _checked(schema, found, found.rows)


_EFFICIENCY = CurveForm(("flow", "share"), ("efficiency",), between="head")
_VOLUME = _Kind(CurveForm(("level",), ("volume",)), _volumes, [[-9000, 0], [9000, 1e14]])
_POWER = _Kind(CurveForm(("flow",), ("power",)), _by(tables.PowerCurve), None)
_FLOW_LIMIT = _Kind(CurveForm(("level",), ("flow",)), _by(tables.FlowLimitTable), None)
_PLANT_EFFICIENCY = _Kind(_EFFICIENCY, _plant_efficiencies, 0.9)
_UNIT_EFFICIENCY = _Kind(_EFFICIENCY, _unit_efficiencies, None)
_TAILWATER = _Kind(
    CurveForm(("flow",), ("tailwater", "level"), between="pond below"),
    _by(tables.TailwaterTable),
    [[0, -9000], [1, -9000]],
)
