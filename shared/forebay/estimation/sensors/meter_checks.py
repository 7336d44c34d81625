"""Finds a flow or power meter that contradicts the other, and decides which is wrong from the level and the orders."""

from functools import cached_property

import numpy as np

from forebay import hydraulics
from forebay.arrays import Floats
from forebay.estimation.balance import PlantLogs, gross_head_m
from forebay.estimation.fitting import modelled_power_mw
from forebay.estimation.sensors.evidence import Evidence
from forebay.estimation.sensors.suspicion import Suspicion
from forebay.estimation.sensors.trailing import streaks, usual, usual_size
from forebay.portfolio import Plant, Portfolio
from forebay.portfolio.truth import SensorKind

_LASTING_READINGS = 4
_SIGMAS = 6
_LAG_READINGS = 48
_LEAST_READINGS = 4
_RUNNING_SHARE = 0.1
_GROSS_SHARES = (0.1, 0.02)
"""Wear, trash or a part load can cost these shares of the flow and of the largest flow. A larger gap is a fault."""
_POSSIBLE_RATIOS = (0.5, 1.2)
"""No plant gives less or more than this times its stated power for a flow. The top is an efficiency of 100 %."""
_DECISIVE = 3
"""A witness decides if one meter is this many times nearer to it than the other."""
_BASELINE_READINGS = 8
_EXACT_RATIO = 1e-6
_WITNESSED_READINGS = 24
_CURVE_SAMPLES = 129
_INVERSION_PASSES = 8
_INVERSION_DAMPING = 0.7


def flow_from_power_m3s(portfolio: Portfolio, plant: Plant, logs: PlantLogs, mw_per_m3s: float) -> Floats:
    """Return the turbine flow that the power implies, for a plant that gives `mw_per_m3s` at full flow."""
    log = logs[plant.name]
    power_mw = np.where(log.pump_m3s > 0, 0, log.power_mw.clip(0))
    flow_m3s = power_mw / mw_per_m3s
    if plant.has_curves:
        head_m = np.nan_to_num(gross_head_m(plant, logs), nan=plant.head.nominal_m) if plant.head else 0 * flow_m3s
        wanted_mw = flow_m3s * hydraulics.mw_per_m3s(plant)
        if hydraulics.is_station(plant):
            return _least_flow_m3s(plant, wanted_mw, np.nan_to_num(head_m))
        for _ in range(_INVERSION_PASSES):
            short = wanted_mw / np.maximum(hydraulics.turbine_mw(plant, flow_m3s, head_m), 1e-9)
            flow_m3s = np.minimum(flow_m3s * short**_INVERSION_DAMPING, 2 * plant.flow_max_m3s)
    return flow_m3s


def _least_flow_m3s(plant: Plant, power_mw: Floats, head_m: Floats) -> Floats:
    """Return the least flow that gives each power, on a curve of any shape."""
    flows_m3s = np.linspace(0, plant.flow_max_m3s, _CURVE_SAMPLES)
    curves_mw = np.maximum.accumulate(
        hydraulics.turbine_mw(plant, flows_m3s + 0 * head_m[:, None], head_m[:, None]), axis=1
    )
    climbed = (power_mw[:, None] - curves_mw[:, :-1]) / np.maximum(np.diff(curves_mw), 1e-9)
    return np.asarray(climbed.clip(0, 1).sum(axis=1) * flows_m3s[1])


class MeterCheck:
    """Compares one plant's power with its flow. A gap is the flow that the power implies, less the one read."""

    def __init__(self, evidence: Evidence) -> None:
        self._evidence, self._plant, self._log = evidence, evidence.plant, evidence.log
        self._rated = hydraulics.mw_per_m3s(self._plant)
        modelled_mw = modelled_power_mw(evidence.portfolio, self._plant, evidence.logs)
        if self._plant.head:
            modelled_mw = np.minimum(modelled_mw, self._plant.power_max_mw)
        self._modelled_mw = np.where(self._log.pump_m3s > 0, np.nan, modelled_mw)
        self._larger_m3s = np.maximum(self._log.turbine_m3s, self._log.power_mw / self._rated)
        self._least_m3s = evidence.least_m3s / 2
        self._gross_m3s = _GROSS_SHARES[0] * self._log.turbine_m3s + _GROSS_SHARES[1] * self._plant.flow_max_m3s

    def _gap_m3s(self, ratio: Floats | float) -> Floats:
        return np.asarray((self._log.power_mw / ratio - self._modelled_mw) / self._rated)

    @cached_property
    def _ratios(self) -> Floats:
        """Return the power as a multiple of the portfolio's, or NaN where the plant hardly ran."""
        running = self._modelled_mw > _RUNNING_SHARE * self._rated * self._plant.flow_max_m3s
        return np.asarray(self._log.power_mw / np.where(running, self._modelled_mw, np.nan))

    @cached_property
    def _usual_ratio(self) -> Floats:
        """Return the power that the plant has been giving, as a multiple of the portfolio's; NaN until it has run."""
        return usual(self._ratios.clip(*_POSSIBLE_RATIOS), _LAG_READINGS, 1)

    @cached_property
    def _tolerance_m3s(self) -> Floats:
        """Return the largest gap that the meters' own noise explains, or NaN while that noise is not known."""
        most_m3s = _RUNNING_SHARE * self._plant.flow_max_m3s  # a spike must not blunt the check for a week
        is_idle = (self._log.turbine_m3s == 0) & (self._log.power_mw == 0)
        gaps_m3s = np.where(is_idle, np.nan, self._gap_m3s(self._usual_ratio).clip(-most_m3s, most_m3s))
        return _SIGMAS * usual_size(gaps_m3s, _LAG_READINGS, _LEAST_READINGS) + self._least_m3s

    def first_fault(self, since: int) -> Suspicion | None:
        """Return the first fault that shows in row `since` or later. Readings that fit the portfolio are never one."""
        stated_m3s = np.abs(self._gap_m3s(1))
        if not (stated_m3s[since:] > self._least_m3s).any():
            return None
        gap_m3s = np.minimum(np.abs(self._gap_m3s(self._usual_ratio)), stated_m3s)
        changed = gap_m3s > self._tolerance_m3s
        changed_for, grossly_for = streaks(changed), streaks(changed & (gap_m3s > self._gross_m3s))
        unlike_stated_for = streaks(stated_m3s > self._gross_m3s)
        least_mw = _GROSS_SHARES[1] * self._plant.power_max_mw
        low_mw, high_mw = (ratio * self._modelled_mw for ratio in _POSSIBLE_RATIOS)
        impossible_for = streaks((self._log.power_mw < low_mw - least_mw) | (self._log.power_mw > high_mw + least_mw))

        off_for = np.maximum(changed_for, unlike_stated_for)
        for row in (since + np.flatnonzero(off_for[since:] >= _LASTING_READINGS)).tolist():
            has_changed = bool(changed_for[row] >= _LASTING_READINGS)
            off = slice(row + 1 - int(changed_for[row] if has_changed else unlike_stated_for[row]), row + 1)
            rows = slice(self._onset(off.start, row), off.stop)
            is_gross = max(grossly_for[row], impossible_for[row]) >= _LASTING_READINGS
            # A meter that was wrong from the first reading has spoilt the usual ratio, so the stated one is tried too.
            ratios = [float(np.nan_to_num(self._usual_ratio[rows.start], nan=1)), *([] if has_changed else [1.0])]
            witnessed = [self._witnessed(off, self._rated * ratio, by_level=has_changed) for ratio in ratios]
            if "flow" in witnessed:
                return self._suspicion("flow", rows, ratios[witnessed.index("flow")], has_changed=has_changed)
            # The power meter is blamed only for a gross gap, since an efficiency does change.
            if is_gross:
                is_flow = "power" not in witnessed and self._is_stuck("flow", off)
                return self._suspicion("flow" if is_flow else "power", rows, ratios[-1], has_changed=has_changed)
        return None

    def _onset(self, start: int, row: int) -> int:
        """Go back from row `start` for as long as the ratio was already creeping towards its value in `row`."""
        known = np.flatnonzero(~np.isnan(self._ratios[:start]))
        ratios, count = self._ratios[known], _BASELINE_READINGS
        if len(known) < 2 * count or np.isnan(self._ratios[row]):
            return start
        direction, stop = np.sign(self._ratios[row] - np.median(ratios)), len(known)
        while stop >= 2 * count:
            newer, older = ratios[stop - count : stop], ratios[stop - 2 * count : stop - count]
            if direction * (newer.mean() - older.mean()) <= np.abs(np.diff(older)).mean() + _EXACT_RATIO:
                break
            stop -= count
        return start if stop == len(known) else int(known[stop - count])

    def _suspicion(self, sensor: SensorKind, rows: slice, ratio: float, *, has_changed: bool) -> Suspicion:
        steps = self._evidence.steps[rows]
        return Suspicion(
            self._plant.name,
            sensor,
            "contradiction",
            start=steps[0],
            found=steps[-1],
            mw_per_m3s=self._rated * ratio,
            tolerance_m3s=float(np.nan_to_num(self._tolerance_m3s[rows.start])) if has_changed else 0,
            found_share=float(
                abs(self._gap_m3s(ratio)[rows.stop - 1]) / max(self._larger_m3s[rows.stop - 1], self._least_m3s)
            ),
            found_at=float(self._readings(sensor)[rows.stop - 1]),
        )

    def _witnessed(self, rows: slice, mw_per_m3s: float, *, by_level: bool) -> SensorKind | None:
        """Name the meter that the pond's level shows to be wrong, or else the one that the orders do."""
        evidence = self._evidence
        seen = slice(max(rows.start, rows.stop - _WITNESSED_READINGS), rows.stop)
        with_head = slice(max(seen.start - 1, 0), seen.stop)
        logs = {name: log.part(with_head) for name, log in evidence.logs.items()}
        read_m3s = self._log.turbine_m3s[seen]
        implied_m3s = flow_from_power_m3s(evidence.portfolio, self._plant, logs, mw_per_m3s)[-len(read_m3s) :]

        wrong = self._by_level(rows.start, seen, implied_m3s - read_m3s) if by_level else None
        return wrong or _further(read_m3s - evidence.ordered_m3s[seen], implied_m3s - evidence.ordered_m3s[seen])

    def _by_level(self, start: int, seen: slice, gap_m3s: Floats) -> SensorKind | None:
        """Name the meter whose flow does not close the pond's balance, if the gap stands out of its noise."""
        evidence = self._evidence
        before_m3s = evidence.unexplained_m3s[max(start - _BASELINE_READINGS, 0) : start]
        if not np.abs(gap_m3s).mean() > _DECISIVE * evidence.wander_m3s(_BASELINE_READINGS)[start]:
            return None
        missing_m3s = evidence.unexplained_m3s[seen] - before_m3s.mean()
        return _further(np.cumsum(missing_m3s), np.cumsum(missing_m3s + gap_m3s))

    def _readings(self, sensor: SensorKind) -> Floats:
        return self._log.turbine_m3s if sensor == "flow" else self._log.power_mw

    def _is_stuck(self, sensor: SensorKind, rows: slice) -> bool:
        own, other = (self._readings(each)[rows] for each in (sensor, "power" if sensor == "flow" else "flow"))
        return bool(len(own) and np.ptp(own) == 0 and np.ptp(other) > 0)

    def follow(self, suspicion: Suspicion) -> None:
        """Close the suspicion once the running plant's meters agree again, and the wrong one has moved."""
        steps, log = self._evidence.steps, self._log
        gap_m3s = np.minimum(np.abs(self._gap_m3s(suspicion.mw_per_m3s / self._rated)), np.abs(self._gap_m3s(1)))
        runs = self._larger_m3s > _RUNNING_SHARE * self._plant.flow_max_m3s
        telling = np.flatnonzero(runs & ~np.isnan(gap_m3s) & (np.arange(steps.start, steps.stop) > suspicion.found))
        agrees = gap_m3s <= (suspicion.tolerance_m3s or _GROSS_SHARES[0] * log.turbine_m3s)
        agrees &= gap_m3s < suspicion.found_share / 2 * self._larger_m3s  # a wrong scale hides at a small flow
        agrees &= self._readings(suspicion.sensor) != suspicion.found_at
        if len(lasted := np.flatnonzero(streaks(agrees[telling]) >= _LASTING_READINGS)):
            suspicion.end = steps[telling[lasted[0] + 1 - _LASTING_READINGS]]
            suspicion.cleared = steps[telling[lasted[0]]]
        since_found = slice(max(suspicion.found + 1 - _LASTING_READINGS - steps.start, 0), suspicion.rows(steps).stop)
        if self._is_stuck(suspicion.sensor, since_found):
            suspicion.symptom = "stuck"


def _further(flow_misses: Floats, power_misses: Floats) -> SensorKind | None:
    """Name the meter that is clearly further from a witness, given what each misses it by. NaN decides nothing."""
    by_flow, by_power = np.abs(flow_misses).sum(), np.abs(power_misses).sum()
    return "flow" if by_flow > _DECISIVE * by_power else "power" if by_power > _DECISIVE * by_flow else None
