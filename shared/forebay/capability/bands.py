"""A plant's band in each step: its own limits, tightened by the dated ones that hold then."""

import math
from dataclasses import dataclass

import numpy as np

from forebay.arrays import Floats
from forebay.capability.dated_limits import Tightening
from forebay.portfolio.limits import LIMIT_KINDS, UPPER_OF, LimitKind
from forebay.portfolio.plant import Plant


@dataclass(frozen=True)
class Band:
    """A plant's limits in one step. `flow_max_m3s` is infinite where only the machines limit the flow."""

    level_min_m: float
    level_max_m: float
    flow_min_m3s: float
    flow_max_m3s: float
    spill_min_m3s: float


def own_band(plant: Plant) -> Band:
    return Band(plant.level_min_m, plant.level_max_m, plant.flow_min_m3s, math.inf, plant.spill_min_m3s)


class Bands:
    """A plant's limits through time. Where a lower and an upper limit cross, the upper one holds."""

    def __init__(self, plant: Plant, timezone: str) -> None:
        self._plant, self._own = plant, own_band(plant)
        own = {kind: getattr(self._own, kind) for kind in LIMIT_KINDS}
        self._tightening = Tightening(own, list(plant.limits.values()), timezone)

    def over(self, steps: range) -> dict[LimitKind, Floats]:
        values = self._tightening.over(steps)
        for lower, upper in UPPER_OF.items():
            values[lower] = np.minimum(values[lower], values[upper])
        return values

    def at(self, step: int) -> Band:
        if not self._plant.limits:
            return self._own
        return Band(**{kind: float(values[0]) for kind, values in self.over(range(step, step + 1)).items()})
