"""Keeps the list of distrusted sensors, and mends readings by it. Live operation and `calibrate` share it."""

from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np
from pydantic import BaseModel

from forebay.arrays import Floats
from forebay.estimation.balance import PlantLog, PlantLogs, rounding_m3s, unexplained_m3s
from forebay.estimation.fitting import modelled_power_mw
from forebay.estimation.sensors.evidence import Evidence
from forebay.estimation.sensors.level_checks import first_level_fault
from forebay.estimation.sensors.meter_checks import MeterCheck, flow_from_power_m3s
from forebay.estimation.sensors.own_estimate import REVISED_READINGS, first_estimate, follow_level
from forebay.estimation.sensors.suspicion import OwnEstimate, Suspicion, Verdict
from forebay.portfolio import Plant, Portfolio
from forebay.portfolio.limits import LimitKind

_CONFIRMING_READINGS = 3
"""A fault may show this many readings after the last one that did not fit the model."""
_EXACT_SHARE = 1e-6


@dataclass(frozen=True, eq=False)
class Readings:
    """Holds all plants' readings over `steps`, with a way to get the limits that held for a plant then."""

    portfolio: Portfolio
    logs: PlantLogs
    steps: range
    limits_of: Callable[[Plant], Mapping[LimitKind, Floats]]


class SensorTrust(BaseModel):
    """Holds every suspicion that still bears on the readings kept. It is part of a service's state."""

    suspicions: list[Suspicion] = []
    checked_to: int = 0
    """The readings before this step have been checked."""

    @property
    def open(self) -> list[Suspicion]:
        return [suspicion for suspicion in self.suspicions if suspicion.end is None]

    def verdicts(self) -> set[Verdict]:
        return {Verdict(each.plant, each.sensor, each.start, each.end) for each in self.suspicions}

    def own_estimate(self, plant: str) -> OwnEstimate | None:
        """Return the estimate that stands in for this plant's level sensor, or None if the sensor is trusted."""
        return next((each.estimate for each in self.open if (each.plant, each.sensor) == (plant, "level")), None)

    def rewind(self, step: int) -> None:
        """Withdraw every verdict that rested on the readings from this step on, so that they are checked again."""
        if step >= self.checked_to:
            return
        self.checked_to = step = max(step, self.checked_to - REVISED_READINGS + 1)
        self.suspicions = [suspicion for suspicion in self.suspicions if suspicion.found < step]
        for suspicion in self.suspicions:
            if suspicion.cleared is not None and suspicion.cleared >= step:
                suspicion.end = suspicion.cleared = None

    def check(self, readings: Readings, plants: Collection[str] | None = None) -> None:
        """Check the readings that are new, of these plants or of all.

        A plant's meters come before its level, and the plants above come first, since its balance needs their flows.
        """
        portfolio = readings.portfolio
        for plant in portfolio.upstream_first():
            if plants is None or plant.name in plants:
                self._check_meters(readings, plant)
                self._check_level(readings, plant)
        self.suspicions = [each for each in self.suspicions if not self._is_wrong_head(portfolio, each)]
        self.checked_to = readings.steps.stop

    def _check_meters(self, readings: Readings, plant: Plant) -> None:
        while True:
            suspicion, since, evidence = self._resume(readings, plant, ("flow", "power"))
            check = MeterCheck(evidence)
            if suspicion is None:
                if (suspicion := check.first_fault(since)) is None:
                    return
                self.suspicions.append(suspicion)
            check.follow(suspicion)
            if suspicion.end is None:
                return

    def _check_level(self, readings: Readings, plant: Plant) -> None:
        while True:
            suspicion, since, pond = self._resume(readings, plant, ("level",))
            if suspicion is None:
                if (fault := first_level_fault(pond, since)) is None:
                    return
                origin = first_estimate(pond, fault.start)
                if fault.symptom == "stuck":
                    origin.stuck_at_m = float(pond.log.level_m[fault.start])
                start, found = pond.steps[fault.start], pond.steps[fault.found]
                suspicion = Suspicion(plant.name, "level", fault.symptom, start, found, origin=origin)
                self.suspicions.append(suspicion)
            follow_level(pond, suspicion)
            if suspicion.end is None:
                return

    def _resume(
        self, readings: Readings, plant: Plant, sensors: Collection[str]
    ) -> tuple[Suspicion | None, int, Evidence]:
        """Return the open suspicion of these sensors, the first row to check, and readings with all else mended."""
        own = [each for each in self.suspicions if each.plant == plant.name and each.sensor in sensors]
        pending = next((each for each in own if each.end is None), None)
        since = max(
            self.checked_to, readings.steps.start, *(each.cleared + 1 for each in own if each.cleared is not None)
        )
        others = (each for each in self.suspicions if each is not pending)
        logs = _mended(readings.portfolio, readings.logs, readings.steps, others)
        evidence = Evidence(readings.portfolio, plant, logs, readings.steps, readings.limits_of(plant))
        return pending, since - readings.steps.start, evidence

    def _is_wrong_head(self, portfolio: Portfolio, meter: Suspicion) -> bool:
        """Tell whether a meter was blamed for what a wrong level did to the plant's head."""
        if meter.sensor == "level" or not (plant := portfolio.plant(meter.plant)).head:
            return False
        ponds = (plant.name, plant.downstream if plant.head.tailwater_m is None else None)
        return any(
            level.sensor == "level" and level.plant in ponds and level.covers(meter.found) for level in self.suspicions
        )

    def mended(self, portfolio: Portfolio, logs: PlantLogs, steps: range) -> PlantLogs:
        """Return the logs without any distrusted reading. A distrusted flow is replaced by what the power implies."""
        return _mended(portfolio, logs, steps, self.suspicions)

    def unchecked_steps(self, window: range) -> range:
        """Return the newest steps, in which any fault that is still to be found must have left a trace."""
        return range(max(self.checked_to - _CONFIRMING_READINGS, window.start), window.stop)

    def keep_only(self, portfolio: Portfolio, since: int) -> None:
        """Forget the suspicions that ended before this step, and those of plants that have left the portfolio."""
        names = {plant.name for plant in portfolio.plants}
        self.suspicions = [s for s in self.suspicions if s.plant in names and (s.end is None or s.end > since)]


def fits_exactly(portfolio: Portfolio, plant: Plant, logs: PlantLogs, newest: int) -> bool:
    """Tell whether a plant's newest readings are just what its model gives. Such readings need no check."""
    log, rows = logs[plant.name], slice(-newest, None)
    if not (np.abs(unexplained_m3s(portfolio, plant, logs)[rows]) <= rounding_m3s(plant)).all():
        return False
    missed_mw = np.abs(log.power_mw - modelled_power_mw(portfolio, plant, logs))
    return bool(((missed_mw <= _EXACT_SHARE * plant.power_max_mw) | (log.pump_m3s > 0))[rows].all())


def _mended(portfolio: Portfolio, logs: PlantLogs, steps: range, suspicions: Iterable[Suspicion]) -> PlantLogs:
    mended: dict[str, PlantLog] = dict(logs)
    # Levels go first, since a flow from the power needs the head.
    for suspicion in sorted(suspicions, key=lambda each: each.sensor != "level"):
        rows, name = suspicion.rows(steps), suspicion.plant
        if name not in mended or rows.start >= min(rows.stop, len(steps)):
            continue
        if suspicion.sensor == "level":
            mended[name] = mended[name].without("level_m", rows)
            continue
        if suspicion.sensor == "flow":
            implied_m3s = flow_from_power_m3s(portfolio, portfolio.plant(name), mended, suspicion.mw_per_m3s)
            flow_m3s = mended[name].turbine_m3s.copy()
            flow_m3s[rows] = implied_m3s[rows]
            mended[name] = replace(mended[name], turbine_m3s=flow_m3s)
        mended[name] = mended[name].without("power_mw", rows)
    return mended
