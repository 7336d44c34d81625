"""Gathers what one plant's readings and orders say, in the forms that the checks of its sensors need."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from forebay import hydraulics
from forebay.arrays import Bools, Floats
from forebay.estimation.balance import PlantLog, PlantLogs, change, lagged, metered_m3s, stored_m3s
from forebay.estimation.sensors.trailing import REMEMBERED_READINGS, carried_on, highest, streaks, usual_size
from forebay.portfolio import Plant, Portfolio
from forebay.portfolio.limits import LimitKind
from forebay.steps import STEP_S

LEAST_FLOW_SHARE = 0.005
"""No flow is known better than this share of the plant's largest, however quiet its readings have been."""
_OVERFLOW_SHARE = 0.002
_FOLLOWING_SHARE = 0.05
"""A plant follows its order if its flow is within this share of its largest flow from it."""
_EDGE_SHARE = 0.02
"""A pond within this share of its band from the top is full, and one as near the bottom is empty."""
_USUAL_STEPS_M = (0.01, 0.02, 0.03048, 0.05, 0.1)
"""A level sensor that has not yet moved is taken to move in the largest of these steps that its reading fits."""
_ROUNDED_M = 0.0005
_ABSURD_FLOWS = 100
_LEAST_COMPARISONS = 16


@dataclass(frozen=True, eq=False)
class Evidence:
    """Holds one plant's readings over `steps`. Each volume is divided by a step's length, so its unit is m³/s."""

    portfolio: Portfolio
    plant: Plant
    logs: PlantLogs
    steps: range
    limits: Mapping[LimitKind, Floats]
    """These are the limits that held in each step."""

    @property
    def log(self) -> PlantLog:
        return self.logs[self.plant.name]

    @cached_property
    def capacity_m3s(self) -> float:
        return hydraulics.capacity_m3(self.plant) / STEP_S

    @property
    def least_m3s(self) -> float:
        return LEAST_FLOW_SHARE * self.plant.flow_max_m3s

    def stored_at(self, level_m: Floats) -> Floats:
        return np.asarray(hydraulics.volume_m3(self.plant, level_m)) / STEP_S

    def slice_m3s(self, level_m: float, height_m: float) -> float:
        """Return the volume of a slice of the pond at this level, or at the nearest level within the band."""
        level_m = min(max(level_m, self.plant.level_min_m), self.plant.level_max_m)
        return float(np.diff(self.stored_at(np.array([level_m, level_m + height_m])))[0])

    @cached_property
    def stored_m3s(self) -> Floats:
        return stored_m3s(self.plant, self.log)

    @cached_property
    def gauge_m3s(self) -> Floats:
        return np.nan_to_num(carried_on(self.log.gauge_m3s))

    @cached_property
    def metered_m3s(self) -> Floats:
        """Return the pond's net gain through the plants. A spill that is not known counts as none."""
        log = replace(self.log, spill_m3s=np.nan_to_num(self.log.spill_m3s))
        return metered_m3s(self.portfolio, self.plant, {**self.logs, self.plant.name: log})

    @cached_property
    def unexplained_m3s(self) -> Floats:
        """Return the inflow that the level implies, less the gauge's."""
        unexplained = change(self.stored_m3s) - self.metered_m3s - self.gauge_m3s
        most = _ABSURD_FLOWS * self.plant.flow_max_m3s + self.capacity_m3s
        return np.where(np.isnan(self.log.spill_m3s), np.nan, unexplained.clip(-most, most))

    @cached_property
    def _unexplained_total(self) -> Floats:
        """Return the running total of the unexplained flow, one reading late. A median of three removes its spikes."""
        now = np.cumsum(np.nan_to_num(self.unexplained_m3s))
        last, before = lagged(now, 1), lagged(now, 2)
        return np.asarray(np.maximum(np.minimum(now, last), np.minimum(np.maximum(now, last), before)))

    @cached_property
    def _balanced_for(self) -> Floats:
        return streaks(~np.isnan(self.unexplained_m3s)).astype(np.float64)

    def mean_unexplained_m3s(self, count: int) -> Floats:
        """Return the mean unexplained flow, without spikes, over the `count` readings before each one."""
        total = self._unexplained_total
        return np.where(self._balanced_for >= count + 2, (total - lagged(total, count)) / count, np.nan)

    def wander_m3s(self, count: int) -> Floats:
        """Return by how much the unexplained flow's mean over `count` readings usually differs from the mean before.

        This is the pond's own noise at that scale, whether from its sensors, its inflow or a wrong model.
        """
        if count not in self._wanders:
            mean = self.mean_unexplained_m3s(count)
            self._wanders[count] = usual_size(mean - lagged(mean, count), count + 2, _LEAST_COMPARISONS)
        return self._wanders[count]

    @cached_property
    def _wanders(self) -> dict[int, Floats]:
        return {}

    @cached_property
    def resolution_m(self) -> Floats:
        """Return the smallest change that the level sensor had shown before each reading."""
        moved_m = np.abs(change(self.log.level_m))
        smallest_m = -highest(lagged(np.where(moved_m > 0, -moved_m, np.nan), 1), REMEMBERED_READINGS)
        assumed_m = np.full(len(moved_m), _USUAL_STEPS_M[0])
        for step_m in _USUAL_STEPS_M[1:]:
            count = self.log.level_m / step_m
            assumed_m[np.abs(count - count.round()) * step_m < _ROUNDED_M] = step_m
        return np.where(np.isinf(smallest_m), assumed_m, smallest_m)

    @cached_property
    def overflows(self) -> Bools:
        """Mark the steps in which the barrage passed more than it had to."""
        surplus_m3s = self.log.spill_m3s - self.log.gate_m3s - self.limits["spill_min_m3s"]
        return np.asarray(surplus_m3s > _OVERFLOW_SHARE * self.plant.flow_max_m3s)

    @cached_property
    def reads_full(self) -> Bools:
        return np.asarray(self.log.level_m >= self.limits["level_max_m"] - self._edge_m)

    @cached_property
    def reads_empty(self) -> Bools:
        return np.asarray(self.log.level_m <= self.limits["level_min_m"] + self._edge_m)

    @property
    def _edge_m(self) -> float:
        return _EDGE_SHARE * (self.plant.level_max_m - self.plant.level_min_m)

    @cached_property
    def ordered_m3s(self) -> Floats:
        return np.full(len(self.steps), np.nan) if self.log.ordered_m3s is None else self.log.ordered_m3s

    @cached_property
    def follows_order(self) -> Bools:
        return np.asarray(np.abs(self.ordered_m3s - self.log.turbine_m3s) <= _FOLLOWING_SHARE * self.plant.flow_max_m3s)

    @cached_property
    def is_starved(self) -> Bools:
        """Mark the steps in which the turbines have twice running got clearly less water than was ordered."""
        return np.asarray(streaks((self.log.turbine_m3s < self.ordered_m3s) & ~self.follows_order) >= 2)
