"""What is believed of one pond now: its volume, and how its real inflow stands to what its gauge expects."""

import math

import numpy as np
from pydantic import BaseModel

from forebay.estimation.fitting import Fitted
from forebay.estimation.inflow import InflowFit
from forebay.estimation.noise import Noise
from forebay.estimation.pond_filter import Tracker
from forebay.steps import STEP_S

_NEGLIGIBLE_SHARE = 1e-5
"""Of the plant's largest flow."""
_OFFSET_HALF_LIFE_H = 72
"""Of the present offset's return to the last days' usual one. It is assumed: between a flood's and a dry spell's."""
_BAND_SIGMAS = 4
_STEPS_TO_KNOW_NOISE = 12
_ASSUMED_DOUBT = 0.05
"""Of the band, until then: a full pond's noisy level is no flood."""


class Belief(BaseModel):
    tracker: Tracker
    inflow: InflowFit | None = None
    """None until enough has been read to tell noise from inflow. The readings are then taken as they are."""
    power: Fitted | None = None
    gauge_m3s: float = 0
    """The newest reading."""

    def follow(self, stored_m3s: float, metered_m3s: float, gauge_m3s: float) -> None:
        fit = self.inflow or InflowFit(Noise())
        self.tracker.step(stored_m3s, metered_m3s + fit.gauge_factor * gauge_m3s, fit.noise)
        if not math.isnan(gauge_m3s):
            self.gauge_m3s = gauge_m3s

    @property
    def differs(self) -> bool:
        """Whether the readings have departed from the model at all."""
        if self.inflow is None:
            return False
        missed_m3s = max(math.sqrt(self.tracker.miss_squared), abs(self.excess_m3s))
        return missed_m3s > _NEGLIGIBLE_SHARE * self.tracker.flow_max_m3s

    @property
    def offset_m3s(self) -> float:
        """The usual one, and as much of the present one's departure from that as stands out of its own error."""
        usual = self.inflow.offset_m3s if self.inflow else 0
        departure = self.tracker.offset_m3s - usual
        doubt = min(self.tracker.offset_variance or 0, self.tracker.miss_squared)
        return usual + (departure**3 / (departure**2 + doubt) if departure else 0)

    @property
    def excess_m3s(self) -> float:
        """The real inflow now, less the gauge's."""
        return (self.inflow.gauge_factor - 1) * self.gauge_m3s + self.offset_m3s if self.inflow else 0

    def volume_m3(self, read_m3: float, bottom_m3: float, top_m3: float) -> float:
        """A volume that is outside the band by no more than its own error is at the band's edge."""
        believed_m3, believed_m3s, doubt_m3 = read_m3, self.tracker.believed_m3s, 0.0
        if believed_m3s is not None and self.inflow and (self.differs or self.tracker.held_m3s):
            error_m3s = math.sqrt(max(self.inflow.noise.level, self.tracker.miss_squared))
            believed_m3, doubt_m3 = believed_m3s * STEP_S, _BAND_SIGMAS * error_m3s * STEP_S
        if self.tracker.misses < _STEPS_TO_KNOW_NOISE and believed_m3 > top_m3:
            doubt_m3 = max(doubt_m3, _ASSUMED_DOUBT * (top_m3 - bottom_m3))
        within_m3 = min(max(believed_m3, bottom_m3), top_m3)
        return within_m3 if abs(believed_m3 - within_m3) <= doubt_m3 else believed_m3

    def real_m3s(self, forecast_m3s: list[float], hours_each: float) -> list[float]:
        """The inflow to expect, from the gauge's forecast. Only a pond that loses water now is expected to."""
        assert self.inflow
        lasting = 0.5 ** (np.arange(len(forecast_m3s)) * hours_each / _OFFSET_HALF_LIFE_H)
        offset = self.inflow.offset_m3s + (self.offset_m3s - self.inflow.offset_m3s) * lasting
        real = self.inflow.gauge_factor * np.array(forecast_m3s) + offset
        values: list[float] = np.maximum(real, min(real[0], *forecast_m3s, 0)).tolist()
        return values

    def errors_m3s(self, step_m3s: float, day_m3s: float) -> tuple[float, float]:
        """The gauge's forecast errors, for a step and for a day, with the model's own added."""
        assert self.inflow
        factor, noise = self.inflow.gauge_factor, self.inflow.noise
        return (
            math.hypot(factor * step_m3s, self.tracker.step_error_m3s(noise)),
            math.hypot(factor * day_m3s, self.tracker.day_error_m3s(noise)),
        )
