"""Keeps the last days' readings of every plant. They may come in any order, and a correction replaces its original."""

import math
from dataclasses import replace

import numpy as np
from pydantic import BaseModel, field_validator

from forebay.arrays import Floats, StoredFloats
from forebay.estimation.balance import PlantLog
from forebay.events import Foresight, Telemetry
from forebay.portfolio import Portfolio, unit_key

KEPT_STEPS = 96 * 7
_SPARE_STEPS = 96
_MOST_STEPS = 3 * KEPT_STEPS
"""No more steps than this are kept, even if the service has not read them yet."""
_READINGS = ("level_m", "turbine_m3s", "spill_m3s", "pump_m3s", "power_mw", "gate_m3s")
_REVISION, _GAUGE, _ORDERED = 0, len(_READINGS) + 1, len(_READINGS) + 2
"""These are a table's first column and its last two. The readings lie between, in the order of `PlantLog`."""
_FLOW = 1 + _READINGS.index("turbine_m3s")
_FULL_SHARE = 0.98


class RecentReadings(BaseModel):
    first: int | None = None
    """This is the step of each table's first row."""
    kept_from: int = 0
    tables: dict[str, StoredFloats] = {}
    """Each plant has a table with a row for each step, and NaN where nothing is known. So has each named unit."""
    oldest_news: int | None = None
    """This is the earliest step that has changed since the field was last set to None."""

    @field_validator("tables")
    @classmethod
    def _with_orders(cls, tables: dict[str, Floats]) -> dict[str, Floats]:
        """Add the column of orders to the tables of a checkpoint that was stored without it."""
        return {
            name: np.pad(table, ((0, 0), (0, _ORDERED + 1 - table.shape[1])), constant_values=np.nan)
            for name, table in tables.items()
        }

    def note_telemetry(self, telemetry: Telemetry) -> None:
        step = telemetry.step
        if step < self.kept_from:
            return
        for name, reading in telemetry.plants.items():
            row = self._rows(name, range(step, step + 1))[0]
            if not telemetry.revision <= row[_REVISION]:
                values = [getattr(reading, name) for name in _READINGS]
                row[_REVISION], row[1:_GAUGE] = telemetry.revision, values if reading.quality == "good" else np.nan
                row[_ORDERED] = np.nan if reading.ordered_m3s is None else reading.ordered_m3s
                for unit, own in reading.units.items():
                    self._rows(unit_key(name, unit), range(step, step + 1))[0, _FLOW] = own.turbine_m3s
                self._changed(step)

    def note_gauges(self, sight: Foresight) -> None:
        for name, recent in sight.recent_inflow_m3s.items():
            if steps := range(max(sight.step - len(recent), self.kept_from), sight.step):
                held, values = self._rows(name, steps)[:, _GAUGE], np.array(recent[-len(steps) :], dtype=np.float64)
                if (news := (held != values) & ~np.isnan(values)).any():
                    held[news] = values[news]
                    self._changed(steps[int(news.argmax())])

    def lacking(self, steps: range) -> list[int]:
        """Return those of these steps that are still kept, and whose telemetry has not come."""
        return [step for step in range(max(steps.start, self.kept_from), steps.stop) if not self._has(step)]

    def _has(self, step: int) -> bool:
        row = -1 if self.first is None else step - self.first
        return any(0 <= row < len(table) and not math.isnan(table[row, _REVISION]) for table in self.tables.values())

    def logs(self, portfolio: Portfolio, gauged: set[str], steps: range) -> dict[str, PlantLog]:
        logs = {}
        for plant in portfolio.plants:
            log = logs[plant.name] = PlantLog(*self._read(plant.name, steps).T[1:])
            if plant.named_units:
                flows = [self._read(unit_key(plant.name, unit.name), steps)[:, _FLOW] for unit in plant.named_units]
                log = logs[plant.name] = replace(log, unit_m3s=np.column_stack(flows))
            if plant.name not in gauged:
                log.gauge_m3s[:] = 0
            if plant.scada and not plant.scada.readings.spill_m3s:  # nobody knows what a full pond spills then
                full_m = plant.level_min_m + _FULL_SHARE * (plant.level_max_m - plant.level_min_m)
                log.spill_m3s[log.level_m > full_m] = np.nan
        return logs

    def forget_before(self, step: int) -> None:
        self.kept_from = max(self.kept_from, step)
        if self.first is not None and (old := self.kept_from - self.first) > 0:
            self.first = self.kept_from
            self.tables = {name: table[old:] for name, table in self.tables.items() if len(table) > old}

    def _changed(self, step: int) -> None:
        self.oldest_news = step if self.oldest_news is None else min(self.oldest_news, step)

    def _read(self, name: str, steps: range) -> Floats:
        found = _blank(len(steps))
        if self.first is not None and name in self.tables:
            start = steps.start - self.first
            part = self.tables[name][max(start, 0) : max(start + len(steps), 0)]
            found[max(-start, 0) :][: len(part)] = part
        return found

    def _rows(self, name: str, steps: range) -> Floats:
        """Return a writable view of these steps' rows, and grow the table if it lacks them."""
        self.forget_before(steps.stop - _MOST_STEPS)
        if self.first is None:
            self.first = steps.start
        if (earlier := self.first - steps.start) > 0:
            self.first = steps.start
            self.tables = {name: np.vstack([_blank(earlier), table]) for name, table in self.tables.items()}
        table = self.tables[name] if name in self.tables else _blank(0)
        if (short := steps.stop - self.first - len(table)) > 0:
            table = self.tables[name] = np.vstack([table, _blank(short + _SPARE_STEPS)])
        return table[steps.start - self.first : steps.stop - self.first]


def _blank(steps: int) -> Floats:
    return np.full((steps, _ORDERED + 1), np.nan)
