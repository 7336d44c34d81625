"""Reckons a pond's level from its flows while its sensor is distrusted, and sees when the sensor answers again."""

import math
from dataclasses import replace

import numpy as np

from forebay import hydraulics
from forebay.estimation.belief import PondBelief
from forebay.estimation.inflow import fit_inflow
from forebay.estimation.noise import Noise
from forebay.estimation.pond_filter import PondFilter
from forebay.estimation.sensors.evidence import LEAST_FLOW_SHARE, Evidence
from forebay.estimation.sensors.suspicion import OwnEstimate, Suspicion
from forebay.portfolio import Plant
from forebay.steps import STEP_S

REVISED_READINGS = 96 * 4
"""A late or corrected reading changes a verdict or an estimate only if it is no older than this."""
_LEARNED_READINGS = 96 * 2
_ASSUMED_GAUGE_ERROR = 0.1
_ERROR_SIGMAS = 3
_GAP_STEPS = 20
"""A step without flow readings adds as much doubt as this many steps with them."""
_ANSWERING_READINGS = 3
_CLEAR_SHARE = 0.05
"""A difference of this share of the pond is too large to come from waves, or from where the sensor stands."""
_AGREEING_M = 0.005
_OVERFLOW_GAIN = 0.5
"""Each step of an overflow moves the inflow this share of the way to what the full pond passes."""


def first_estimate(pond: Evidence, start: int) -> OwnEstimate:
    """Return the pond's level and inflow as the readings before row `start` give them."""
    plant = pond.plant
    before = slice(max(start - _LEARNED_READINGS - hydraulics.longest_delay_steps(pond.portfolio), 0), start)
    belief = PondBelief(tracker=PondFilter(plant.flow_max_m3s))
    if start:
        belief.inflow = fit_inflow(pond.portfolio, plant, {name: log.part(before) for name, log in pond.logs.items()})
    for reading in zip(pond.stored_m3s[before], pond.metered_m3s[before], pond.gauge_m3s[before], strict=True):
        belief.follow(*map(float, reading))

    row, level_m = start, float(np.clip(pond.log.level_m[start], plant.level_min_m, plant.level_max_m))
    if belief.tracker.stored_m3s is not None:
        row, level_m = start - 1, float(hydraulics.level_m(plant, belief.tracker.stored_m3s * STEP_S))
    noise = belief.inflow.noise if belief.inflow else Noise()
    assumed_m3s = _ASSUMED_GAUGE_ERROR * float(pond.gauge_m3s[start])
    well_below_m = pond.limits["level_max_m"] - 2 * _CLEAR_SHARE * (plant.level_max_m - plant.level_min_m)
    return OwnEstimate(
        step=pond.steps[row],
        level_m=level_m,
        gauge_factor=belief.inflow.gauge_factor if belief.inflow else 1,
        offset_m3s=belief.offset_m3s if belief.inflow else 0,
        inflow_error_m3s=belief.tracker.day_error_m3s(noise) if belief.inflow else assumed_m3s,
        noise=noise,
        resolution_m=float(pond.resolution_m[start]),
        spills_only_when_full=not (pond.overflows & (pond.log.level_m < well_below_m))[:start].any(),
    )


def follow_level(pond: Evidence, suspicion: Suspicion) -> None:
    """Bring the suspicion's estimate up to the newest reading, or close it where the sensor answers again."""
    assert suspicion.origin
    reckoning = _Reckoning(pond, replace(suspicion.origin))
    for row in range(max(suspicion.origin.step + 1 - pond.steps.start, 0), len(pond.steps)):
        step = pond.steps[row]
        reckoning.move(row)
        if reckoning.sensor_answers(row) and step > suspicion.found:
            suspicion.end, suspicion.cleared = max(step + 1 - _ANSWERING_READINGS, suspicion.found + 1), step
            break
        if step == pond.steps.stop - REVISED_READINGS:
            suspicion.origin = reckoning.estimate()
    suspicion.estimate = reckoning.estimate()
    if suspicion.estimate.stuck_at_m is not None:
        suspicion.symptom = "stuck"


def planned_level_m(estimate: OwnEstimate) -> float:
    """Return the level to plan from.

    A jump or a drift may yet be real water that no meter shows. So until the sensor is disproved, the lower of the two
    levels counts: to be wrong about that spills some water, but never empties the pond.
    """
    if estimate.read_m is None or estimate.is_disproved or estimate.stuck_at_m is not None:
        return estimate.level_m
    return min(estimate.level_m, estimate.read_m)


def doubt_m3(plant: Plant, estimate: OwnEstimate) -> float:
    """Return how far off the estimate may be. The flow meters' own error makes it grow, even on a quiet river."""
    return (_error_m3s(estimate) + LEAST_FLOW_SHARE * plant.flow_max_m3s * estimate.blind_steps) * STEP_S


def _error_m3s(estimate: OwnEstimate) -> float:
    noise, steps = estimate.noise, estimate.blind_steps
    return _ERROR_SIGMAS * math.sqrt(noise.level + noise.flow * steps + (estimate.inflow_error_m3s * steps) ** 2)


class _Reckoning:
    """Steps an estimate through the readings. Each volume is divided by a step's length."""

    def __init__(self, pond: Evidence, state: OwnEstimate) -> None:
        self._pond, self._state = pond, state
        self._stored = self._stored_at_last_change = float(hydraulics.volume_m3(pond.plant, state.level_m)) / STEP_S
        self._top, self._bottom = (pond.stored_at(pond.limits[kind]) for kind in ("level_max_m", "level_min_m"))
        self._clear = _CLEAR_SHARE * pond.capacity_m3s
        self._unseen = pond.slice_m3s(state.level_m, 2 * state.resolution_m + _AGREEING_M)
        self._impossible = self._gap = self._gap_after_leap = 0.0
        self._agreeing = 0
        self._new_readings: list[float] = []

    def estimate(self) -> OwnEstimate:
        return replace(self._state, level_m=float(hydraulics.level_m(self._pond.plant, self._stored * STEP_S)))

    def move(self, row: int) -> None:
        """Add a step's flows. An overflow shows that the pond is full, and starved turbines that it is empty."""
        pond, state = self._pond, self._state
        gain = float(pond.metered_m3s[row] + state.gauge_factor * pond.gauge_m3s[row]) + state.offset_m3s
        state.step, state.blind_steps = pond.steps[row], state.blind_steps + (_GAP_STEPS if math.isnan(gain) else 1)
        gain, top, bottom = 0 if math.isnan(gain) else gain, float(self._top[row]), float(self._bottom[row])
        if self._is_full(row):
            if row and self._is_full(row - 1):
                state.offset_m3s -= _OVERFLOW_GAIN * (self._stored + gain - top)
            self._stored, state.blind_steps = top, 0
        elif pond.is_starved[row]:
            self._stored = min(self._stored, bottom)
        else:
            top, bottom = max(top, self._stored), min(bottom, self._stored)
            self._impossible += max(self._stored + gain - top, bottom - self._stored - gain, 0)
            self._stored = min(max(self._stored + gain, bottom), top)

    def _is_full(self, row: int) -> bool:
        return self._state.spills_only_when_full and bool(self._pond.overflows[row])

    def sensor_answers(self, row: int) -> bool:
        """Take in this row's level reading, and tell whether the sensor can be trusted again."""
        state, read_m = self._state, float(self._pond.log.level_m[row])
        if math.isnan(read_m):
            return False
        read, tolerance = float(self._pond.stored_m3s[row]), self._unseen + _error_m3s(state)
        if read_m != state.read_m or self._is_full(row):
            self._stored_at_last_change = self._stored
        elif abs(self._stored - self._stored_at_last_change) > tolerance + self._clear:
            state.stuck_at_m = read_m
        state.read_m = read_m
        is_too_low = self._is_full(row) and read < self._stored - self._clear
        state.is_disproved |= is_too_low or not -self._clear < read < self._pond.capacity_m3s + self._clear
        agrees = self._agrees(abs(read - self._stored), tolerance)

        if state.stuck_at_m is not None:
            self._new_readings = [] if read_m == state.stuck_at_m else [*self._new_readings, read_m]
            moves = len(set(self._new_readings)) >= _ANSWERING_READINGS
            return moves or (len(self._new_readings) >= _ANSWERING_READINGS and self._gap <= tolerance)
        # An estimate that overfills a pond that does not spill, or drains one that still runs, is itself wrong.
        return agrees or (not state.is_disproved and self._impossible > self._clear + tolerance)

    def _agrees(self, gap: float, tolerance: float) -> bool:
        """Tell whether the sensor has come back to the estimate, or has leapt most of the way, and stayed there."""
        state = self._state
        if gap < self._gap / 3 and self._gap > 3 * tolerance:
            self._gap_after_leap = gap
        self._gap, state.widest_gap_m3s = gap, max(state.widest_gap_m3s, gap)
        is_back = gap <= min(tolerance + 1.5 * self._gap_after_leap, state.widest_gap_m3s / 2)
        self._agreeing = self._agreeing + 1 if is_back else 0
        return self._agreeing >= _ANSWERING_READINGS
