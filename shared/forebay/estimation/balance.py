"""A pond's water balance from readings. What does not add up in it is inflow that no gauge saw, or a wrong model."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from forebay import hydraulics
from forebay.arrays import Floats
from forebay.portfolio import Plant, Portfolio
from forebay.steps import STEP_S

_ROUNDING = 1e-6
"""Of a plant's largest flow: a balance that is out by less is exact."""


@dataclass(frozen=True, eq=False)
class Log:
    """One plant's readings in consecutive steps; NaN where there is none to trust. Levels are at the steps' ends."""

    level_m: Floats
    turbine_m3s: Floats
    spill_m3s: Floats
    pump_m3s: Floats
    power_mw: Floats
    gate_m3s: Floats
    """The part of the spill that passed a gated spillway."""
    gauge_m3s: Floats
    """The pond's own inflow as its gauge has it; 0 without a gauge."""

    @property
    def released_m3s(self) -> Floats:
        """Towards the next pond."""
        return self.turbine_m3s + self.spill_m3s - self.gate_m3s


Logs = Mapping[str, Log]
"""By plant, all over the same steps."""


def rounding_m3s(plant: Plant) -> float:
    return _ROUNDING * plant.flow_max_m3s


def stored_m3s(plant: Plant, log: Log) -> Floats:
    """The pond's volume as a flow for one step, so that its change compares with the flows."""
    return np.asarray(hydraulics.volume_m3(plant, log.level_m)) / STEP_S


def local_m3s(portfolio: Portfolio, plant: Plant, logs: Logs) -> Floats:
    """What the pond gains from its own plant, from the pumps that draw on it, and from spillways."""
    log = logs[plant.name]
    drawn = sum(logs[above.name].pump_m3s for above in portfolio.upstream_of(plant.name) if above.pump)
    gates = [(above.name, above.spillway) for above in portfolio.gated_into(plant.name)]
    gated = sum(delayed(logs[name].gate_m3s, gate.delay_minutes) for name, gate in gates if gate)
    return log.pump_m3s - log.turbine_m3s - log.spill_m3s - drawn + gated


def metered_m3s(portfolio: Portfolio, plant: Plant, logs: Logs) -> Floats:
    """All that the pond gains and loses through the plants: everything but its own inflow."""
    gained = local_m3s(portfolio, plant, logs)
    for above in portfolio.upstream_of(plant.name):
        gained += delayed(logs[above.name].released_m3s, above.delay_minutes)
    return gained


def unexplained_m3s(portfolio: Portfolio, plant: Plant, logs: Logs) -> Floats:
    """The inflow that the level shows, less what the gauge shows."""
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
    """From the step before."""
    return values - lagged(values, 1)
