"""Confines each station to one concave piece of one mode in each period, without integer variables.

The search in `station_search` picks the pieces. One more linear solve then sets the flows within them.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from forebay.arrays import Ints
from forebay.assets.hydro.station_search import best_pieces
from forebay.model.solution import Solution, Solve

if TYPE_CHECKING:
    from forebay.problem.block_inputs import BlockInputs

_SMALL = 1e-7


def enforce(inputs: BlockInputs, solve: Solve, relaxed: Solution, periods: range) -> Solution:
    """Returns a plan that has every station at a real operating point in these periods."""
    near = np.arange(max(periods.start, inputs.grid.elapsed), min(periods.stop, len(inputs.grid)))
    if not len(near):
        return relaxed
    listed = inputs.cascade.stations.points(inputs.layout.station_modes)
    for (_, points, rows), pieces in zip(listed, best_pieces(inputs, relaxed, near), strict=True):
        _confine(inputs, rows, near, *points.pieces[pieces].T)
    solution = solve(None)
    return solve(None) if _confine_to_the_curve(inputs, solution, near) else solution


def _confine(inputs: BlockInputs, rows: slice, periods: Ints, first: Ints, last: Ints) -> None:
    """Leaves a station only the points from `first` to `last` in each of these periods."""
    numbers = np.arange(rows.stop - rows.start)[:, None]
    inputs.data["point.high"][0, rows][:, periods] = (first <= numbers) & (numbers <= last)


def _confine_to_the_curve(inputs: BlockInputs, solution: Solution, near: Ints) -> bool:
    """Leaves only the two points around the flow wherever a plan mixes others, and says whether any did.

    Such a mix lies under the curve. It pays where power is unwanted, but no turbine can run there.
    """
    weights, found = solution["point"].reshape(-1, len(inputs.grid))[:, near], False
    for _, points, rows in inputs.cascade.stations.points(inputs.layout.station_modes):
        used = weights[rows] > _SMALL
        first, last = used.argmax(axis=0), len(used) - 1 - used[::-1].argmax(axis=0)
        if (mixes := last - first > 1).any():
            numbers, flows = np.arange(len(used))[:, None], points.flow_m3s @ weights[rows]
            below = first + ((first < numbers) & (numbers < last) & (points.flow_m3s[:, None] <= flows)).sum(axis=0)
            _confine(inputs, rows, near[mixes], below[mixes], below[mixes] + 1)
            found = True
    return found
