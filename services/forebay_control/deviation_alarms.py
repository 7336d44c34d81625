"""Raises live alarms for assets that stay off their set-points, and for ponds that stay empty or overflowing."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from pydantic import BaseModel

from forebay import hydraulics
from forebay.alarming.board import Condition
from forebay.arrays import Floats
from forebay.events.operation import BatteryReading, PlantReading, Setpoint, Telemetry
from forebay.portfolio import Plant
from forebay.problem.cascade import Cascade
from forebay.problem.situation import Situation
from forebay.run import Run
from forebay.steps import STEP_S

_CUT_SHARE = 0.02
"""An empty pond is not as planned if it withholds more than this share of its plant's power. It is assumed."""
_SPILL_SHARE = 0.01
"""Spill above the minimum is an overflow only beyond this share of the largest turbine flow. It is assumed."""


class Supervision(BaseModel):
    """The part of control's state that remembers the last orders, and how long each deviation has lasted."""

    ordered_mw: dict[int, dict[str, float]] = {}
    """The power ordered of each asset in the last two steps, by step."""
    since: dict[str, int] = {}
    """The first step of each condition that has held without a break, whether or not for long enough."""

    def note(self, setpoint: Setpoint) -> None:
        powers = {name: order.planned_mw for name, order in setpoint.plants.items()}
        powers |= {name: order.power_mw for name, order in setpoint.batteries.items()}
        self.ordered_mw = {step: mw for step, mw in self.ordered_mw.items() if step == setpoint.step - 1}
        self.ordered_mw[setpoint.step] = powers

    def conditions(self, run: Run, cascade: Cascade, situation: Situation, last: Telemetry | None) -> list[Condition]:
        """Returns the deviations that have lasted long enough for an alarm.

        `last` is the telemetry of the step that has just ended. Without it nothing can be said, and no count is broken.
        """
        if last is None:
            return []
        limits, lasting, since = run.portfolio.alarms, [], {}
        minutes_allowed = {"off_setpoint": limits.setpoint_minutes, "pond_at_limit": limits.pond_minutes}
        for condition in (*self._off_setpoint(run, last), *self._at_limit(run, cascade, situation, last)):
            key = f"{condition.code}:{condition.about}"
            since[key] = self.since.get(key, last.step)
            if (minutes := (last.step + 1 - since[key]) * STEP_S // 60) >= minutes_allowed[condition.code]:
                lasting.append(replace(condition, message=f"{condition.message}, for {_duration(minutes)} now"))
        self.since = since
        return lasting

    def _off_setpoint(self, run: Run, last: Telemetry) -> Iterator[Condition]:
        """Yields each asset that is off its order. An advisory plant is passed over, as it is given no orders."""
        spec, ordered = run.portfolio, self.ordered_mw.get(last.step, {})
        readings: dict[str, PlantReading | BatteryReading] = {**last.plants, **last.batteries}
        for asset in spec.holders:
            reading, scada = readings.get(asset.name), getattr(asset, "scada", None)
            is_advisory = run.settings.plant != "simulator" and not (scada and scada.write)
            if reading is None or reading.quality != "good" or asset.name not in ordered or is_advisory:
                continue
            given_mw = _own_mw(reading)
            size_mw = asset.power_max_mw if isinstance(asset, Plant) else asset.power_mw
            if abs(given_mw - ordered[asset.name]) > spec.alarms.setpoint_share * size_mw:
                message = (
                    f"{asset.name} is off its set-point: {given_mw:.4g} MW for {ordered[asset.name]:.4g} MW ordered"
                )
                yield Condition("off_setpoint", asset.name, message)

    def _at_limit(self, run: Run, cascade: Cascade, situation: Situation, last: Telemetry) -> Iterator[Condition]:
        """Yields each pond that is empty or overflowing against the plan.

        A plan may well keep a pond full or empty, or let it overflow while the price is negative. It also lets a full
        pond answer a call by spilling, so only the spill beyond those answers counts.
        """
        margin_m, answers_m3s = run.portfolio.alarms.pond_margin_m, _left_by_answers_m3s(cascade, last)
        for i, plant in enumerate(cascade.plants):
            if (reading := last.plants.get(plant.name)) is None or reading.quality != "good":
                continue
            level_m = float(hydraulics.level_m(plant, situation.river.volume_m3[i]))
            least_spill_m3s = (situation.limits or cascade.own_limits).in_force.spill_min_m3s[i, 0]
            surplus_m3s = reading.spill_m3s - reading.gate_m3s - least_spill_m3s - answers_m3s[i]
            overflows = surplus_m3s > _SPILL_SHARE * plant.flow_max_m3s
            lacking_mw = self.ordered_mw.get(last.step, {}).get(plant.name, 0) - _own_mw(reading)
            is_manual = situation.manual_m3s is not None and not np.isnan(situation.manual_m3s[i, 0])
            if level_m <= plant.level_min_m + margin_m and (is_manual or lacking_mw > _CUT_SHARE * plant.power_max_mw):
                yield Condition("pond_at_limit", plant.name, f"{plant.name} is at its bottom level, {level_m:.2f} m")
            elif overflows and situation.courses[0].price[0] > 0:
                message = f"{plant.name} is at its top level, {level_m:.2f} m, and spills {reading.spill_m3s:.4g} m³/s"
                yield Condition("pond_at_limit", plant.name, message)


def _own_mw(reading: PlantReading | BatteryReading) -> float:
    """Returns an asset's power without its answers to the frequency and to calls, which come on top of an order."""
    return reading.power_mw - reading.activation_mw - reading.balancing_mw


def _left_by_answers_m3s(cascade: Cascade, last: Telemetry) -> Floats:
    """What the step's answers added to each pond: water that its plant kept back, or that the one above let go.

    Water that takes longer to arrive is known to the plan by then.
    """
    readings = [last.plants.get(plant.name) for plant in cascade.plants]
    answers_mw = [r.power_mw - _own_mw(r) if r and r.quality == "good" else 0 for r in readings]
    released_m3s = np.reshape(answers_mw, (-1, 1)) / cascade.mw_per_m3s
    return np.asarray(np.maximum(cascade.arrivals_m3s(released_m3s)[:, 0] - released_m3s[:, 0], 0))


def _duration(minutes: int) -> str:
    return f"{minutes} min" if minutes < 120 else f"{minutes // 60} h"
