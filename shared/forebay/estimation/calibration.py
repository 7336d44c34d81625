"""Fits a portfolio's surfaces, delays, curves and power to its plants' history."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from forebay import hydraulics
from forebay.arrays import Floats
from forebay.capability.bands import Bands
from forebay.estimation.balance import PlantLog, PlantLogs
from forebay.estimation.curves.efficiency import fit_efficiency
from forebay.estimation.curves.forms import CurveFit
from forebay.estimation.curves.tailwater import fit_tailwater
from forebay.estimation.fitting import Fitted, PondFit, fit_pond, fit_power
from forebay.estimation.inflow import InflowFit, fit_inflow
from forebay.estimation.meter_bias import PondBalance, fit_balance, is_clear, meter_scales
from forebay.estimation.sensors.suspicion import Suspicion
from forebay.estimation.sensors.trust import Readings, SensorTrust
from forebay.portfolio import Plant, Portfolio
from forebay.portfolio.corrections import Correction, corrected
from forebay.portfolio.limits import LimitKind
from forebay.series import Series
from forebay.steps import STEP_S, STEPS_PER_DAY

Quantity = Literal["surface", "delay", "power"]

_LARGEST_ERRORS = {"surface": 0.05, "delay": 10.0, "power": 0.005}
"""A fit with a larger standard error is not used. The delay's is in minutes, and the others are shares."""
_LEAST_REACH_STEPS = 48
_POWER_SCALES = (0.5, 1.5)
_LEAST_GAUGED_SHARE = 0.5
_CLEAR_SIGMAS = 3
_LEAST_PARTS, _MOST_PARTS = 4, 12
_LEAST_PART_STEPS = 96 * 2


@dataclass(frozen=True)
class PlantHistory:
    """Holds readings from `first_step` on, each over `stride` quarter-hours. `calibrate` adds the case's gauges."""

    first_step: int
    stride: int
    logs: PlantLogs
    tailwater_m: Mapping[str, Floats] = field(default_factory=dict)
    """Each plant whose tailwater was read has its mean level in each reading here."""
    notes: list[str] = field(default_factory=list)
    """These say what the history's file holds that is not used."""

    def __len__(self) -> int:
        return len(next(iter(self.logs.values())).level_m)

    def parts(self) -> list[PlantLogs]:
        """Cut the history into equal parts of two days or more. One that is too short for a few has none."""
        count = min(len(self) * self.stride // _LEAST_PART_STEPS, _MOST_PARTS)
        if count < _LEAST_PARTS:
            return []
        cuts = [slice(k * len(self) // count, (k + 1) * len(self) // count) for k in range(count)]
        return [{name: log.part(rows) for name, log in self.logs.items()} for rows in cuts]


@dataclass(frozen=True)
class FittedQuantity:
    """Compares one stated quantity with its fit, in m², minutes, or MW at the largest flow.

    The surface of a pond with a curve is its mean over the band.
    """

    plant: str
    quantity: Quantity
    stated: float
    fitted: Fitted
    undetermined: str | None = None
    """If the fit is not used, this says why the portfolio's value is kept."""


@dataclass(frozen=True)
class Calibration:
    portfolio: Portfolio
    """This is the portfolio with the fitted values."""
    findings: list[FittedQuantity]
    inflows: dict[str, InflowFit | None]
    history: PlantHistory
    """This is the history that was fitted, with the case's gauges filled in and the distrusted readings left out."""
    distrusted: list[Suspicion] = field(default_factory=list)
    """These are the sensors' faults. Their steps are the readings' numbers in the history, from 0."""
    curves: list[CurveFit] = field(default_factory=list)
    balances: dict[str, PondBalance] = field(default_factory=dict)
    meters: dict[str, Fitted] = field(default_factory=dict)
    """A plant's flow meters read this multiple of the truth. The portfolio stays in the flows that they read."""


def calibrate(portfolio: Portfolio, series: Mapping[str, Series], history: PlantHistory) -> Calibration:
    """Fit the portfolio to the history. `series` has the inflow gauges, but a pond is fitted without one too."""
    history = gauged(history, series)
    shaped, curves = _with_curves(portfolio, history)
    findings = _findings(shaped, history, {})
    # The sensors are held against a first fit, since the stated portfolio may be a mere guess.
    first = _fitted(shaped, _unscaled(findings, curves))
    trust, readings = SensorTrust(), _readings(first, history)
    trust.check(readings)
    if trust.suspicions:
        history = replace(history, logs=trust.mended(readings.portfolio, history.logs, readings.steps))
        shaped, curves = _with_curves(portfolio, history)
    biased = {name: b for name, b in _balances(first, history).items() if any(map(is_clear, b.ratios.values()))}
    if trust.suspicions or biased:
        findings = _findings(shaped, history, biased)

    findings = _unscaled(findings, curves)
    fitted = _fitted(shaped, findings)
    coarse, balances = per_reading(fitted, history.stride), _balances(fitted, history)
    inflows = {plant.name: _inflow(coarse, plant, history) for plant in coarse.plants}
    findings = [replace(f, stated=_full_mw(portfolio.plant(f.plant))) if f.quantity == "power" else f for f in findings]
    meters = meter_scales(fitted, balances)
    return Calibration(fitted, findings, inflows, history, trust.suspicions, curves, balances, meters)


def gauged(history: PlantHistory, series: Mapping[str, Series]) -> PlantHistory:
    """Return the history with the readings of the inflow gauges in `series`."""
    logs = {name: _gauged(log, series.get(f"inflow.{name}"), history) for name, log in history.logs.items()}
    return replace(history, logs=logs)


def _with_curves(portfolio: Portfolio, history: PlantHistory) -> tuple[Portfolio, list[CurveFit]]:
    """Fit each plant's tailwater, and then its efficiency at the heads that this tailwater gives."""
    plants, fits = [], []
    for stated in portfolio.plants:
        plant, tailwater = stated, None
        if stated.name in history.tailwater_m:
            plant, tailwater = fit_tailwater(stated, history.logs, history.tailwater_m[stated.name])
        plant, efficiency = fit_efficiency(plant, history.logs)
        plants.append(plant)
        fits += [fit for fit in (tailwater, efficiency) if fit]
    return portfolio.model_copy(update={"plants": plants}), fits


def _unscaled(findings: list[FittedQuantity], curves: list[CurveFit]) -> list[FittedQuantity]:
    """Take a plant's power as it stands where its efficiency has just been fitted as a curve."""
    refitted = {curve.plant for curve in curves if curve.curve == "efficiency" and curve.form}
    return [
        replace(each, fitted=Fitted(each.stated, each.fitted.error), undetermined=None)
        if each.quantity == "power" and each.plant in refitted
        else each
        for each in findings
    ]


def _balances(portfolio: Portfolio, history: PlantHistory) -> dict[str, PondBalance]:
    coarse, per_day = per_reading(portfolio, history.stride), STEPS_PER_DAY // history.stride
    return {plant.name: fit_balance(coarse, plant, history.logs, per_day) for plant in coarse.plants}


def _readings(portfolio: Portfolio, history: PlantHistory) -> Readings:
    """Return the history as the sensors' checks take it. Its steps are the readings' numbers, from 0."""
    stride = history.stride
    steps = range(history.first_step, history.first_step + len(history) * stride)

    def limits_of(plant: Plant) -> dict[LimitKind, Floats]:
        limits = Bands(plant, portfolio.timezone).over(steps)
        return {kind: values[stride - 1 :: stride] for kind, values in limits.items()}

    return Readings(per_reading(portfolio, stride), history.logs, range(len(history)), limits_of)


def _findings(portfolio: Portfolio, history: PlantHistory, biased: Mapping[str, PondBalance]) -> list[FittedQuantity]:
    """Fit the whole history, and its parts to see how far each fit can be trusted.

    `biased` has the balances of the ponds whose meter clearly differs from one above.
    """
    whole, *parts = (_fits(portfolio, replace(history, logs=logs), biased) for logs in (history.logs, *history.parts()))
    return [_checked(finding, [part[k].fitted for part in parts]) for k, finding in enumerate(whole)]


def _fits(portfolio: Portfolio, history: PlantHistory, biased: Mapping[str, PondBalance]) -> list[FittedQuantity]:
    coarse, logs = per_reading(portfolio, history.stride), history.logs
    fits: list[FittedQuantity] = []
    for plant in coarse.plants:
        longest = max((hydraulics.delay_steps(upper)[0] for upper in coarse.upstream_of(plant.name)), default=0)
        reach = min(max(longest, _LEAST_REACH_STEPS // history.stride), len(history) // 4)
        on_own_meter = biased[plant.name].on_own_meter(logs) if plant.name in biased else logs
        fits += _pond_findings(portfolio, plant.name, fit_pond(coarse, plant, on_own_meter, reach), history)
        fits.append(_power_finding(portfolio.plant(plant.name), fit_power(coarse, plant, logs), logs[plant.name]))
    order = [plant.name for plant in portfolio.plants]
    return sorted(fits, key=lambda fit: (order.index(fit.plant), list(_LARGEST_ERRORS).index(fit.quantity)))


def _checked(finding: FittedQuantity, parts: list[Fitted]) -> FittedQuantity:
    """Give a finding its full error. If that is large, the fit is used only where the stated value is clearly wrong."""
    fitted, why = _with_scatter(finding.fitted, parts), finding.undetermined
    largest = _LARGEST_ERRORS[finding.quantity] * (1 if finding.quantity == "delay" else fitted.value)
    if not why and fitted.error > max(
        largest, abs(fitted.value - finding.stated) / _CLEAR_SIGMAS, finding.fitted.error
    ):
        why = "its fit varies too much from one part of the history to another"
    return replace(finding, fitted=fitted, undetermined=why)


def _fitted(portfolio: Portfolio, findings: list[FittedQuantity]) -> Portfolio:
    return corrected(portfolio, {plant.name: _correction(plant.name, findings) for plant in portfolio.plants})


def _with_scatter(whole: Fitted, parts: list[Fitted]) -> Fitted:
    """Widen a fit's error to what the scatter of the same fit, over separate parts of the history, shows.

    A fit's own error takes the misfits as independent. A real river's change with the flow and the season.
    """
    values = [part.value for part in parts if math.isfinite(part.error)]
    if len(values) < _LEAST_PARTS:
        return whole
    scatter = math.sqrt(sum((value - whole.value) ** 2 for value in values) / (len(values) - 1) / len(values))
    return Fitted(whole.value, max(whole.error, scatter))


def _inflow(portfolio: Portfolio, plant: Plant, history: PlantHistory) -> InflowFit | None:
    """Fit the pond's inflow, with an error that covers how its gauge's miss varies through the history."""
    if (whole := fit_inflow(portfolio, plant, history.logs)) is None:
        return None
    parts = [fit.unexplained_m3s for part in history.parts() if (fit := fit_inflow(portfolio, plant, part))]
    return replace(whole, unexplained_m3s=_with_scatter(whole.unexplained_m3s, parts))


def per_reading(portfolio: Portfolio, stride: int) -> Portfolio:
    """Shrink the ponds and the delays, so that a reading over `stride` steps behaves as a single step."""
    shrunk = {
        p.name: Correction(surface_scale=1 / stride, delay_minutes=p.delay_minutes / stride) for p in portfolio.plants
    }
    plants = corrected(portfolio, shrunk).plants
    for i, plant in enumerate(plants):
        if gate := plant.spillway:
            sooner = gate.model_copy(update={"delay_minutes": gate.delay_minutes / stride})
            plants[i] = plant.model_copy(update={"spillway": sooner})
    return portfolio.model_copy(update={"plants": plants})


def _gauged(log: PlantLog, gauge: Series | None, history: PlantHistory) -> PlantLog:
    """Add the gauge's readings to a log. A gauge that covers little of the history is left out."""
    steps = range(history.first_step, history.first_step + len(history) * history.stride)
    gauge_m3s: Floats = np.zeros(len(history))
    if gauge is not None:
        read_m3s = gauge.on_steps(steps).reshape(-1, history.stride).mean(axis=1)
        if np.mean(~np.isnan(read_m3s)) >= _LEAST_GAUGED_SHARE:
            gauge_m3s = read_m3s
    return replace(log, gauge_m3s=gauge_m3s)


def _pond_findings(portfolio: Portfolio, name: str, fit: PondFit, history: PlantHistory) -> Iterator[FittedQuantity]:
    plant, above = portfolio.plant(name), portfolio.upstream_of(name)
    lacking = None
    if unread := [p.name for p in (plant, *above) if np.isnan(history.logs[p.name].turbine_m3s).all()]:
        lacking = f"the history has no flows of {unread[0]}"
    elif not fit.steps_used:
        lacking = f"there are too few consecutive readings in which {name}'s level was free to move"

    surface_m2 = hydraulics.capacity_m3(plant) / (plant.level_max_m - plant.level_min_m)
    scale, why = fit.surface_scale, None
    if scale.error > _LARGEST_ERRORS["surface"] * scale.value:
        why = lacking or "its flows changed too little for the level's answer to stand out of the noise"
    yield FittedQuantity(name, "surface", surface_m2, Fitted(scale.value * surface_m2, scale.error * surface_m2), why)
    for upper in above:
        delay = fit.delay_minutes[upper.name]
        delay, why = Fitted(delay.value * history.stride, delay.error * history.stride), None
        if delay.error > _LARGEST_ERRORS["delay"]:
            why = lacking or f"no change of its release shows clearly in the level of {name}"
        yield FittedQuantity(upper.name, "delay", upper.delay_minutes, delay, why)


def _full_mw(plant: Plant) -> float:
    return hydraulics.mw_per_m3s(plant) * plant.flow_max_m3s


def _power_finding(plant: Plant, scale: Fitted, log: PlantLog) -> FittedQuantity:
    full_mw, why = _full_mw(plant), None
    pump = plant.pump
    if math.isinf(scale.error):
        why = "the history has no power of it" if np.isnan(log.power_mw).all() else "it hardly ran"
    elif not _POWER_SCALES[0] < scale.value < _POWER_SCALES[1]:
        why = f"the readings give {scale.value:.3g} times its power: check their units"
    elif scale.error > _LARGEST_ERRORS["power"]:
        why = "its power varies too much for the same flow"
    elif (
        pump
        and pump.power_max_mw
        and scale.value * full_mw / plant.flow_max_m3s > pump.power_max_mw / pump.flow_max_m3s
    ):
        why = "it would yield more from a cubic metre than its pump takes: check the pump's power"
    return FittedQuantity(plant.name, "power", full_mw, Fitted(scale.value * full_mw, scale.error * full_mw), why)


def _correction(name: str, findings: list[FittedQuantity]) -> Correction:
    used = {f.quantity: f for f in findings if f.plant == name and not f.undetermined}
    scales = {quantity: round(f.fitted.value / f.stated, 4) for quantity, f in used.items() if quantity != "delay"}
    return Correction(
        surface_scale=scales.get("surface", 1),
        delay_minutes=used["delay"].fitted.value if "delay" in used else None,
        power_scale=scales.get("power", 1),
    )


def level_noise_m(plant: Plant, inflow: InflowFit, stride: int) -> float:
    """Return the standard deviation of the level's readings that this fit implies."""
    surface_m2 = hydraulics.capacity_m3(plant) / (plant.level_max_m - plant.level_min_m)
    return math.sqrt(inflow.noise.level) * STEP_S * stride / surface_m2
