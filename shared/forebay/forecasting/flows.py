"""Forecasts an inflow or a farm's output: the latest issued forecast, or the seasonal mean, plus a fading error."""

import math
from functools import lru_cache

import numpy as np
from pydantic import BaseModel, Field

from forebay.arrays import Floats, Ints, StoredFloats
from forebay.forecasting.forecast_trust import LESSON_STEPS, Blend, NextStep
from forebay.forecasting.leaps import LeapScreen
from forebay.forecasting.recession import SLOW_HALF_LIFE_H, falling_on, flood_half_life_h, returning
from forebay.forecasting.track import Track, fill
from forebay.steps import STEP_H, STEPS_PER_DAY, STEPS_PER_HOUR

KEPT_STEPS = STEPS_PER_DAY * 130
_RECENT_STEPS = STEPS_PER_DAY * 14
_SEASONS = 24
_YEAR_STEPS = STEPS_PER_DAY * 365.2425
_NEXT_STEP_HALF_LIFE_H = 2


def _hour(steps: Ints) -> Ints:
    return steps // STEPS_PER_HOUR % 24


def _season(steps: Ints) -> Ints:
    return (steps % _YEAR_STEPS / _YEAR_STEPS * _SEASONS).astype(np.int64)


@lru_cache(maxsize=64)
def _fading(lead_steps: int, count: int, half_life_h: float) -> Floats:
    return np.asarray(0.5 ** (np.arange(lead_steps, lead_steps + count) * STEP_H / half_life_h))


def _held_on(values: Floats) -> Floats:
    """Each gap filled with the value before it."""
    return values[np.maximum.accumulate(np.where(np.isnan(values), 0, np.arange(len(values))))]


class Flow(BaseModel):
    """One series' measurements and forecasts. `capacity` is a renewable's; a river has none."""

    capacity: float | None
    half_life_h: float
    measured: Track
    issued: Track
    superseded: Track
    members: list[Track] = []
    """The newest ensemble."""
    blend: Blend = Blend()
    totals: StoredFloats = Field(default_factory=lambda: np.zeros((2, _SEASONS, 24)))
    """The sum and count of measurements, by half-month and hour."""
    counted_until: int = -(2**40)
    usual: StoredFloats = Field(default_factory=lambda: np.zeros(24))
    """The seasonal mean by hour of the day."""
    level: float = 0
    """The seasonal mean over the whole day."""
    follows_sun: bool = False
    next_step: NextStep = NextStep()
    flood_half_life_h: float = SLOW_HALF_LIFE_H
    screen: LeapScreen = LeapScreen()

    def measure(self, first: int, values: Floats, known_s: float, now: int) -> None:
        if self.capacity is None:
            first, values = self.screen.passed(self.measured, first, values)
        before = self.measured.get(range(first, first + len(values)))
        for step in self.measured.put(first, values, known_s, now):
            if step <= self.counted_until and not math.isnan(before[step - first]):
                self._unlearn(step, values[step - first] - before[step - first])
        steps = first + np.flatnonzero(~np.isnan(values))
        if not len(steps := steps[steps > self.counted_until]):
            return
        cells = (_season(steps), _hour(steps))
        np.add.at(self.totals[0], cells, values[steps - first])
        np.add.at(self.totals[1], cells, 1)
        self.counted_until = int(steps[-1])
        self.next_step.learn(self.counted_until, float(values[self.counted_until - first]), self.capacity)

    def _unlearn(self, step: int, correction: float) -> None:
        cell = (_season(np.array(step)), step // STEPS_PER_HOUR % 24)
        self.totals[0][cell] += correction
        self.next_step.unlearn(step)

    def recent(self, steps: range) -> Floats:
        """Returns the measured values. A gap is filled by the forecast plus its last error, or else by the
        last value.
        """
        measured = self.measured.get(steps)
        if not np.isnan(measured).any():
            return measured
        longer = range(min(steps.start, self.measured.newest or steps.start), steps.stop)
        measured, issued = self.measured.get(longer), self.issued.get(longer)
        filled = fill(issued + np.nan_to_num(_held_on(measured - issued)), _held_on(measured))
        return fill(measured, filled)[-len(steps) :]

    def issue(self, first: int, values: Floats, members: list[Floats], known_s: float, now: int) -> None:
        before = self.issued.get(range(first, first + len(values)))
        if self.issued.put(first, values, known_s, now):
            self.superseded.put(first, before, known_s, now)
        if members and known_s >= self.issued.at(max(first, now))[1]:
            self.members = [Track(first=first) for _ in members]
            for track, member in zip(self.members, members, strict=True):
                track.put(first, member, known_s, now)

    def begin_day(self, now: int) -> None:
        """Renew the seasonal mean: the last two weeks' until the coming season has been seen before."""
        for track, kept in (
            (self.measured, KEPT_STEPS),
            (self.issued, STEPS_PER_DAY * 7),
            (self.superseded, STEPS_PER_DAY * 7),
        ):
            track.forget_before(now - kept)
        season = int(_season(np.array(now)))
        total, count = self.totals[:, [season, (season + 1) % _SEASONS]].sum(axis=1)
        if not self.totals[1, (season + 1) % _SEASONS].all():
            newest = self.measured.newest or now
            steps = np.arange(newest + 1 - _RECENT_STEPS, newest + 1)
            recent = self.measured.get(range(steps[0], newest + 1))
            total = np.bincount(_hour(steps), np.nan_to_num(recent), 24)
            count = np.bincount(_hour(steps), ~np.isnan(recent), 24)
        self.level = float(total.sum() / max(count.sum(), 1))
        self.usual = np.where(count > 0, total / np.maximum(count, 1), self.level)
        self.follows_sun = self.capacity is not None and bool(self.usual.min() < 0.05 * self.usual.max())
        if self.capacity is None:
            self.flood_half_life_h = flood_half_life_h(
                self.measured.get(range(now - KEPT_STEPS, now))[::STEPS_PER_HOUR]
            )

    def take_lesson(self, now: int) -> None:
        """Once a day: learn from the forecasts that have come true, and note today's."""
        self.blend.learn(self.measured, now)
        self.blend.open[now] = self._forecasts(range(now, now + LESSON_STEPS))

    def expect(self, steps: range) -> Floats:
        """Returns the expected values in these steps, the first of which must be the present one."""
        forecasts = self._forecasts(steps)
        expected = forecasts[0] + self.blend.weights @ (forecasts[1:] - forecasts[0])
        last, value = self._last_measured(steps.start)
        if last == steps.start - 1 and not math.isnan(value) and not self.follows_sun:
            doubt = self.next_step.doubt(steps.start, value, float(expected[0]))
            expected += doubt * (value - expected) * _fading(0, len(steps), _NEXT_STEP_HALF_LIFE_H)
        # A river can lose more to seepage and offtakes than it gains, but only one that does so now is expected to.
        if self.capacity is not None or not value < 0:
            expected = np.minimum(np.maximum(expected, 0), self.capacity or np.inf)
        return np.asarray(expected)

    def _last_measured(self, now: int) -> tuple[int, float]:
        last = now - 1 if self.measured.newest is None else min(self.measured.newest, now - 1)
        return last, self.measured.at(last)[0]

    def _forecasts(self, steps: range) -> Floats:
        """Rows: the latest forecast, the one before, and the return from the last measurement to the mean."""
        last, value = self._last_measured(steps.start)
        latest = earlier = plain = self._towards_usual(steps, last, value)
        if self.issued.newest is not None and self.issued.newest >= steps.start:
            latest, earlier = self._corrected(steps, last, value, plain)
        return np.array([latest, earlier, latest if math.isnan(value) else plain])

    def _corrected(self, steps: range, last: int, value: float, otherwise: Floats) -> tuple[Floats, Floats]:
        """The latest issued forecast and the one before, each plus its measured error."""
        fading, corrected = self._error_shares(steps, last), []
        for track in (self.issued, self.superseded):
            # A forecast issued for now on has no error yet: its first value stands in for the step just before.
            (then, then_s), (first, first_s) = track.at(last), track.at(steps.start)
            error = value - (first if first_s > then_s and steps.start - last <= STEPS_PER_HOUR else then)
            corrected.append(track.get(steps) + (0 if math.isnan(error) else error * fading))
        latest, earlier = corrected
        if (gaps := np.isnan(latest)).any():
            ends = int(gaps.argmax()) - 1
            latest = fill(latest, otherwise if ends < 0 else self._towards_usual(steps, steps[ends], latest[ends]))
        return latest, fill(earlier, latest)

    def _towards_usual(self, steps: range, since: int, value: float) -> Floats:
        if self.capacity is not None or math.isnan(value):
            usual = self.usual[_hour(np.arange(steps.start, steps.stop))]
            error = 0 if math.isnan(value) else value - self.usual[since // STEPS_PER_HOUR % 24]
            return np.asarray(usual + error * self._error_shares(steps, since))
        half_life_h = self.flood_half_life_h if value > self.level else SLOW_HALF_LIFE_H
        lasting = _fading(steps.start - since, len(steps), half_life_h)
        if min(value, self.level) > 0:
            earlier = [self.measured.at(since - hours * STEPS_PER_HOUR)[0] for hours in (6, 24)]
            lead_h = np.arange(steps.start - since, steps.stop - since).clip(0) * STEP_H
            return returning(value, self.level, lasting) * falling_on(value, earlier[0], earlier[1], lead_h)
        return self.level + (value - self.level) * lasting

    def _error_shares(self, steps: range, since: int) -> Floats:
        """How much of an error at `since` is left in each step. A solar plant's error follows the sun down."""
        fading = _fading(steps.start - since, len(steps), self.half_life_h)
        if not self.follows_sun:
            return fading
        then = max(float(self.usual[since // STEPS_PER_HOUR % 24]), 1e-12)
        return fading * np.minimum(self.usual[_hour(np.arange(steps.start, steps.stop))] / then, 1)
