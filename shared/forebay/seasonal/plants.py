"""The paper's two plants as problems for backward induction: a dam with one unit, and two units with no dam.

Money is counted in kWh at the mean price. An array of values has a row for each mode, the first being off, and a
column for each level of the dam.
"""

from functools import lru_cache
from math import ceil
from typing import Literal, Protocol, Self

import numpy as np
from pydantic import Field, model_validator

from forebay.arrays import Floats, Ints
from forebay.hydraulics import Quantity
from forebay.portfolio.base import NonNegative, Positive, Strict
from forebay.seasonal.years import DAYS

_KW_PER_M3S_AND_M = 9.82
_MAX_STATES = 100_000


class SeasonalPlant(Strict):
    """The defaults are the paper's plant, with assumed values where its text gives none."""

    kind: Literal["dam", "run-of-river"] = Field("dam", description="A dam with one unit, or two units and no dam")
    dam_days: float = Field(30, ge=1, le=365, description="The dam's volume, in days of the design flow")
    head_m: Positive = Field(5, description="With the dam, a cone, full")
    flow_min_m3s: Positive = Field(5, description="Of one unit")
    flow_design_m3s: Positive = Field(10, description="Of one unit, at its best efficiency")
    flow_max_m3s: Positive = Field(13, description="Of one unit")
    flow_settings: int = Field(9, ge=2, le=30, description="How many flows the dam's unit can be set to")
    efficiency: float = Field(0.92, gt=0, le=1, description="At the design flow")
    efficiency_drop: NonNegative = Field(0.45, description="Lost, times (flow / design flow - 1) squared")
    running_cost_kw: NonNegative = Field(100, description="The output that pays a unit's running cost at mean price")
    dry_cost_kw: NonNegative = Field(1000, description="Likewise, the further cost of running without enough water")
    switching_cost: float = Field(0.0025, ge=0, le=1, description="Of a start or stop, in years of a unit's top payoff")
    adjustment_share: float = Field(0.04, ge=0, le=1, description="What a change of flow costs, against a start")
    levels: int = Field(1001, ge=2, le=10_001, description="The dam has at least this many levels")

    @model_validator(mode="after")
    def _can_earn(self) -> Self:
        if not self.flow_min_m3s <= self.flow_design_m3s <= self.flow_max_m3s or self.flow_min_m3s == self.flow_max_m3s:
            raise ValueError("flow_min_m3s, flow_design_m3s and flow_max_m3s must be in rising order")
        if self.output_kw(self.flow_min_m3s) <= 0:
            raise ValueError("efficiency_drop leaves no efficiency at flow_min_m3s")
        if (top_kw := self.output_kw(self.flow_max_m3s)) <= self.running_cost_kw:
            raise ValueError(f"running_cost_kw must be below the output at flow_max_m3s, {top_kw:.4g} kW")
        if self.kind == "dam" and self.dam_days * self.flow_design_m3s / self.unit_m3s > _MAX_STATES / self.modes:
            raise ValueError(f"the dam's levels times its modes exceed {_MAX_STATES:,}: lower levels or flow_settings")
        return self

    def output_kw(self, flow_m3s: Quantity) -> Quantity:
        """Returns one unit's power at this flow and the full head."""
        efficiency = self.efficiency - self.efficiency_drop * (flow_m3s / self.flow_design_m3s - 1) ** 2
        return _KW_PER_M3S_AND_M * self.head_m * efficiency * flow_m3s

    @property
    def modes(self) -> int:
        return self.flow_settings + 1 if self.kind == "dam" else 3

    @property
    def start_kwh(self) -> float:
        top_kw = float(self.output_kw(self.flow_max_m3s)) - self.running_cost_kw
        return self.switching_cost * top_kw * 24 * DAYS

    @property
    def unit_m3s(self) -> float:
        """Water is counted in whole days of this flow. For the dam it divides the step between two settings."""
        if self.kind != "dam":
            return self.flow_max_m3s / 10_000
        spacing_m3s = (self.flow_max_m3s - self.flow_min_m3s) / (self.flow_settings - 1)
        coarsest_m3s = min(self.dam_days * self.flow_design_m3s / (self.levels - 1), self.flow_min_m3s)
        return spacing_m3s / ceil(spacing_m3s / coarsest_m3s - 1e-9)


class SeasonalProblem(Protocol):
    """A plant as backward induction sees it. Inflows are in its `unit_m3s`, and prices are shares of the mean price."""

    full: int
    """The highest level."""
    switching: Floats
    """The cost of going from the row's mode to the column's."""
    at_end: Floats

    def day(self, inflow: int, price: float) -> tuple[Floats, Ints]:
        """A day's payoff in each mode from each level, and where it leads in a flattened array of values."""

    def before_switching(self, values: Floats) -> Floats:
        """Turns the value of running a day in each mode into that of being in the mode while still free to switch."""

    def turbine_m3s(self, mode: int, level: int, inflow: int) -> float: ...


def problem(plant: SeasonalPlant) -> SeasonalProblem:
    return _Dam(plant) if plant.kind == "dam" else _RunOfRiver(plant)


class _Dam:
    """Each setting takes a whole number of levels a day, so no water is made or lost by rounding."""

    def __init__(self, plant: SeasonalPlant) -> None:
        self._plant, unit_m3s = plant, plant.unit_m3s
        self.full = max(round(plant.dam_days * plant.flow_design_m3s / unit_m3s), 1)
        settings = np.linspace(plant.flow_min_m3s, plant.flow_max_m3s, plant.flow_settings) / unit_m3s
        self._release = np.append(0, np.floor(settings + 0.5 + 1e-6)).astype(np.int64)[:, None]
        self._level, running = np.arange(self.full + 1), self._release > 0
        self._output_kwh = 24 * plant.output_kw(self._release * unit_m3s) * (self._level / self.full) ** (1 / 3)
        self._start, self._adjustment = plant.start_kwh, plant.start_kwh * plant.adjustment_share
        self.switching = np.where(running == running.T, self._adjustment, self._start) * (1 - np.eye(plant.modes))
        level_kwh = 24 * plant.output_kw(plant.flow_design_m3s) * unit_m3s / plant.flow_design_m3s
        self.at_end = (self._level - self.full) * level_kwh - self.switching[:, :1]
        self._outcome = lru_cache(maxsize=2_000_000 // self.at_end.size)(self._work_out)

    def day(self, inflow: int, price: float) -> tuple[Floats, Ints]:
        payoff, output_kwh, following = self._outcome(inflow)
        return payoff if price == 1 else payoff + (price - 1) * output_kwh, following

    def _work_out(self, inflow: int) -> tuple[Floats, Floats, Ints]:
        level = self._level + inflow - self._release
        output_kwh = np.where(level < 0, 0, self._output_kwh)
        cost_kw = self._plant.running_cost_kw * (self._release > 0) + self._plant.dry_cost_kw * (level < 0)
        row_start = np.arange(len(level))[:, None] * (self.full + 1)
        return output_kwh - 24 * cost_kw, output_kwh, level.clip(0, self.full) + row_start

    def before_switching(self, values: Floats) -> Floats:
        running = values[1:].max(axis=0)
        best: Floats = np.maximum(values, np.maximum(running - self._adjustment, values[0] - self._start))
        best[0] = np.maximum(values[0], running - self._start)
        return best

    def turbine_m3s(self, mode: int, level: int, inflow: int) -> float:
        return min(int(self._release[mode, 0]), level + inflow) * self._plant.unit_m3s


class _RunOfRiver:
    """No, one or two units run. Two share the river as pays best, and each start or stop of one has its cost."""

    full = 0

    def __init__(self, plant: SeasonalPlant) -> None:
        self._plant, units = plant, np.arange(3)[:, None]
        self.switching = plant.start_kwh * np.abs(units - units.T)
        self.at_end = -self.switching[:, :1]
        self._following = units
        river_m3s = np.arange(round(2 * plant.flow_max_m3s / plant.unit_m3s) + 1) * plant.unit_m3s
        fed = np.minimum((river_m3s + plant.unit_m3s) // plant.flow_min_m3s, 2)
        one_kw = plant.output_kw(np.minimum(river_m3s, plant.flow_max_m3s))
        least_m3s = np.maximum(river_m3s - plant.flow_max_m3s, plant.flow_min_m3s)
        lesser_m3s = np.linspace(least_m3s, river_m3s / 2, 21)
        two_kw = (plant.output_kw(lesser_m3s) + plant.output_kw(river_m3s - lesser_m3s)).max(axis=0)
        working = np.minimum(units, fed)
        self._output_kwh = 24 * np.select([working == 1, working == 2], [one_kw, two_kw]).T[..., None]
        self._cost_kwh = 24 * (plant.running_cost_kw * units + plant.dry_cost_kw * (units - working)).T[..., None]

    def day(self, inflow: int, price: float) -> tuple[Floats, Ints]:
        row = min(inflow, len(self._cost_kwh) - 1)
        return price * self._output_kwh[row] - self._cost_kwh[row], self._following

    def before_switching(self, values: Floats) -> Floats:
        return np.asarray((values.T - self.switching).max(axis=1, keepdims=True))

    def turbine_m3s(self, mode: int, level: int, inflow: int) -> float:
        return min(inflow * self._plant.unit_m3s, mode * self._plant.flow_max_m3s)
