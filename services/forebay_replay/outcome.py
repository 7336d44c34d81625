"""What happened in a finished replay, read back from its history."""

from collections.abc import Iterator, Sequence
from typing import Any, cast

import numpy as np

from forebay.arrays import Floats
from forebay.books.totals import line_titles
from forebay.errors import RunError
from forebay.events import Alarm, GateClosed, RunFailed, RunStarted, Setpoint, Settled, Statement, Telemetry
from forebay.events.trading import SettledTrade
from forebay.history import E, History
from forebay.market.calendar import Market, days
from forebay.market.products import PRODUCTS
from forebay.run import Run
from forebay.steps import iso, time_of

MARKET = (
    *("sold_mw", "fcr_sold_mw", "renewable_mw", "injected_mw", "energy_revenue", "fcr_revenue", "imbalance_revenue"),
    *("start_revenue", "imbalance_mw", "activation_mw", "fcr_held_mw", "price", "short_price", "long_price"),
    *("fcr_price", "intraday_revenue", "reserve_revenue", "balancing_revenue", "wear_revenue"),
    *("elsewhere_mw", "elsewhere_revenue"),
)
READINGS = ("level_m", "turbine_m3s", "spill_m3s", "power_mw", "fcr_mw", "pump_m3s", "units_on", "activation_mw")
BATTERY_READINGS = ("energy_mwh", "power_mw", "fcr_mw", "activation_mw")
ORDERS = ("planned_mw", "water_value_per_m3", "generate_above", "pump_below")


class ReplayOutcome:
    """A finished replay's figures as arrays. It refuses a run that failed, or lacks a step, a gate or a statement."""

    def __init__(self, history: History, started: RunStarted) -> None:
        self._history, self.run = history, Run(started)
        assert started.last_day is not None
        self.days = days(started.first_day, started.last_day)
        self.steps = self.run.calendar.steps(started.first_day, started.last_day)
        for failed in self.read(RunFailed):
            raise RunError(f"{failed.service} failed: {failed.reason}")

        self.trades: dict[Market, dict[str, Floats]] = {}
        """Each field of SettledTrade by step, for each market that has traded beside the day-ahead auction and FCR."""
        market = np.empty((len(MARKET), len(self.steps)))
        for k, settled in enumerate(self._each_step(Settled)):
            market[:, k] = [getattr(settled, name) for name in MARKET]
            for name, trade in settled.trades.items():
                if name not in self.trades:
                    self.trades[name] = {field: np.zeros(len(self.steps)) for field in SettledTrade.model_fields}
                for field, value in trade:
                    self.trades[name][field][k] = np.nan if value is None else value
        self.market: dict[str, Floats] = dict(zip(MARKET, market, strict=True))
        """A value for each step."""
        self.reserves = {
            f"{name}_mw": name
            for name, product in PRODUCTS.items()
            if product.reserve and not product.has_own_fields and (product.call_sign or name in self.run.markets)
        }
        """The column of each reserve beside FCR. A further frequency reserve has one only if the run trades it."""
        self.balancing = (*self.reserves, "balancing_mw")
        self.readings = (*READINGS, "gate_m3s") if any(p.spillway for p in self.run.portfolio.plants) else READINGS
        self.plants = self._by_asset(Telemetry, "plants", (*self.readings, *self.balancing))
        self.plants |= self._by_asset(Setpoint, "plants", ORDERS)
        """A row for each plant and a column for each step; NaN for what a plant or its order does not have."""
        self.batteries = self._by_asset(Telemetry, "batteries", (*BATTERY_READINGS, *self.balancing))
        self.fallback_steps = sum(setpoint.fallback for setpoint in self.read(Setpoint))
        self.statements = sorted(self.read(Statement), key=lambda statement: (statement.span, statement.first_day))
        self.lines = {
            line: title for line, title in line_titles().items() if any(line in s.lines for s in self.statements)
        }
        """The statements' lines, each with its title."""
        self.alarms = list(self.read(Alarm, superseded=True))

        stated = {statement.first_day for statement in self.statements if statement.span == "day"}
        closed = {(gate.market, gate.day) for gate in self.read(GateClosed)}
        for day in self.days:
            traded = [market for market in self.run.markets if self.run.trades(day, market)]
            if day not in stated or any((market, day) not in closed for market in traded):
                raise RunError(f"the replay lacks a bid or the statement for {day}")

    def read(self, kind: type[E], *, superseded: bool = False) -> Iterator[E]:
        return self._history.read(self.run.started.run, self.run.started.portfolio, kind, superseded=superseded)

    def _each_step(self, kind: type[E]) -> Iterator[E]:
        events = self.read(kind)
        for step in self.steps:
            event = next(events, None)
            if event is None or event.step != step:
                raise RunError(f"the replay lacks the {kind.__name__} event for {iso(time_of(step))}")
            yield cast(E, event.without_sensor_faults()) if isinstance(event, Telemetry) else event

    def _by_asset(self, kind: type[Telemetry | Setpoint], assets: str, fields: Sequence[str]) -> dict[str, Floats]:
        names = [asset.name for asset in getattr(self.run.portfolio, assets)]
        values = np.empty((len(self.steps), len(names) * len(fields)))
        events: Iterator[Any] = self._each_step(kind) if names else iter(())
        for k, event in enumerate(events):
            values[k] = [self._figure(getattr(event, assets).get(name), field) for field in fields for name in names]
        return dict(zip(fields, values.T.reshape(len(fields), len(names), len(self.steps)), strict=True))

    def _figure(self, part: Any, field: str) -> Any:
        if part and field in self.reserves:
            return part.reserve_mw.get(self.reserves[field], 0)
        return getattr(part, field, None)
