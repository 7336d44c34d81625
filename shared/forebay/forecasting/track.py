"""A moving window of quarter-hour values, each with the time it became known."""

import numpy as np
from pydantic import BaseModel, Field

from forebay.arrays import Floats, StoredFloats
from forebay.steps import STEPS_PER_DAY

_SPARE_STEPS = STEPS_PER_DAY
_AHEAD_STEPS = STEPS_PER_DAY * 16


class Track(BaseModel):
    first: int
    """Nothing before this step is kept."""
    values: StoredFloats = Field(default_factory=lambda: np.zeros(0))
    known_s: StoredFloats = Field(default_factory=lambda: np.zeros(0))
    newest: int | None = None
    """The latest step that has a value."""

    def put(self, first: int, values: Floats, known_s: float, now: int) -> list[int]:
        """Keep each value unless it is NaN, or a later one is known. Returns the steps that changed."""
        values = values[max(self.first - first, 0) : max(now + _AHEAD_STEPS - first, 0)]
        start = max(first - self.first, 0)
        if not len(values):
            return []
        if (short := start + len(values) - len(self.values)) > 0:
            self.values = np.append(self.values, np.full(short + _SPARE_STEPS, np.nan))
            self.known_s = np.append(self.known_s, np.full(short + _SPARE_STEPS, -np.inf))
        held, held_s = self.values[start : start + len(values)], self.known_s[start : start + len(values)]
        wins = (known_s > held_s) & ~np.isnan(values)
        changed: list[int] = (np.flatnonzero(wins & (held != values)) + self.first + start).tolist()
        held[wins], held_s[wins] = values[wins], known_s
        if changed:
            self.newest = max(changed[-1], self.newest or changed[-1])
        return changed

    def get(self, steps: range) -> Floats:
        """Returns the values in these steps, with NaN where nothing is known."""
        found, start = np.full(len(steps), np.nan), steps.start - self.first
        part = self.values[max(start, 0) : max(start + len(steps), 0)]
        found[max(-start, 0) :][: len(part)] = part
        return found

    def at(self, step: int) -> tuple[float, float]:
        """A step's value, and when it became known."""
        if 0 <= (k := step - self.first) < len(self.values):
            return float(self.values[k]), float(self.known_s[k])
        return np.nan, -np.inf

    def forget_before(self, step: int) -> None:
        if (old := step - self.first) > 0:
            self.first, self.values, self.known_s = step, self.values[old:].copy(), self.known_s[old:].copy()


def fill(values: Floats, otherwise: Floats) -> Floats:
    return np.where(np.isnan(values), otherwise, values)
