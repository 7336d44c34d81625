"""Allows for a level sensor that may have stuck, in the hour or two before that can be told."""

import numpy as np

from forebay import hydraulics
from forebay.estimation.balance import PlantLogs, change, unexplained_m3s
from forebay.estimation.sensors.trailing import streaks
from forebay.portfolio import Plant, Portfolio
from forebay.steps import STEP_S

_BASELINE_READINGS = 8
_COUNTED_TIMES = 2
"""The water is gone, and the pond's filter has also taken it for an inflow that will go on."""
_LOW_SHARE = 0.1
"""A loss that no check has found yet matters only in this lowest share of the pond's band. The share is assumed."""


def unseen_loss_m3(portfolio: Portfolio, plant: Plant, logs: PlantLogs) -> float:
    """Return the water to keep in hand for what a low pond has lost, by its flows, since its level last moved."""
    level_m = logs[plant.name].level_m
    low_m = plant.level_min_m + _LOW_SHARE * (plant.level_max_m - plant.level_min_m)
    if not plant.level_min_m < level_m[-1] < low_m or not (still := int(streaks(change(level_m) == 0)[-1])):
        return 0
    gained_m3s = unexplained_m3s(portfolio, plant, logs)
    before_m3s = gained_m3s[-still - _BASELINE_READINGS : -still]
    if np.isnan(before_m3s).all():
        return 0
    lost_m3 = np.nansum(gained_m3s[-still:] - np.nanmean(before_m3s)) * STEP_S
    return float(np.clip(_COUNTED_TIMES * lost_m3, 0, hydraulics.volume_m3(plant, low_m)))
