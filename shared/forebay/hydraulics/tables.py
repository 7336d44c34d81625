"""Reads values between the rows of a table."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from forebay.portfolio.tables import Rows, curves_of

Quantity = Any  # a float, or an array of them


def along(x: Quantity, xs: Sequence[float], ys: Sequence[float]) -> Quantity:
    """Interpolate a table, continuing its first and last slopes beyond it."""
    below = np.minimum(x - xs[0], 0) * (ys[1] - ys[0]) / (xs[1] - xs[0])
    above = np.maximum(x - xs[-1], 0) * (ys[-1] - ys[-2]) / (xs[-1] - xs[-2])
    return np.interp(x, xs, ys) + below + above


def between_curves(rows: Rows, key: Quantity, x: Quantity, *, continued: bool = False) -> Quantity:
    """Interpolates rows of [x, y], or of [key, x, y]: along each key's curve, and then between the curves.

    Beyond the table its edge holds. With `continued`, its last slopes go on instead.
    """

    def read(at: Quantity, xs: Sequence[float], ys: Sequence[float]) -> Quantity:
        return along(at, xs, ys) if continued and len(xs) > 1 else np.interp(at, xs, ys)

    curves = curves_of(rows)
    values = [read(x, *zip(*curve, strict=True)) for curve in curves.values()]
    if len(values) == 1:
        return values[0]
    weights = (read(key, list(curves), only) for only in np.eye(len(curves)).tolist())
    return sum(weight * value for weight, value in zip(weights, values, strict=True))
