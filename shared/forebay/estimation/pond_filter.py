"""Follows a pond's real volume, and the inflow that its gauge misses, from step to step: a Kalman filter."""

import math
from dataclasses import dataclass

from forebay.estimation.noise import Noise

_PRIOR_OFFSET_SHARE = 0.3
"""Before any reading, the inflow is taken to be off by about this share of the plant's largest flow."""
_LEAST_DRIFT_SHARE = 0.0003
"""The inflow may drift by this share of the largest flow in a step, so that a steady past never deafens the filter."""
_SURPRISE_SIGMAS = 5
_LEAST_SURPRISE_SHARE = 0.02
_BELIEVED_SURPRISE_SHARE = 0.2
"""Until a second reading confirms a surprise, a plan acts on at most this share of a step's largest flow."""
_REMEMBERED_STEPS = 96


@dataclass
class PondFilter:
    """Filters one pond's level readings. Each volume is divided by a step's length, so its unit is m³/s.

    A reading far from what was expected is held until the next one. If the level is then back, it was a spike. If it
    stays off, the sensor has shifted. If it goes on leaving, the inflow has changed.
    """

    flow_max_m3s: float
    offset_m3s: float = 0
    """This is the real inflow less the gauge's, after the gauge's factor is applied."""
    stored_m3s: float | None = None
    stored_variance: float = 0
    covariance: float = 0
    offset_variance: float | None = None
    held_m3s: float = 0
    """This is the surprise that waits for the next reading to confirm it."""
    miss_squared: float = 0
    """This is the recent mean square of the readings' distance from what was expected."""
    misses: int = 0

    def step(self, stored_m3s: float, gained_m3s: float, noise: Noise) -> None:
        """Take a step's volume at its end, and all that the pond is known to have gained in it. Either may be NaN."""
        if self.offset_variance is None:
            self.offset_variance = (_PRIOR_OFFSET_SHARE * self.flow_max_m3s) ** 2
        self.offset_variance += max(noise.drift, (_LEAST_DRIFT_SHARE * self.flow_max_m3s) ** 2)
        held, self.held_m3s = self.held_m3s, 0
        if self.stored_m3s is None or math.isnan(gained_m3s) or math.isnan(stored_m3s):
            self.stored_m3s = None if math.isnan(stored_m3s) else stored_m3s
            self.stored_variance, self.covariance = noise.level, 0
            return

        self.stored_m3s += gained_m3s + self.offset_m3s
        self.stored_variance += 2 * self.covariance + self.offset_variance + noise.flow
        self.covariance += self.offset_variance
        miss = stored_m3s - self.stored_m3s
        gate = _SURPRISE_SIGMAS * math.sqrt(self.stored_variance + noise.level)
        gate += _LEAST_SURPRISE_SHARE * self.flow_max_m3s
        if abs(miss) > gate and not held:
            self.held_m3s = miss
            return
        self._note_miss(min(abs(miss), max(gate, _BELIEVED_SURPRISE_SHARE * self.flow_max_m3s)))
        if abs(miss) > gate:
            growth = (miss - held) ** 2
            self.stored_variance += held**2 + growth
            self.covariance += growth
            self.offset_variance += growth

        total = self.stored_variance + noise.level
        self.stored_m3s += self.stored_variance / total * miss
        self.offset_m3s += self.covariance / total * miss
        self.offset_variance = max(self.offset_variance - self.covariance**2 / total, 0)
        self.stored_variance *= noise.level / total
        self.covariance *= noise.level / total

    def _note_miss(self, miss_m3s: float) -> None:
        self.misses = min(self.misses + 1, _REMEMBERED_STEPS)
        self.miss_squared += (miss_m3s**2 - self.miss_squared) / self.misses

    @property
    def believed_m3s(self) -> float | None:
        """Return the volume to plan from, or None if it is not known."""
        most = _BELIEVED_SURPRISE_SHARE * self.flow_max_m3s
        return None if self.stored_m3s is None else self.stored_m3s + min(max(self.held_m3s, -most), most)

    def step_error_m3s(self, noise: Noise) -> float:
        """Return the standard error of the volume a step ahead: the recent misses, less the sensor's own noise."""
        return math.sqrt(max(self.miss_squared - noise.level, min(self.miss_squared, 2 * self.stored_variance)))

    def day_error_m3s(self, noise: Noise) -> float:
        """Return the standard error of the inflow offset's mean over the next day."""
        return math.sqrt(min(self.offset_variance or 0, self.miss_squared) + noise.drift * _REMEMBERED_STEPS / 3)
