"""What happened in a finished replay, read back from its history."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from forebay.arrays import Floats
from forebay.errors import RunError
from forebay.events import Alarm, GateClosed, RunFailed, RunStarted, Setpoint, Settled, Statement, Telemetry
from forebay.history import E, History
from forebay.market.calendar import days
from forebay.run import Run
from forebay.steps import iso, time_of

MARKET = (
    *("sold_mw", "fcr_sold_mw", "renewable_mw", "injected_mw", "energy_revenue", "fcr_revenue", "imbalance_revenue"),
    *("start_revenue", "imbalance_mw", "activation_mw", "fcr_held_mw", "price", "short_price", "long_price"),
    "fcr_price",
)
READINGS = ("level_m", "turbine_m3s", "spill_m3s", "power_mw", "fcr_mw", "pump_m3s", "units_on", "activation_mw")
ORDERS = ("planned_mw", "water_value_per_m3", "generate_above", "pump_below")


class Outcome:
    """Refuses a run that failed, or that lacks a step, a gate or a statement."""

    def __init__(self, history: History, started: RunStarted) -> None:
        self._history, self.run = history, Run(started)
        assert started.last_day is not None
        self.days = days(started.first_day, started.last_day)
        self.steps = self.run.calendar.steps(started.first_day, started.last_day)
        for failed in self.read(RunFailed):
            raise RunError(f"{failed.service} failed: {failed.reason}")

        market = np.empty((len(MARKET), len(self.steps)))
        for k, settled in enumerate(self._each_step(Settled)):
            market[:, k] = [getattr(settled, name) for name in MARKET]
        self.market: dict[str, Floats] = dict(zip(MARKET, market, strict=True))
        """A value for each step."""
        self.plants = self._by_plant(Telemetry, READINGS) | self._by_plant(Setpoint, ORDERS)
        """A row for each plant and a column for each step; NaN for what a plant or its order does not have."""
        self.fallback_steps = sum(setpoint.fallback for setpoint in self.read(Setpoint))
        self.statements = sorted(self.read(Statement), key=lambda statement: (statement.span, statement.first_day))
        self.alarms = list(self.read(Alarm, superseded=True))

        stated = {statement.first_day for statement in self.statements if statement.span == "day"}
        closed = {(gate.market, gate.day) for gate in self.read(GateClosed)}
        for day in self.days:
            if day not in stated or any((market, day) not in closed for market in self.run.markets):
                raise RunError(f"the replay lacks a bid or the statement for {day}")

    def read(self, kind: type[E], *, superseded: bool = False) -> Iterator[E]:
        return self._history.read(self.run.started.run, self.run.started.portfolio, kind, superseded=superseded)

    def _each_step(self, kind: type[E]) -> Iterator[E]:
        events = self.read(kind)
        for step in self.steps:
            event = next(events, None)
            if event is None or event.step != step:
                raise RunError(f"the replay lacks the {kind.__name__} event for {iso(time_of(step))}")
            yield event

    def _by_plant(self, kind: type[Telemetry | Setpoint], fields: tuple[str, ...]) -> dict[str, Floats]:
        names = [plant.name for plant in self.run.portfolio.plants]
        values = np.empty((len(self.steps), len(names) * len(fields)))
        events: Iterator[Any] = self._each_step(kind)
        for k, event in enumerate(events):
            values[k] = [getattr(event.plants.get(name), field, None) for field in fields for name in names]
        return dict(zip(fields, values.T.reshape(len(fields), len(names), len(self.steps)), strict=True))
