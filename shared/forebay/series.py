"""A time series: values that each cover an interval."""

from dataclasses import dataclass

import numpy as np

from forebay.arrays import Floats, Ints
from forebay.steps import STEP_S


@dataclass(frozen=True, eq=False)
class Series:
    """Finite values on sorted intervals that do not overlap, in Unix seconds. Time between intervals is missing."""

    start_s: Ints
    end_s: Ints
    values: Floats

    @classmethod
    def regular(cls, first_s: int, interval_s: int, values: Floats) -> "Series":
        start_s = first_s + interval_s * np.arange(len(values), dtype=np.int64)
        return cls(start_s, start_s + interval_s, np.asarray(values, dtype=np.float64))

    def __len__(self) -> int:
        return len(self.values)

    def between(self, start_s: int, end_s: int) -> "Series":
        """The intervals that overlap this span."""
        part = slice(np.searchsorted(self.end_s, start_s, "right"), np.searchsorted(self.start_s, end_s, "left"))
        return Series(self.start_s[part], self.end_s[part], self.values[part])

    def on_steps(self, steps: range) -> Floats:
        """The time-weighted mean in each step; NaN where a step is not wholly covered."""
        edges = np.arange(steps.start, steps.stop + 1, dtype=np.int64) * STEP_S
        near = self.between(int(edges[0]), int(edges[-1]))
        if not len(near):
            return np.full(len(steps), np.nan)
        cuts = np.unique(np.concatenate([edges, near.start_s, near.end_s]).clip(edges[0], edges[-1]))
        source = np.searchsorted(near.start_s, cuts[:-1], "right") - 1
        covered = (source >= 0) & (cuts[:-1] < near.end_s[source])
        parts = np.where(covered, near.values[source], np.nan) * (np.diff(cuts) / STEP_S)
        return np.bincount((cuts[:-1] - edges[0]) // STEP_S, parts, len(steps)).astype(np.float64)

    def samples(self, step: int) -> Floats:
        """Evenly spaced values over a step, as many as keep each value's share of the time."""
        near = self.between(step * STEP_S, (step + 1) * STEP_S)
        seconds = near.end_s.clip(max=(step + 1) * STEP_S) - near.start_s.clip(min=step * STEP_S)
        return np.repeat(near.values, seconds // np.gcd.reduce(seconds)) if len(near) else near.values
