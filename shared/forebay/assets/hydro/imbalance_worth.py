"""What it costs if the portfolio injects more or less than a relaxed plan does, beyond that power's marginal value."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from forebay.arrays import Floats, Ints
from forebay.model.solution import Solution, layer_names

if TYPE_CHECKING:
    from forebay.problem.block_inputs import BlockInputs

_TAKING_OVER = 0.1
"""Another asset is assumed to make up for a MWh at this share of the mean price."""
_RELUCTANCE = 0.25
"""An imbalance counts this share of the mean price more than it costs. Without it, stations leave their position in
every cheap hour, for a slightly better efficiency. From 0.15 to 0.4, a week of two real dams earned the same."""
_FAR = 10.0
"""No change of power is this large, in shares of the portfolio's capacity."""


class ImbalanceWorth:
    """Prices changes of power in the periods `near`. Beyond what may still be traded, a change is an imbalance."""

    def __init__(self, inputs: BlockInputs, relaxed: Solution, near: Ints) -> None:
        data = inputs.data
        injected = (relaxed["sold"] + relaxed.layers("long") - relaxed.layers("short"))[near]
        edges = [(data[f"sold.{end}"][0, near] - injected).clip(-_FAR, _FAR) for end in ("low", "high")]
        revenues = [edge * data["sold.gain"][0, near] for edge in edges]
        reluctance = _RELUCTANCE * inputs.typical_price * inputs.money[near]
        for long, short in zip(layer_names(data, "long"), layer_names(data, "short"), strict=True):
            more, less = (np.minimum(data[f"{layer}.high"][0, near], _FAR) for layer in (long, short))
            edges = [edges[0] - less, *edges, edges[-1] + more]
            gains = less * data[f"{short}.gain"][0, near], more * data[f"{long}.gain"][0, near]
            revenues = [
                revenues[0] + gains[0] - less * reluctance,
                *revenues,
                revenues[-1] + gains[1] - more * reluctance,
            ]
        self._edges = np.column_stack(edges)
        losses = relaxed.worth("energy")[near, None] * self._edges - np.column_stack(revenues)
        self._losses = [loss - np.interp(0, edge, loss) for edge, loss in zip(self._edges, losses, strict=True)]
        self._taking_over = _TAKING_OVER * inputs.typical_price * inputs.money[near]

    def lost(self, t: int, change: Floats, *, with_help: bool) -> Floats:
        """Returns the cost of these changes in one period. `with_help`, another asset may still make up for them."""
        lost = np.interp(change, self._edges[t], self._losses[t])
        return np.asarray(np.minimum(lost, self._taking_over[t] * abs(change)) if with_help else lost)
