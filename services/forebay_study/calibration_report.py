"""Presents a calibration in words, a table and charts."""

import html
import math
from collections.abc import Iterator
from datetime import datetime

import numpy as np
import pandas as pd
from plotly.graph_objects import Figure, Scatter
from plotly.subplots import make_subplots

from forebay import hydraulics
from forebay.arrays import Floats
from forebay.estimation.balance import PlantLogs, change, metered_m3s
from forebay.estimation.calibration import Calibration, FittedQuantity, level_noise_m, per_reading
from forebay.estimation.curves.forms import CurveFit
from forebay.estimation.fitting import modelled_power_mw
from forebay.estimation.inflow import InflowFit
from forebay.estimation.meter_bias import is_clear
from forebay.estimation.prediction import LEVEL_HOURS, Checked, PlantCheck
from forebay.estimation.sensors.alarms import describe
from forebay.estimation.sensors.evidence import LEAST_FLOW_SHARE
from forebay.estimation.sensors.suspicion import Suspicion
from forebay.portfolio import Plant, Portfolio
from forebay.steps import STEP_S, time_of
from forebay_study.pages import page

_QUANTITIES = {"surface": ("Surface, m²", 0), "delay": ("Delay, minutes", 1), "power": ("Power at full flow, MW", 4)}
_INTERVAL_SIGMAS = 2
_SHOWN_STEPS = 96 * 7
_MOST_CHARTS = 30
_MOST_FAULTS = 20
_LEAST_NOISE_MM = 0.05
_INK, _BLUE, _ORANGE = "#1d2733", "#1f6fb2", "#d98a1c"
_LIMITS = (
    "Each plant's fits are in the flows that its own meters read, as its set-points are: a meter that reads 5 % high "
    "gives a surface 5 % too large and a power 5 % too small. A meter's bias is told against the middle one of its "
    "river, and an ungauged inflow that swells with the river looks the same. A surface holds for the levels that the "
    "pond went through. The intervals are two standard errors, "
    "from the noise or from how the fit varies through the history."
)


def report(stated: Portfolio, found: Calibration, checked: Checked | None = None) -> str:
    history = found.history
    first, end = (time_of(history.first_step + k * history.stride) for k in (0, len(history)))
    notes = [f"From readings of {first:%Y-%m-%d %H:%M} to {end:%Y-%m-%d %H:%M} UTC.", *remarks(found, checked), _LIMITS]
    if stated.synthetic:
        notes.insert(0, "Synthetic case: its plants or data are invented.")
    figures = [_figure(stated, found, plant.name) for plant in stated.plants[:_MOST_CHARTS]]
    return page(f"Calibration of {stated.name}", notes, fits_table(found), figures)


def fits_table(found: Calibration) -> pd.DataFrame:
    def row(finding: FittedQuantity) -> list[str]:
        title, places = _QUANTITIES[finding.quantity]
        cells = [finding.plant, title, f"{finding.stated:,.{places}f}"]
        if finding.undetermined:
            return [*cells, "not determined", ""]
        fitted = finding.fitted
        return [*cells, f"{fitted.value:,.{places}f}", f"{_INTERVAL_SIGMAS * fitted.error:,.{places}f}"]

    return pd.DataFrame(map(row, found.findings), columns=["Plant", "Quantity", "In the portfolio", "Fitted", "±"])


def remarks(found: Calibration, checked: Checked | None = None) -> Iterator[str]:
    """Yield a sentence for each doubtful fit, curve, meter, distrusted span and inflow, and for each plant's check."""
    yield from (f"Note: {note}." for note in (*found.history.notes, *(checked.notes if checked else ())))
    for name in found.history.tailwater_m:
        if not any(curve.plant == name and curve.curve == "tailwater" for curve in found.curves):
            why = "there are too few readings" if found.portfolio.plant(name).head else "the plant has no head"
            yield f"The tailwater of {name} is not fitted: {why}."
    yield from (_curve_remark(curve) for curve in found.curves if curve.form)
    for name, meter in found.meters.items():
        if is_clear(meter):
            way = "high" if meter.value > 1 else "low"
            bias = f"{100 * abs(meter.value - 1):.1f} ± {100 * _INTERVAL_SIGMAS * meter.error:.1f} %"
            yield f"The flow meters of {name} read {bias} {way}, unless the case lacks an inflow or a loss."
    for finding in found.findings:
        if finding.undetermined:
            yield f"The {finding.quantity} of {finding.plant} is not determined, and stays: {finding.undetermined}."
        elif finding.quantity == "power" and _lifts_rating(found, finding):
            yield f"The fit raises power_max_mw of {finding.plant}: check that against the generator's rating."
    for suspicion in found.distrusted[:_MOST_FAULTS]:
        start, end = distrusted_span(found, suspicion)
        yield f"{describe(suspicion)} from {start:%Y-%m-%d %H:%M} to {end:%Y-%m-%d %H:%M} UTC, and is left out."
    if (more := len(found.distrusted) - _MOST_FAULTS) > 0:
        yield f"calibration.json lists {more} more spans that are left out."
    for plant in found.portfolio.plants:
        if inflow := found.inflows[plant.name]:
            yield _inflow_remark(found, plant, inflow)
    yield from (_check_remark(name, check) for name, check in (checked.plants.items() if checked else ()))


def _curve_remark(fit: CurveFit) -> str:
    new, old = (f"{e:.2f} m" if fit.curve == "tailwater" else f"{100 * e:.1f} %" for e in (fit.error, fit.stated_error))
    flows = "{:,.4g} to {:,.4g} m³/s".format(*fit.flows_m3s)
    return (
        f"The {fit.curve} of {fit.plant} is now {fit.form}, from flows of {flows}. "
        f"On held-out parts of the history it misses by {new}, and the portfolio's form by {old}."
    )


def _check_remark(name: str, check: PlantCheck) -> str:
    power, level = "has no power to predict", "Its level cannot be predicted, for lack of readings or of its inflow."
    if check.power_error is not None:
        before = "" if check.stated_power_error is None else f" ({100 * check.stated_power_error:.2f} % before the fit)"
        power = f"has its power predicted within {100 * check.power_error:.2f} % on average{before}"
    if check.level_error_m is not None:
        level = (
            f"Its change of level in {LEVEL_HOURS} hours is missed by {check.level_error_m:.3f} m, "
            f'against {check.no_change_error_m:.3f} m for "no change".'
        )
    return f"In the later history, {name} {power}. {level}"


def distrusted_span(found: Calibration, suspicion: Suspicion) -> tuple[datetime, datetime]:
    history = found.history
    end = len(history) if suspicion.end is None else suspicion.end
    return time_of(history.first_step + suspicion.start * history.stride), time_of(
        history.first_step + end * history.stride
    )


def _lifts_rating(found: Calibration, power: FittedQuantity) -> bool:
    """Tell whether the fit clearly raises a rating. With a head, the fit changes the efficiency instead."""
    lowest_mw = power.fitted.value - _INTERVAL_SIGMAS * power.fitted.error
    return not found.portfolio.plant(power.plant).head and round(lowest_mw / power.stated, 4) > 1


def _inflow_remark(found: Calibration, plant: Plant, inflow: InflowFit) -> str:
    """State the pond's inflow. Its interval is never tighter than the flow meters that it is worked out from."""
    excess, log = inflow.unexplained_m3s, found.history.logs[plant.name]
    error_m3s = math.hypot(excess.error, LEAST_FLOW_SHARE * float(np.nanmean(log.turbine_m3s + log.spill_m3s)))
    real = f"{inflow.gauge_m3s + excess.value:.4g} ± {_two_figures(_INTERVAL_SIGMAS * error_m3s)} m³/s"
    gauge = f"its gauge gives {inflow.gauge_m3s:.4g}" if inflow.gauge_m3s else "it has no gauge"
    noise = "Its noise cannot be told from the changes of its inflow."
    has_surface = any(f.plant == plant.name and f.quantity == "surface" and not f.undetermined for f in found.findings)
    if (noise_mm := 1000 * level_noise_m(plant, inflow, found.history.stride)) >= _LEAST_NOISE_MM and has_surface:
        noise = f"Its noise is {noise_mm:.1f} mm."
    return f"The level of {plant.name} shows a mean inflow of {real}; {gauge}. {noise}"


def _two_figures(value: float) -> str:
    return np.format_float_positional(value, precision=2, fractional=False, trim="-")


def _figure(stated: Portfolio, found: Calibration, name: str) -> Figure:
    history, log = found.history, found.history.logs[name]
    shown = slice(-_SHOWN_STEPS // history.stride, None)
    times = [time_of(history.first_step + (k + 1) * history.stride) for k in range(len(history))][shown]
    titles = ["Level less its daily mean, m (the last week)", "Power, MW, against turbine flow, m³/s"]
    figure = make_subplots(cols=2, column_widths=[0.68, 0.32], subplot_titles=titles)

    def add(label: str, colour: str, rise_m: Floats, power_mw: Floats, size: int) -> None:
        style = {"name": label, "legendgroup": label, "line_color": colour}
        swing_m = _swing(rise_m, 96 // history.stride)[shown]
        figure.add_trace(Scatter(x=times, y=swing_m, line_width=size / 3, **style), 1, 1)
        flow_m3s, marker = log.turbine_m3s[shown], {"size": size, "color": colour}
        figure.add_trace(
            Scatter(x=flow_m3s, y=power_mw[shown], mode="markers", marker=marker, showlegend=False, **style), 1, 2
        )

    add("Read", _INK, change(log.level_m), log.power_mw, 7)
    for label, colour, portfolio in (("By the portfolio", _ORANGE, stated), ("By the fit", _BLUE, found.portfolio)):
        coarse = per_reading(portfolio, history.stride)
        power_mw = modelled_power_mw(coarse, coarse.plant(name), history.logs)
        add(label, colour, _modelled_rise_m(coarse, name, history.logs), power_mw, 3)
    return figure.update_layout(title=html.escape(name), height=380, legend_orientation="h")


def _modelled_rise_m(portfolio: Portfolio, name: str, logs: PlantLogs) -> Floats:
    plant, log = portfolio.plant(name), logs[name]
    gained_m3 = (metered_m3s(portfolio, plant, logs) + log.gauge_m3s) * STEP_S
    before_m = hydraulics.level_m(plant, hydraulics.volume_m3(plant, log.level_m) - gained_m3)
    return np.asarray(log.level_m - before_m)


def _swing(rise_m: Floats, day: int) -> Floats:
    """Add the rises up to a level, and take off its daily mean, so that an unknown inflow drops out."""
    steady = pd.Series(rise_m).rolling(3 * day, center=True, min_periods=1).mean()
    level_m = (pd.Series(rise_m) - steady).cumsum()
    return np.asarray(level_m - level_m.rolling(day, center=True, min_periods=1).mean())
