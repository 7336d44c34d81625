"""Holds back a river's reading that leaps far above the last days', until a later one bears it out."""

import numpy as np
from pydantic import BaseModel

from forebay.arrays import Floats
from forebay.forecasting.track import Track
from forebay.steps import STEPS_PER_DAY

_LEAP = 4
"""A reading is held back if it exceeds the last days' highest flow by this assumed factor.

A fall is never held back, because doubting a real one would empty the pond.
"""
_COMPARED_STEPS = STEPS_PER_DAY * 2
_LONGEST_SPIKE_STEPS = 4


class LeapScreen(BaseModel):
    held: dict[int, float] = {}
    """The readings that are held back, by step."""

    def passed(self, measured: Track, first: int, values: Floats) -> tuple[int, Floats]:
        """The values to believe, and the first one's step. They include any that this reading bears out."""
        newest = first if measured.newest is None else min(measured.newest + 1, first)
        highest = np.fmax.reduce(measured.get(range(newest - _COMPARED_STEPS, newest)))
        leaps = values > _LEAP * highest if highest > 0 else np.zeros(len(values), dtype=bool)
        steps, held = first + np.flatnonzero(leaps), self.held
        if not len(steps):
            if held and first + len(values) > min(held):
                self.held = {}
            return first, values
        if len(steps) <= _LONGEST_SPIKE_STEPS and not (held and steps[-1] > max(held)):
            self.held = dict(zip(steps.tolist(), values[leaps].tolist(), strict=True))
            return first, np.where(leaps, np.nan, values)
        self.held = {}
        start = max(min([first, *held]), first - _COMPARED_STEPS)
        return start, np.append([held.get(step, np.nan) for step in range(start, first)], values)
