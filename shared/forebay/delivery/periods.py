"""Steps joined into periods in which nothing that matters to delivery changes."""

from collections.abc import Iterable

import numpy as np

from forebay.arrays import Floats, Ints
from forebay.steps import STEP_H, STEP_S, STEPS_PER_HOUR


class Periods:
    """No period is longer than an hour, and each of `constant` has one value throughout each period."""

    def __init__(self, steps: range, constant: Iterable[Floats]) -> None:
        begins = np.arange(steps.start, steps.stop) % STEPS_PER_HOUR == 0
        begins[0] = True
        for by_step in constant:
            begins[1:] |= by_step[1:] != by_step[:-1]
        self.starts = np.flatnonzero(begins)
        """The first step of each period, counted from the first of all."""
        self.lengths = np.diff(self.starts, append=len(steps))
        self.hours, self.seconds = self.lengths * STEP_H, self.lengths * float(STEP_S)

    def __len__(self) -> int:
        return len(self.starts)

    def mean(self, by_step: Floats) -> Floats:
        """Returns each period's mean."""
        return np.asarray(np.add.reduceat(by_step, self.starts) / self.lengths)

    def arriving_shares(self, delay_minutes: float) -> Floats:
        """Returns a matrix that turns each period's mean release into each period's mean arrival downstream."""
        return self._overlaps(self.starts, self.starts + self.lengths, delay_minutes)

    def arriving_from_before(self, released_m3s: Floats, delay_minutes: float) -> Floats:
        """Returns each period's mean arrival of what was released in the steps before the first, the newest last."""
        starts = np.arange(-len(released_m3s), 0)
        return self._overlaps(starts, starts + 1, delay_minutes) @ released_m3s

    def _overlaps(self, starts: Ints, stops: Ints, delay_minutes: float) -> Floats:
        """Entry (i, j) is the share of period i during which the water of span j arrives."""
        delay = delay_minutes * 60 / STEP_S
        own_starts, own_stops = self.starts[:, None], (self.starts + self.lengths)[:, None]
        shared = np.minimum(own_stops, stops + delay) - np.maximum(own_starts, starts + delay)
        return np.asarray(shared.clip(0) / self.lengths[:, None])
