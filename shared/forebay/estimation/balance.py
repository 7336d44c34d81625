"""Computes a pond's water balance from readings. A remainder is ungauged inflow, or an error of the model."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from forebay import hydraulics
from forebay.arrays import Floats
from forebay.portfolio import Plant, Portfolio
from forebay.steps import STEP_S

_ROUNDING = 1e-6
"""A balance counts as exact if it is out by less than this share of the plant's largest flow."""


@dataclass(frozen=True, eq=False)
class PlantLog:
    """Holds one plant's readings in consecutive steps, with NaN where none is trusted.

    Levels are at the steps' ends.
    """

    level_m: Floats
    turbine_m3s: Floats
    spill_m3s: Floats
    pump_m3s: Floats
    power_mw: Floats
    gate_m3s: Floats
    """This is the part of the spill that passed a gated spillway."""
    gauge_m3s: Floats
    """This is the pond's own inflow as its gauge reads it, or 0 if it has no gauge."""
    ordered_m3s: Floats | None = None
    """This is the turbine flow that was asked for, or NaN where the plant had no order. A history has none."""
    unit_m3s: Floats | None = None
    """This has a column for each named unit, with NaN where it was not measured. A history has none."""

    def part(self, rows: slice) -> "PlantLog":
        """Return the log of these rows alone."""
        return replace(self, **{name: values[rows] for name, values in vars(self).items() if values is not None})

    def without(self, field: str, rows: slice) -> "PlantLog":
        """Return the log with one kind of reading left out in these rows."""
        values = getattr(self, field).copy()
        values[rows] = np.nan
        return replace(self, **{field: values})

    @property
    def released_m3s(self) -> Floats:
        """Return the flow that goes on to the next pond, which excludes a gated spillway's."""
        return self.turbine_m3s + self.spill_m3s - self.gate_m3s


PlantLogs = Mapping[str, PlantLog]
"""Maps each plant's name to its log. All the logs cover the same steps."""


def rounding_m3s(plant: Plant) -> float:
    return _ROUNDING * plant.flow_max_m3s


def stored_m3s(plant: Plant, log: PlantLog) -> Floats:
    """Return the pond's volume divided by a step's length, so that its change compares with the flows."""
    return np.asarray(hydraulics.volume_m3(plant, log.level_m)) / STEP_S


def mean_level_m(log: PlantLog) -> Floats:
    """Return the pond's mean level in each step, from the levels at the step's two ends."""
    return (log.level_m + lagged(log.level_m, 1)) / 2


def gross_head_m(plant: Plant, logs: PlantLogs) -> Floats:
    """Return the plant's mean head in each step."""
    log, below_m = logs[plant.name], mean_level_m(logs[plant.downstream]) if plant.downstream else None
    outflow_m3s = np.nan_to_num(log.turbine_m3s) + log.spill_m3s - log.gate_m3s
    return np.asarray(hydraulics.head_m(plant, mean_level_m(log), below_m, outflow_m3s.clip(0)))


def local_m3s(portfolio: Portfolio, plant: Plant, logs: PlantLogs) -> Floats:
    """Return the pond's net gain from its own plant, from pumps that draw on it, and from spillways into it."""
    log = logs[plant.name]
    drawn = sum(logs[above.name].pump_m3s for above in portfolio.upstream_of(plant.name) if above.pump)
    gates = [(above.name, above.spillway) for above in portfolio.gated_into(plant.name)]
    gated = sum(delayed(logs[name].gate_m3s, gate.delay_minutes) for name, gate in gates if gate)
    return log.pump_m3s - log.turbine_m3s - log.spill_m3s - drawn + gated


def metered_m3s(portfolio: Portfolio, plant: Plant, logs: PlantLogs) -> Floats:
    """Return the pond's net gain through all the plants, which is everything but its own inflow."""
    gained = local_m3s(portfolio, plant, logs)
    for above in portfolio.upstream_of(plant.name):
        gained += delayed(logs[above.name].released_m3s, above.delay_minutes)
    return gained


def unexplained_m3s(portfolio: Portfolio, plant: Plant, logs: PlantLogs) -> Floats:
    """Return the inflow that the level implies, less the inflow that the gauge reads."""
    log = logs[plant.name]
    return change(stored_m3s(plant, log)) - metered_m3s(portfolio, plant, logs) - log.gauge_m3s


def delayed(flow_m3s: Floats, minutes: float) -> Floats:
    whole, part = divmod(minutes * 60 / STEP_S, 1)
    sooner = lagged(flow_m3s, int(whole))
    return sooner + part * (lagged(flow_m3s, int(whole) + 1) - sooner) if part else sooner


def lagged(values: Floats, steps: int) -> Floats:
    later = np.full(len(values), np.nan)
    later[steps:] = values[: max(len(values) - steps, 0)]
    return later


def change(values: Floats) -> Floats:
    """Return each value less that of the step before. The first result is NaN."""
    return values - lagged(values, 1)
