"""The tables of a station in portfolio.yaml, each a list of rows, with the checks that name a bad row."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Annotated

from pydantic import AfterValidator, Field

from forebay.portfolio.base import NonNegative

MAX_ROWS = 2000
Rows = Sequence[Sequence[float]]


def curves_of(rows: Rows) -> dict[float, list[tuple[float, float]]]:
    """Splits a table into its curves, by the first of three columns. A table of two columns is one curve, under 0."""
    curves: dict[float, list[tuple[float, float]]] = {}
    for *key, x, y in rows:
        curves.setdefault(key[0] if key else 0, []).append((x, y))
    return dict(sorted(curves.items()))


def _check_curves(rows: Rows, forms: str, rising: str) -> None:
    """Refuses a table whose rows differ in length, or whose last column but one does not rise along a curve."""
    last: dict[tuple[float, ...], float] = {}
    for number, row in enumerate(rows, 1):
        if len(row) not in (2, 3) or len(row) != len(rows[0]):
            raise ValueError(f"row {number}: give {forms}")
        *key, x, _ = row
        if x <= last.get(tuple(key), -float("inf")):
            raise ValueError(f"row {number}: the {rising} must rise from row to row")
        last[tuple(key)] = x


def _power_curve(rows: list[tuple[float, float]]) -> list[tuple[float, float]]:
    _check_curves(rows, "rows of [m³/s, MW]", "flow")
    if rows[0][0] == 0 and rows[0][1] > 0:
        raise ValueError("row 1: the power must be 0 at a flow of 0")
    if not any(mw for _, mw in rows):
        raise ValueError("no row gives any power")
    return rows


def _efficiency_table(rows: list[list[float]]) -> list[list[float]]:
    _check_curves(rows, "rows of [m³/s, efficiency], or all of [head_m, m³/s, efficiency]", "flow")
    for number, row in enumerate(rows, 1):
        if min(row) < 0 or row[-1] > 1:
            raise ValueError(f"row {number}: an efficiency lies from 0 to 1, and no head or flow is negative")
    if not any(row[-1] for row in rows):
        raise ValueError("no row has an efficiency above 0")
    return rows


def _tailwater_table(rows: list[list[float]]) -> list[list[float]]:
    _check_curves(rows, "rows of [m³/s, level_m], or all of [pond_below_m, m³/s, level_m]", "outflow")
    last: dict[tuple[float, ...], float] = {}
    for number, (*key, outflow_m3s, level_m) in enumerate(rows, 1):
        if outflow_m3s < 0:
            raise ValueError(f"row {number}: the outflow must be 0 or more")
        if level_m < last.get(tuple(key), level_m):
            raise ValueError(f"row {number}: the tailwater cannot fall as the outflow rises")
        last[tuple(key)] = level_m
    return rows


def _flow_limit_table(rows: list[tuple[float, float]]) -> list[tuple[float, float]]:
    _check_curves(rows, "rows of [level_m, m³/s]", "level")
    if not any(m3s for _, m3s in rows):
        raise ValueError("no row lets any water through")
    return rows


def _zones(rows: list[tuple[float, float]]) -> list[tuple[float, float]]:
    for number, (start, end) in enumerate(rows, 1):
        if start >= end:
            raise ValueError(f"row {number}: a zone is [from, to], the lower flow first")
    for first, second in pairwise(sorted(rows)):
        if second[0] < first[1]:
            raise ValueError(f"row {rows.index(second) + 1}: it overlaps the zone from {first[0]:g} to {first[1]:g}")
    return rows


PowerCurve = Annotated[
    list[tuple[NonNegative, NonNegative]], Field(min_length=2, max_length=MAX_ROWS), AfterValidator(_power_curve)
]
EfficiencyTable = Annotated[
    list[list[float]], Field(min_length=1, max_length=MAX_ROWS), AfterValidator(_efficiency_table)
]
TailwaterTable = Annotated[
    list[list[float]], Field(min_length=2, max_length=MAX_ROWS), AfterValidator(_tailwater_table)
]
FlowLimitTable = Annotated[
    list[tuple[float, NonNegative]], Field(min_length=2, max_length=MAX_ROWS), AfterValidator(_flow_limit_table)
]
Zones = Annotated[list[tuple[NonNegative, NonNegative]], Field(max_length=4), AfterValidator(_zones)]
