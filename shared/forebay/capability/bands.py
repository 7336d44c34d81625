"""A plant's band in each step: its own limits, tightened by the dated ones that hold then."""

import math
from dataclasses import dataclass
from zoneinfo import ZoneInfo

import numpy as np

from forebay.arrays import Floats
from forebay.portfolio.limits import LIMIT_KINDS, UPPER_OF, LimitKind
from forebay.portfolio.plant import Plant
from forebay.steps import time_of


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
        self._plant, self._zone, self._own = plant, ZoneInfo(timezone), own_band(plant)
        self._years, self._spans = range(0), np.zeros((0, 4))

    def over(self, steps: range) -> dict[LimitKind, Floats]:
        values = {kind: np.full(len(steps), getattr(self._own, kind), dtype=np.float64) for kind in LIMIT_KINDS}
        for start, stop, number, value in self._during(steps).tolist():
            kind = LIMIT_KINDS[int(number)]
            part = values[kind][max(int(start) - steps.start, 0) : int(stop) - steps.start]
            (np.minimum if kind in UPPER_OF.values() else np.maximum)(part, value, out=part)
        for lower, upper in UPPER_OF.items():
            values[lower] = np.minimum(values[lower], values[upper])
        return values

    def at(self, step: int) -> Band:
        if not self._plant.limits:
            return self._own
        return Band(**{kind: float(values[0]) for kind, values in self.over(range(step, step + 1)).items()})

    def _during(self, steps: range) -> Floats:
        """A row for each time that a limit holds in these steps: its first step, its stop, its kind and its value."""
        years = range(time_of(steps.start).year - 2, time_of(steps.stop).year + 2)
        if years != self._years:
            rows = [
                (span.start, span.stop, LIMIT_KINDS.index(limit.limit), limit.value)
                for limit in self._plant.limits.values()
                for span in limit.spans(self._zone, years)
            ]
            self._years, self._spans = years, np.reshape(rows, (-1, 4))
        return self._spans[(self._spans[:, 0] < steps.stop) & (self._spans[:, 1] > steps.start)]
