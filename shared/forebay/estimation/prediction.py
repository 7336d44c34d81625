"""Tests a calibration on a history that it has not seen. No reading of that history is screened or left out."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from forebay import hydraulics
from forebay.arrays import Floats
from forebay.estimation.balance import PlantLogs, gross_head_m, metered_m3s
from forebay.estimation.calibration import Calibration, PlantHistory, gauged, per_reading
from forebay.estimation.fitting import modelled_power_mw
from forebay.estimation.meter_bias import PondBalance
from forebay.portfolio import Plant, Portfolio
from forebay.series import Series
from forebay.steps import STEP_S, STEPS_PER_HOUR

LEVEL_HOURS = 6


@dataclass(frozen=True)
class PlantCheck:
    """Holds mean absolute errors. One is None where the history lacks the readings for it."""

    power_error: float | None
    """This is a share of the mean power. The power is predicted from flows and pond levels alone."""
    stated_power_error: float | None
    """This is the same error for the portfolio before the fit."""
    power_readings: int
    level_error_m: float | None
    """The level's change over six hours is predicted from the flows, allowing for the meters' bias."""
    level_error_without_bias_m: float | None
    """This is the same error by the fitted portfolio alone, with every meter taken as right."""
    no_change_error_m: float | None
    """This is the error of saying that the level stays."""


@dataclass(frozen=True)
class Checked:
    plants: dict[str, PlantCheck]
    notes: list[str]


def check_calibration(
    stated: Portfolio, found: Calibration, series: Mapping[str, Series], later: PlantHistory
) -> Checked:
    logs, coarse = gauged(later, series).logs, per_reading(found.portfolio, later.stride)
    checks = {}
    for plant in coarse.plants:
        read_mw, log = logs[plant.name].power_mw, logs[plant.name]
        misses_mw = [_power_mw(each, each.plant(plant.name), logs) - read_mw for each in (found.portfolio, stated)]
        known = np.isfinite(misses_mw[0])
        mean_mw = _mean_size(read_mw[known])
        power = [_mean_size(miss[known] / mean_mw) if mean_mw else None for miss in misses_mw]

        span = LEVEL_HOURS * STEPS_PER_HOUR // later.stride
        rise_m = log.level_m[span:] - log.level_m[:-span]
        balances = (found.balances[plant.name], PondBalance())
        rises_m = [_rise_m(coarse, plant, logs, balance, span) for balance in balances]
        needs_gauge = found.history.logs[plant.name].gauge_m3s.any() or not coarse.upstream_of(plant.name)
        told = np.isfinite(rises_m[0] + rise_m) & (log.gauge_m3s.any() or not needs_gauge)
        level = [_mean_size((predicted - rise_m)[told]) for predicted in (*rises_m, np.zeros_like(rise_m))]
        checks[plant.name] = PlantCheck(power[0], power[1], int(known.sum()), *level)
    (first, end), (fitted_first, fitted_end) = (
        (each.first_step, each.first_step + len(each) * each.stride) for each in (later, found.history)
    )
    notes = list(later.notes)
    if (shared := min(end, fitted_end) - max(first, fitted_first)) > 0:
        notes.append(
            f"{shared / (end - first):.0%} of the history to check was also fitted, so the check flatters the fit"
        )
    return Checked(checks, notes)


def _power_mw(portfolio: Portfolio, plant: Plant, logs: PlantLogs) -> Floats:
    generated_mw = np.minimum(modelled_power_mw(portfolio, plant, logs), plant.power_max_mw)
    head_m = gross_head_m(plant, logs) if plant.head else 0.0
    return np.asarray(generated_mw - hydraulics.pump_mw(plant, logs[plant.name].pump_m3s, head_m))


def _rise_m(portfolio: Portfolio, plant: Plant, logs: PlantLogs, balance: PondBalance, span: int) -> Floats:
    """Returns the rise that the flows predict over the `span` readings after each one."""
    log = logs[plant.name]
    if len(log.level_m) <= span:
        return np.zeros(0)
    gained_m3s = metered_m3s(portfolio, plant, balance.on_own_meter(logs)) + balance.steady_m3s
    gained_m3s += balance.gauge_ratio.value * log.gauge_m3s
    gained_m3, start_m = sliding_window_view(gained_m3s[1:], span).sum(axis=1) * STEP_S, log.level_m[:-span]
    return np.asarray(hydraulics.level_m(plant, hydraulics.volume_m3(plant, start_m) + gained_m3) - start_m)


def _mean_size(values: Floats) -> float | None:
    return float(np.abs(known).mean()) if len(known := values[np.isfinite(values)]) else None
