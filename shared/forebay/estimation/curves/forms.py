"""Fits tables to readings with spikes, and chooses among their forms by how well each predicts unseen readings."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.optimize import lsq_linear

from forebay.arrays import Bools, Floats
from forebay.portfolio import Plant

Form = Callable[[Bools], Plant | None]
"""Fits one form of a curve to these rows of the history. It gives the plant with that curve, or None if it cannot."""

LEAST_ROWS = 96
_PARTS, _FOLDS = 12, 4
"""The history is cut into this many parts, and every fourth is held out at a time."""
_WORTH_IT = 0.85
"""A form replaces a simpler one only if its error is under this share of that one's. The share is assumed."""
_SPIKES = 0.05
"""This share of a form's errors, the largest, is not counted, or a few wrong readings would hide all else."""
_PASSES = 8
_RANGE = (0.005, 0.995)
"""A table spans these quantiles of the readings, so that no spike sets its ends."""
_SMOOTHING = 0.5
"""A bend in a table weighs as much as this many readings, which carries it across flows that never occurred."""


@dataclass(frozen=True)
class CurveFit:
    """Says which form of a curve was fitted. The errors are mean absolute ones, on held-out parts of the history."""

    plant: str
    curve: Literal["tailwater", "efficiency"]
    form: str | None
    """This is None if no fit was clearly better than the portfolio's own curve."""
    error: float
    """A tailwater's is in metres, and an efficiency's is a share of the mean power."""
    stated_error: float
    flows_m3s: tuple[float, float]
    """The history had flows in this range."""


def best_form(
    stated: Form, forms: Mapping[str, Form], usable: Bools, misses: Callable[[Plant], Floats], negligible: float
) -> tuple[str | None, Plant | None, float, float]:
    """Returns the best form's name, its fit to all usable rows, its error, and the error of the stated form.

    `forms` go from the simplest up. `misses` gives a plant's error in each row. The name is None if none is worth it.
    """
    fold = (np.cumsum(usable) - 1) * _PARTS // usable.sum() % _FOLDS

    def held_out_error(form: Form) -> float:
        errors = np.zeros(len(usable))
        for held in range(_FOLDS):
            if (plant := form(usable & (fold != held))) is None:
                return np.inf
            errors[fold == held] = np.abs(misses(plant)[fold == held])
        return float(np.sort(errors[usable])[: round((1 - _SPIKES) * usable.sum())].mean())

    name, best, error = None, None, held_out_error(stated)
    stated_error = error
    for other, form in forms.items():
        if error > negligible and (own := held_out_error(form)) < _WORTH_IT * error and (plant := form(usable)):
            name, best, error = other, plant, own
    return name, best, error, stated_error


def knots_over(values: Floats, count: int) -> Floats:
    """Returns evenly spaced points over nearly all of these values, to five figures."""
    low, high = np.quantile(values, _RANGE)
    return np.unique([float(f"{knot:.5g}") for knot in np.linspace(low, high, count)])


def weights_of(values: Floats, knots: Floats) -> Floats:
    """Returns each knot's weight in reading a table at each value. Beyond the table, its edge holds."""
    return np.array([np.interp(values, knots, only) for only in np.eye(len(knots))]).T


def bends(count: int) -> Floats:
    """Returns the rows that measure a table's bends, weighed for `least_errors`."""
    return np.diff(np.eye(count) * np.sqrt(_SMOOTHING), 2, axis=0)


def least_errors(
    columns: Floats, wanted: Floats, kept_small: Floats | None = None, low: Floats | None = None
) -> Floats:
    """Returns the coefficients with the least absolute errors, so that spikes count for little.

    Each row of `kept_small` is one more reading, which should come to 0. No coefficient is under `low`.
    """
    size = np.maximum(np.sqrt((columns**2).mean(axis=0)), 1e-12)
    extra = np.zeros((0, len(size))) if kept_small is None else kept_small
    scaled, weights = columns / size, np.ones(len(wanted))
    for _ in range(_PASSES):
        normal = (scaled.T * weights) @ scaled + (extra / size).T @ (extra / size) + 1e-9 * np.eye(len(size))
        root, right = np.linalg.cholesky(normal), (scaled.T * weights) @ wanted
        bounds = (-np.inf if low is None else low * size, np.inf)
        found = lsq_linear(root.T, np.linalg.solve(root, right), bounds, method="bvls").x
        errors = np.abs(wanted - scaled @ found)
        usual = max(float(np.median(errors)), 1e-12)
        weights = usual / np.maximum(errors, usual)
    return np.asarray(found / size)
