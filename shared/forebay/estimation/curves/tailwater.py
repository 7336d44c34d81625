"""Fits a plant's tailwater to its readings: a fixed level, a curve by the outflow, or one by the pond below too."""

from typing import Any

import numpy as np
from scipy.linalg import block_diag

from forebay import hydraulics
from forebay.arrays import Bools, Floats
from forebay.estimation.balance import PlantLogs, mean_level_m
from forebay.estimation.curves.forms import (
    LEAST_ROWS,
    CurveFit,
    Form,
    bends,
    best_form,
    knots_over,
    least_errors,
    weights_of,
)
from forebay.portfolio import Plant

_KNOTS = 7
_NEGLIGIBLE_M = 0.005
_LEAST_SWING_M = 0.1
"""The pond below must have moved this far for its effect to be fitted."""
_ALIKE = 2.0
"""The weight that keeps the curves for a low and a high pond below alike in shape, where readings are few."""


def fit_tailwater(plant: Plant, logs: PlantLogs, read_m: Floats) -> tuple[Plant, CurveFit | None]:
    """Returns the plant with its fitted tailwater, and the fit. That is None without a head, or with few readings."""
    log, head = logs[plant.name], plant.head
    outflow_m3s = log.released_m3s
    below_m = mean_level_m(logs[plant.downstream]) if plant.downstream else np.zeros(len(read_m))
    usable = np.isfinite(read_m + below_m) & (outflow_m3s >= 0) & (log.pump_m3s == 0)
    if head is None or usable.sum() < LEAST_ROWS:
        return plant, None

    def having(lowest_m: float, **keys: Any) -> Plant | None:
        changed = head.model_copy(update={"tailwater_m": None, "tailwater_curve": None} | keys)
        return plant.model_copy(update={"head": changed}) if lowest_m < plant.level_min_m else None

    def fixed(rows: Bools) -> Plant | None:
        level_m = round(float(np.median(read_m[rows])), 3)
        return having(level_m, tailwater_m=level_m)

    def by_outflow(rows: Bools) -> Plant | None:
        table = _table(outflow_m3s[rows], read_m[rows], np.ones((rows.sum(), 1)), [[]])
        return having(table[0][-1], tailwater_curve=table) if table else None

    def by_pond_below(rows: Bools) -> Plant | None:
        low_m, high_m = np.quantile(below_m[rows], [0.02, 0.98]).round(2).tolist()
        if high_m - low_m < _LEAST_SWING_M:
            return None
        high = (below_m[rows] - low_m) / (high_m - low_m)
        table = _table(outflow_m3s[rows], read_m[rows], np.column_stack([1 - high, high]), [[low_m], [high_m]])
        return having(table[0][-1], tailwater_curve=table) if table else None

    def misses(fitted: Plant) -> Floats:
        return np.asarray(hydraulics.tailwater_m(fitted, below_m, outflow_m3s) - read_m)

    forms: dict[str, Form] = {"a fixed level": fixed, "a curve by outflow": by_outflow}
    if plant.downstream:
        forms["a curve by outflow and the pond below"] = by_pond_below
    form, fitted, *errors = best_form(lambda _: plant, forms, usable, misses, _NEGLIGIBLE_M)
    flows_m3s = knots_over(outflow_m3s[usable], 2)
    return fitted or plant, CurveFit(plant.name, "tailwater", form, errors[0], errors[1], (flows_m3s[0], flows_m3s[-1]))


def _table(outflow_m3s: Floats, level_m: Floats, shares: Floats, keys: list[list[float]]) -> list[list[float]]:
    """Returns the rows of a curve for each key, none of which falls. `shares` has each curve's part in each reading."""
    knots = knots_over(outflow_m3s, _KNOTS)
    if len(knots) < _KNOTS:
        return []
    # The unknowns are each curve's first level and its rises, so that bounds keep it from falling.
    summed, datum_m = np.tri(_KNOTS), float(np.median(level_m))
    columns = np.hstack([share[:, None] * weights_of(outflow_m3s, knots) @ summed for share in shares.T])
    kept_small = block_diag(*[bends(_KNOTS) @ summed] * len(keys))
    if len(keys) > 1:
        kept_small = np.vstack([kept_small, _ALIKE * np.hstack([bends(_KNOTS) @ summed, -bends(_KNOTS) @ summed])])
    low = np.tile([-np.inf, *np.zeros(_KNOTS - 1)], len(keys))
    levels_m = datum_m + least_errors(columns, level_m - datum_m, kept_small, low).reshape(len(keys), -1).cumsum(axis=1)
    return [
        [*key, flow_m3s, level]
        for key, curve in zip(keys, np.maximum.accumulate(levels_m.round(3), axis=1).tolist(), strict=True)
        for flow_m3s, level in zip(knots.tolist(), curve, strict=True)
    ]
