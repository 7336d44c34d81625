"""Fits a plant's surface, delays and power to its readings, and gives each fit a standard error."""

import math
from dataclasses import dataclass, field

import numpy as np

from forebay import hydraulics
from forebay.arrays import Bools, Floats, Ints
from forebay.estimation.balance import (
    PlantLog,
    PlantLogs,
    change,
    delayed,
    gross_head_m,
    lagged,
    local_m3s,
    rounding_m3s,
    stored_m3s,
)
from forebay.estimation.noise import Noise, noise_of, ordinary, whitened
from forebay.estimation.unit_power import power_on_units_mw
from forebay.portfolio import Plant, Portfolio
from forebay.portfolio.corrections import LONGEST_DELAY_MINUTES
from forebay.steps import STEP_S

_STEP_MINUTES = STEP_S / 60
_DELAY_TICK_MINUTES = 0.5
_LEAST_ROWS = 16
_SURFACE_SCALES = (0.1, 10)
"""A surface fit outside this range means that the readings are wrong, not the surface."""
_ALLOWANCES = (4, 0.5, 0.1)
"""Each pass of a fit keeps the errors below this multiple of the flows' change, and drops the rest as spikes."""
_PLAUSIBLE_SIGMAS = 4
_RUNNING_SHARE = 0.1
"""Below this share of the largest flow, the power says too little to be fitted."""
_LEAST_POWER_STEPS = 4
"""A wrong meter takes this many readings to be found, so no fewer are learned from."""
_MEDIAN_ERROR = 1.253 * 1.483
"""A median's standard error is this times the median absolute deviation, over the root of the count."""
_FLOODING_SHARE = 0.01


@dataclass(frozen=True)
class Fitted:
    """Holds a fit and its standard error. If the data cannot tell, they are the portfolio's value and infinity."""

    value: float
    error: float = math.inf


@dataclass(frozen=True)
class PondFit:
    surface_scale: Fitted = Fitted(1)
    delay_minutes: dict[str, Fitted] = field(default_factory=dict)
    """Each plant that releases into the pond has a delay here."""
    steps_used: int = 0


def fit_power(portfolio: Portfolio, plant: Plant, logs: PlantLogs, newest_steps: int | None = None) -> Fitted:
    """Fit the power that the plant gives, as a multiple of the portfolio's for the same flow and head."""
    log = logs[plant.name]
    modelled_mw = modelled_power_mw(portfolio, plant, logs)
    running = (log.turbine_m3s > _RUNNING_SHARE * plant.flow_max_m3s) & (log.pump_m3s == 0) & (modelled_mw > 0)
    if plant.has_curves:  # at the generator's rating, the power says nothing of the efficiency
        running &= log.power_mw < plant.power_max_mw * (1 - 1e-6)
    running &= ~np.isnan(log.power_mw)
    ratios = (log.power_mw[running] / modelled_mw[running])[-(newest_steps or 0) :]
    if len(ratios) < _LEAST_POWER_STEPS:
        return Fitted(1)
    ratio = float(np.median(ratios))
    return Fitted(ratio, _MEDIAN_ERROR * float(np.median(np.abs(ratios - ratio))) / math.sqrt(len(ratios)))


def modelled_power_mw(portfolio: Portfolio, plant: Plant, logs: PlantLogs) -> Floats:
    """Return the power that the portfolio gives for the flow and the head that were read."""
    head_m = gross_head_m(plant, logs) if plant.head else 0.0
    if logs[plant.name].unit_m3s is not None:
        return power_on_units_mw(plant, logs[plant.name], head_m)
    return np.asarray(hydraulics.turbine_mw(plant, logs[plant.name].turbine_m3s, head_m))


def fit_pond(portfolio: Portfolio, plant: Plant, logs: PlantLogs, reach_steps: int) -> PondFit:
    """Fit a pond's surface and delays from how the level's slope answers each change of the flows.

    An inflow that nobody measures may drift meanwhile. Each delay is sought within `reach_steps` of the portfolio's.
    """
    regression = _Regression(portfolio, plant, logs, reach_steps)
    fit = unfitted = PondFit(delay_minutes={name: Fitted(minutes) for name, minutes in regression.delays.items()})
    for allowance in _ALLOWANCES:
        errors = regression.errors()
        rows = np.flatnonzero(ordinary(errors, allowance * regression.activity + rounding_m3s(plant)))
        if len(rows) < _LEAST_ROWS:
            return unfitted
        fit = regression.solve(rows, noise_of(rows, errors[rows]))
    return fit


class _Regression:
    """Fits: change of the stored flow = slope x change of the metered flows + gauge_slope x change of the gauge."""

    def __init__(self, portfolio: Portfolio, plant: Plant, logs: PlantLogs, reach_steps: int) -> None:
        log, above = logs[plant.name], portfolio.upstream_of(plant.name)
        self._rounding = rounding_m3s(plant)
        self._stored = change(change(stored_m3s(plant, log)))
        self._local, self._gauge = change(local_m3s(portfolio, plant, logs)), change(log.gauge_m3s)
        self._released = {upper.name: change(logs[upper.name].released_m3s) for upper in above}
        self._lags = {upper.name: _lags(upper, reach_steps) for upper in above}
        self.delays = {upper.name: upper.delay_minutes for upper in above}
        self._slope = self._gauge_slope = 1.0

        self.activity = np.abs(self._local)
        """This is how much the flows change in each step, at any delay. It is NaN where the step cannot be used."""
        for name, released in self._released.items():
            self.activity += np.max([np.abs(lagged(released, lag)) for lag in self._lags[name]], axis=0)
        self.activity[_overflows(plant, log)] = np.nan

    def errors(self) -> Floats:
        errors = self._stored - self._slope * self._metered() - self._gauge_slope * self._gauge
        return np.where(np.isnan(self.activity), np.nan, errors)

    def solve(self, rows: Ints, noise: Noise) -> PondFit:
        """Fit each delay in turn while the others are held, and then fit the surface."""
        noise = Noise(noise.level, noise.flow, noise.drift + self._rounding**2)
        delays, slope_spread = {}, 0.0
        for name in self.delays:
            delays[name], spread = self._seek_delay(name, rows, noise)
            self.delays[name], slope_spread = delays[name].value, max(slope_spread, spread)

        white = whitened(noise, rows, np.column_stack([self._gauge, self._stored, self._metered()])[rows])
        stored, metered = _without(white[:, 0], white[:, 1:]).T
        if (information := float(metered @ metered)) <= 1:
            return PondFit(Fitted(1), delays, len(rows))
        slope = float(metered @ stored) / information
        if not 1 / _SURFACE_SCALES[1] < slope < 1 / _SURFACE_SCALES[0]:
            return PondFit(Fitted(1), {name: Fitted(delay.value) for name, delay in delays.items()}, len(rows))
        self._slope = slope
        if gauge_information := float(white[:, 0] @ white[:, 0]):
            self._gauge_slope = float(white[:, 0] @ (white[:, 1] - slope * white[:, 2])) / gauge_information
        error = math.hypot(math.sqrt(np.mean((stored - slope * metered) ** 2) / information), slope_spread)
        return PondFit(Fitted(1 / slope, error / slope**2), delays, len(rows))

    def _metered(self, without: str | None = None) -> Floats:
        arriving = (delayed(self._released[name], delay) for name, delay in self.delays.items() if name != without)
        return sum(arriving, self._local)

    def _seek_delay(self, name: str, rows: Ints, noise: Noise) -> tuple[Fitted, float]:
        """Return the best delay, and the standard error that its uncertainty adds to the slope."""
        lags, rest = self._lags[name], self._metered(without=name)
        by_lag = [rest + lagged(self._released[name], lag) for lag in lags]
        white = whitened(noise, rows, np.column_stack([self._gauge, self._stored, *by_lag])[rows])
        columns = _without(white[:, 0], white[:, 1:])
        stored, metered = columns[:, 0], columns[:, 1:]

        # A delay between two steps is a mix of their two columns, so sums over those give its fit.
        minutes = np.arange(lags[0] * _STEP_MINUTES, lags[-1] * _STEP_MINUTES, _DELAY_TICK_MINUTES)
        whole, part = np.divmod(minutes / _STEP_MINUTES - lags[0], 1)
        k, sooner = whole.astype(int), 1 - part
        squares, across = (metered**2).sum(axis=0), (metered[:, :-1] * metered[:, 1:]).sum(axis=0)
        with_stored = stored @ metered
        information = sooner**2 * squares[k] + 2 * sooner * part * across[k] + part**2 * squares[k + 1]
        agreement = (sooner * with_stored[k] + part * with_stored[k + 1]).clip(0)
        slopes = agreement / np.maximum(information, 1e-12)
        misfit = stored @ stored - slopes * agreement

        best = int(misfit.argmin())
        variance = max(misfit[best] / len(rows), 1e-12 * (stored @ stored), 1e-6)
        plausible = misfit <= misfit[best] + _PLAUSIBLE_SIGMAS**2 * variance
        slope_spread = float(np.abs(slopes[plausible] - slopes[best]).max()) / _PLAUSIBLE_SIGMAS
        at_the_edge = plausible[-1] or (plausible[0] and lags[0] > 0)
        if at_the_edge or minutes[best] > LONGEST_DELAY_MINUTES:
            return Fitted(self.delays[name]), slope_spread
        doubt_minutes = float(np.abs(minutes[plausible] - minutes[best]).max()) + _DELAY_TICK_MINUTES
        return Fitted(float(minutes[best]), doubt_minutes / _PLAUSIBLE_SIGMAS), slope_spread


def _lags(plant: Plant, reach_steps: int) -> range:
    whole = hydraulics.delay_steps(plant)[0]
    return range(max(whole - reach_steps, 0), whole + reach_steps + 2)


def _overflows(plant: Plant, log: PlantLog) -> Bools:
    """Mark the steps in which the barrage holds the level. There the flows follow the level, so they fit nothing."""
    barrage_m3s = log.spill_m3s - log.gate_m3s
    flooding = barrage_m3s > plant.spill_min_m3s + _FLOODING_SHARE * plant.flow_max_m3s
    return np.asarray(
        (flooding | np.append(False, flooding[:-1])) & (np.abs(change(barrage_m3s)) > rounding_m3s(plant))
    )


def _without(column: Floats, others: Floats) -> Floats:
    """Return what is left of the other columns when all that this column explains is taken out."""
    size = column @ column
    return others - np.outer(column, column @ others) / size if size else others
