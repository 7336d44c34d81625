"""Inflow and renewable output: the latest forecast or else the seasonal mean, plus the measured error as it fades."""

import numpy as np
from pydantic import BaseModel, Field

from forebay.arrays import Floats, Ints, StoredFloats
from forebay.forecasting.track import Track, fill
from forebay.steps import STEP_H, STEPS_PER_HOUR

KEPT_STEPS = 96 * 130
_RECENT_STEPS = 96 * 14
_SEASONS = 24
_YEAR_STEPS = 96 * 365.2425
_RIVER_HALF_LIFE_H = 240
"""A river with no forecast returns to its seasonal mean over weeks."""
_ERROR_MEMORY = 1 / 400


def _hour(steps: Ints) -> Ints:
    return steps // STEPS_PER_HOUR % 24


def _season(steps: Ints) -> Ints:
    return (steps % _YEAR_STEPS / _YEAR_STEPS * _SEASONS).astype(np.int64)


class Flow(BaseModel):
    """One series' measurements and forecasts. `capacity` is a renewable's; a river has none."""

    capacity: float | None
    half_life_h: float
    measured: Track
    issued: Track
    members: list[Track] = []
    """The newest ensemble."""
    totals: StoredFloats = Field(default_factory=lambda: np.zeros((2, _SEASONS, 24)))
    """The sum and count of measurements, by half-month and hour."""
    counted_until: int = -(2**40)
    usual: StoredFloats = Field(default_factory=lambda: np.zeros(24))
    """The seasonal mean by hour of the day."""
    step_variance: float = 0
    last_expected: tuple[int, float] | None = None

    def measure(self, first: int, values: Floats, known_s: float, now: int) -> None:
        self.measured.put(first, values, known_s, now)
        steps = first + np.flatnonzero(~np.isnan(values))
        if len(steps := steps[steps > self.counted_until]):
            np.add.at(self.totals[0], (_season(steps), _hour(steps)), values[steps - first])
            np.add.at(self.totals[1], (_season(steps), _hour(steps)), 1)
            self.counted_until = int(steps[-1])
        if self.last_expected and self.last_expected[0] in steps:
            error = values[self.last_expected[0] - first] - self.last_expected[1]
            self.step_variance += _ERROR_MEMORY * (error**2 - self.step_variance)

    def begin_day(self, now: int) -> None:
        """Renew the seasonal mean: the last two weeks' until the coming season has been seen before."""
        for track, kept in ((self.measured, KEPT_STEPS), (self.issued, 96 * 7)):
            track.forget_before(now - kept)
        season = int(_season(np.array(now)))
        total, count = self.totals[:, [season, (season + 1) % _SEASONS]].sum(axis=1)
        if not self.totals[1, (season + 1) % _SEASONS].all():
            newest = self.measured.newest or now
            steps = np.arange(newest + 1 - _RECENT_STEPS, newest + 1)
            recent = self.measured.get(range(steps[0], newest + 1))
            total = np.bincount(_hour(steps), np.nan_to_num(recent), 24)
            count = np.bincount(_hour(steps), ~np.isnan(recent), 24)
        mean = total.sum() / max(count.sum(), 1)
        self.usual = np.where(count > 0, total / np.maximum(count, 1), mean)

    def expect(self, steps: range) -> Floats:
        """From the present step on."""
        grid = np.arange(steps.start, steps.stop)
        issued, usual = self.issued.get(steps), self.usual[_hour(grid)]
        last = self.measured.newest
        last = None if last is None else min(last, steps.start - 1)
        value = np.nan if last is None else self.measured.at(last)[0]
        if last is not None and not np.isnan(value):
            issued += self._fading(grid, last, value - self._issued_for(last, steps.start), self.half_life_h)
        # Where no forecast reaches, go on from the last value before: a forecast's, or else the measured one.
        if len(gaps := np.flatnonzero(np.isnan(issued))):
            since, start = (int(grid[gaps[0] - 1]), issued[gaps[0] - 1]) if gaps[0] else (last, value)
            issued = fill(
                issued, usual if since is None or np.isnan(start) else self._towards_usual(grid, since, start)
            )
        if self.capacity is not None:
            issued = issued.clip(0, self.capacity)
        elif not value < 0:
            issued = issued.clip(0)
        self.last_expected = (steps.start, float(issued[0]))
        return issued

    def _issued_for(self, step: int, now: int) -> float:
        """A forecast issued for now on has no error yet; its first value stands in for the step just before."""
        (then, then_s), (first, first_s) = self.issued.at(step), self.issued.at(now)
        return first if first_s > then_s and now - step <= STEPS_PER_HOUR else then

    def _towards_usual(self, grid: Ints, since: int, value: float) -> Floats:
        usual, usual_then = self.usual[_hour(grid)], self.usual[_hour(np.array(since))]
        if self.capacity is not None:
            return usual + self._fading(grid, since, value - usual_then, self.half_life_h)
        # A river's hours differ by chance or by its neighbours' habits, and its gap to the mean is a ratio.
        mean, lasting = self.usual.mean(), 0.5 ** ((grid - since) * STEP_H / _RIVER_HALF_LIFE_H)
        return np.asarray(mean * (value / mean) ** lasting if min(value, mean) > 0 else mean + (value - mean) * lasting)

    def _fading(self, grid: Ints, since: int, error: float, half_life_h: float) -> Floats:
        fading = np.nan_to_num(error) * 0.5 ** ((grid - since) * STEP_H / half_life_h)
        if self.capacity is not None and self.usual.min() < 0.05 * self.usual.max():
            # Solar: the error follows the sun down.
            then = self.usual[_hour(np.array(since))]
            fading *= np.minimum(self.usual[_hour(grid)] / max(then, 1e-12), 1)
        return np.asarray(fading)
