"""Holds the present estimate of one pond: its volume, and how its real inflow differs from its gauge's."""

import math

import numpy as np
from pydantic import BaseModel

from forebay.estimation.fitting import Fitted
from forebay.estimation.inflow import InflowFit
from forebay.estimation.noise import Noise
from forebay.estimation.pond_filter import PondFilter
from forebay.steps import STEP_S

_NEGLIGIBLE_SHARE = 1e-5
"""A miss below this share of the plant's largest flow is rounding, and changes no plan."""
_OFFSET_HALF_LIFE_H = 72
"""The present inflow offset fades to the usual one with this half-life, assumed between a flood's and a drought's."""
_BAND_SIGMAS = 4
_STEPS_TO_KNOW_NOISE = 12
_ASSUMED_DOUBT = 0.05
"""Until the noise is known, a level this share of the band above the top is taken as a full pond, not a flood."""


class PondBelief(BaseModel):
    tracker: PondFilter
    inflow: InflowFit | None = None
    """The fit is None until there are enough readings to tell noise from inflow. Until then they are taken as read."""
    power: Fitted | None = None
    gauge_m3s: float = 0
    """This is the inflow gauge's newest reading."""

    def follow(self, stored_m3s: float, metered_m3s: float, gauge_m3s: float) -> None:
        fit = self.inflow or InflowFit(Noise())
        self.tracker.step(stored_m3s, metered_m3s + fit.gauge_factor * gauge_m3s, fit.noise)
        if not math.isnan(gauge_m3s):
            self.gauge_m3s = gauge_m3s

    def assume_inflow(self, gauge_factor: float, offset_m3s: float, noise: Noise) -> None:
        """Take this inflow as known, while there is no level to learn it from."""
        self.inflow = InflowFit(noise, gauge_factor, offset_m3s, self.gauge_m3s)
        self.tracker.offset_m3s = offset_m3s

    @property
    def differs(self) -> bool:
        """Tell whether the readings have departed from the model at all."""
        if self.inflow is None:
            return False
        missed_m3s = max(math.sqrt(self.tracker.miss_squared), abs(self.excess_m3s))
        return missed_m3s > _NEGLIGIBLE_SHARE * self.tracker.flow_max_m3s

    @property
    def offset_m3s(self) -> float:
        """Return the usual inflow offset, plus as much of the present departure from it as exceeds its own error."""
        usual = self.inflow.offset_m3s if self.inflow else 0
        departure = self.tracker.offset_m3s - usual
        doubt = min(self.tracker.offset_variance or 0, self.tracker.miss_squared)
        return usual + (departure**3 / (departure**2 + doubt) if departure else 0)

    @property
    def excess_m3s(self) -> float:
        """Return the real inflow now, less the gauge's reading."""
        return (self.inflow.gauge_factor - 1) * self.gauge_m3s + self.offset_m3s if self.inflow else 0

    def volume_m3(self, read_m3: float, bottom_m3: float, top_m3: float) -> float:
        """Return the volume to plan from. One that is outside the band by less than its error is put at the edge."""
        believed_m3, believed_m3s, doubt_m3 = read_m3, self.tracker.believed_m3s, 0.0
        if believed_m3s is not None and self.inflow and (self.differs or self.tracker.held_m3s):
            error_m3s = math.sqrt(max(self.inflow.noise.level, self.tracker.miss_squared))
            believed_m3, doubt_m3 = believed_m3s * STEP_S, _BAND_SIGMAS * error_m3s * STEP_S
        if self.tracker.misses < _STEPS_TO_KNOW_NOISE and believed_m3 > top_m3:
            doubt_m3 = max(doubt_m3, _ASSUMED_DOUBT * (top_m3 - bottom_m3))
        within_m3 = min(max(believed_m3, bottom_m3), top_m3)
        return within_m3 if abs(believed_m3 - within_m3) <= doubt_m3 else believed_m3

    def real_m3s(self, forecast_m3s: list[float], hours_each: float) -> list[float]:
        """Correct the gauge's forecast to the real inflow. It is negative only for a pond that loses water now."""
        assert self.inflow
        lasting = 0.5 ** (np.arange(len(forecast_m3s)) * hours_each / _OFFSET_HALF_LIFE_H)
        offset = self.inflow.offset_m3s + (self.offset_m3s - self.inflow.offset_m3s) * lasting
        real = self.inflow.gauge_factor * np.array(forecast_m3s) + offset
        values: list[float] = np.maximum(real, min(real[0], *forecast_m3s, 0)).tolist()
        return values

    def errors_m3s(self, step_m3s: float, day_m3s: float) -> tuple[float, float]:
        """Return the gauge's forecast errors for a step and for a day, with the model's own errors added."""
        assert self.inflow
        factor, noise = self.inflow.gauge_factor, self.inflow.noise
        return (
            math.hypot(factor * step_m3s, self.tracker.step_error_m3s(noise)),
            math.hypot(factor * day_m3s, self.tracker.day_error_m3s(noise)),
        )
