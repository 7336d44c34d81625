"""Reads values between the rows of a table."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from forebay.arrays import Floats
from forebay.portfolio.tables import Rows, curves_of

Quantity = Any  # a float, or an array of them


def along(x: Quantity, xs: Sequence[float] | Floats, ys: Sequence[float] | Floats) -> Quantity:
    """Interpolate a table, continuing its first and last slopes beyond it."""
    below = np.minimum(x - xs[0], 0) * (ys[1] - ys[0]) / (xs[1] - xs[0])
    above = np.maximum(x - xs[-1], 0) * (ys[-1] - ys[-2]) / (xs[-1] - xs[-2])
    return np.interp(x, xs, ys) + below + above


def between_curves(rows: Rows, key: Quantity, x: Quantity, *, continued: bool = False) -> Quantity:
    """Interpolates rows of [x, y], or of [key, x, y]: along each key's curve, and then between the curves.

    Beyond the table its edge holds. With `continued`, its last slopes go on instead.
    """

    def read(at: Quantity, xs: Floats, ys: Floats) -> Quantity:
        return along(at, xs, ys) if continued and len(xs) > 1 else np.interp(at, xs, ys)

    keys, curves = _as_arrays(tuple(map(tuple, rows)))
    values = [read(x, *curve) for curve in curves]
    if len(values) == 1:
        return values[0]
    return sum(read(key, keys, only) * value for only, value in zip(np.eye(len(keys)), values, strict=True))


@lru_cache(maxsize=1024)
def _as_arrays(rows: Rows) -> tuple[Floats, list[Floats]]:
    curves = curves_of(rows)
    return np.array(list(curves)), [np.array(curve).T.copy() for curve in curves.values()]
