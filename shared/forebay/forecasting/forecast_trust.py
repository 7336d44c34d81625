"""How far to trust a flow's forecasts, learned from how they turned out."""

import numpy as np
from pydantic import BaseModel, Field

from forebay.arrays import StoredFloats
from forebay.forecasting.track import Track

LESSON_STEPS = 144
_LESSON_MEMORY = 0.98
_PRIOR_LESSONS = 2
"""Trust in the latest forecast alone counts as this many days of evidence."""
_REMEMBERED_STEPS = 400
_SURPRISE_SIGMAS = 4
_LARGEST_SHARE = 0.2
"""One step teaches no larger error than the usual ones plus this share of a river's flow. The share is assumed."""


class Blend(BaseModel):
    """Learns how far to lean from the latest forecast towards two others: see `Flow._forecasts`."""

    weights: StoredFloats = Field(default_factory=lambda: np.zeros(2))
    moments: StoredFloats = Field(default_factory=lambda: np.zeros((3, 3)))
    lessons: float = 0
    open: dict[int, StoredFloats] = {}
    """The forecasts from each of these steps on, until the truth is known."""

    def learn(self, measured: Track, now: int) -> None:
        for first in [first for first in self.open if first + LESSON_STEPS <= now]:
            latest, *others = self.open.pop(first)
            gaps = np.array([*others, measured.get(range(first, first + LESSON_STEPS))]) - latest
            if not np.isnan(gaps).any():
                self.moments = _LESSON_MEMORY * self.moments + gaps @ gaps.T
                self.lessons = _LESSON_MEMORY * self.lessons + 1
                ridge = np.diag(np.diag(self.moments)[:-1] * _PRIOR_LESSONS / self.lessons + 1e-12)
                self.weights = np.linalg.solve(self.moments[:-1, :-1] + ridge, self.moments[:-1, -1]).clip(0, 0.5)


class NextStep(BaseModel):
    """Learns how much of the change that is forecast for the coming step really happens."""

    pending: tuple[int, float, float, float] | None = None
    """A step, the value before it, its forecast, and the doubt that was put on that."""
    count: int = 0
    forecast_squared: float = 0
    forecast_times_real: float = 0
    error_variance: float = 0
    surprises: dict[int, float] = {}
    """What the unusual errors of these steps still add to the variance, in case their readings are corrected."""

    def doubt(self, step: int, before: float, forecast: float) -> float:
        """The share of the forecast change to leave out."""
        real = self.forecast_times_real / self.forecast_squared if self.forecast_squared else 0.5
        self.pending = (step, before, forecast, 1 - min(max(real, 0), 1))
        return self.pending[3]

    def learn(self, step: int, value: float, capacity: float | None = None) -> None:
        if self.pending is None or self.pending[0] != step:
            return
        _, before, forecast, doubt = self.pending
        change, real = forecast - before, value - before
        usual = _SURPRISE_SIGMAS * self.error_variance**0.5
        most = capacity or usual + _LARGEST_SHARE * min(abs(before), abs(value))
        change, real = (min(max(amount, -most), most) for amount in (change, real))
        error = real - (1 - doubt) * change
        self.count = min(self.count + 1, _REMEMBERED_STEPS)
        self.forecast_squared += (change**2 - self.forecast_squared) / self.count
        self.forecast_times_real += (change * real - self.forecast_times_real) / self.count
        self.error_variance += (error**2 - self.error_variance) / self.count
        kept = 1 - 1 / self.count
        self.surprises = {s: part * kept for s, part in self.surprises.items() if s > step - _REMEMBERED_STEPS}
        if abs(value - before) > usual:
            self.surprises[step] = error**2 / self.count

    def unlearn(self, step: int) -> None:
        """A wrong reading spoils two errors: the one that led to it, and the one that started from it."""
        spoilt = self.surprises.pop(step, 0) + self.surprises.pop(step + 1, 0)
        self.error_variance = max(self.error_variance - spoilt, 0)
        if self.pending and self.pending[0] == step + 1:
            self.pending = None
