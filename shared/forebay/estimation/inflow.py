"""Fits how a pond's real inflow differs from its gauge over some days, and how noisy its balance is."""

import math
from dataclasses import dataclass

import numpy as np

from forebay.arrays import Bools, Floats
from forebay.estimation.balance import PlantLogs, change, rounding_m3s, unexplained_m3s
from forebay.estimation.fitting import Fitted
from forebay.estimation.noise import Noise, noise_of, ordinary
from forebay.portfolio import Plant, Portfolio

_NOTHING = Fitted(0, 0)
_LEAST_ROWS = 4
_SIGNIFICANT_SIGMAS = 3
_GAUGE_FACTORS = (0.5, 2)
"""A lasting error is taken as a factor on the gauge, within this range. The rest of it is a constant flow."""


@dataclass(frozen=True)
class InflowFit:
    """The real inflow is usually `gauge_factor` times the gauge's, plus `offset_m3s`."""

    noise: Noise
    gauge_factor: float = 1
    offset_m3s: float = 0
    gauge_m3s: float = 0
    """This is the mean of the gauge's readings."""
    unexplained_m3s: Fitted = _NOTHING
    """This is the mean of the real inflow less the gauge's."""


def fit_inflow(portfolio: Portfolio, plant: Plant, logs: PlantLogs) -> InflowFit | None:
    """Fit the pond's inflow. Return None while there are too few readings to tell noise from inflow."""
    unexplained, gauge = unexplained_m3s(portfolio, plant, logs), logs[plant.name].gauge_m3s
    usable = ordinary(change(unexplained), rounding_m3s(plant))
    if len(rows := np.flatnonzero(usable)) < _LEAST_ROWS:
        return None
    weights = _slope_weights(usable)
    mean_gauge = float(weights[rows] @ gauge[rows])
    if np.abs(unexplained[rows]).max() < rounding_m3s(plant):
        return InflowFit(Noise(), gauge_m3s=mean_gauge)

    noise = noise_of(rows, change(unexplained)[rows])
    variance = noise.level * np.sum(np.diff(weights, prepend=0, append=0) ** 2) + noise.flow * np.sum(weights**2)
    mean = Fitted(float(weights[rows] @ unexplained[rows]), math.sqrt(variance))
    if abs(mean.value) <= _SIGNIFICANT_SIGMAS * mean.error:
        return InflowFit(noise, gauge_m3s=mean_gauge, unexplained_m3s=mean)
    factor = float(np.clip(1 + mean.value / mean_gauge, *_GAUGE_FACTORS)) if mean_gauge > 0 else 1.0
    if factor != 1:
        noise = noise_of(rows, change(unexplained - (factor - 1) * gauge)[rows])
    return InflowFit(noise, factor, mean.value - (factor - 1) * mean_gauge, mean_gauge, mean)


def _slope_weights(usable: Bools) -> Floats:
    """Weigh each unbroken run by a parabola, so that the mean flow is the slope of a line through the volumes."""
    weights = np.zeros(len(usable))
    edges = np.flatnonzero(np.diff(usable, prepend=False, append=False))
    for start, stop in zip(edges[::2], edges[1::2], strict=True):
        k = np.arange(1, stop - start + 1)
        weights[start:stop] = k * k[::-1]
    return np.asarray(weights / weights.sum())
