"""Fits how a plant's efficiency changes with its flow and its head, where the history clearly shows that it does."""

import numpy as np
from scipy.linalg import block_diag

from forebay import hydraulics
from forebay.arrays import Bools, Floats
from forebay.estimation.balance import PlantLogs, gross_head_m
from forebay.estimation.curves.forms import (
    LEAST_ROWS,
    CurveFit,
    Form,
    bends,
    best_form,
    knots_over,
    least_errors,
    weights_of,
)
from forebay.portfolio import NamedUnits, Plant, Unit
from forebay.portfolio.corrections import Correction, corrected_plant

WHOLE_PLANT = "all"
"""A hill chart belongs to a unit, so a plant that lists none is given one of this name."""
_KNOTS = 9
_HEAD_KNOTS = 3
"""The head's effect is fitted at only this many flows, as a history spans few heads."""
_RUNNING_SHARE = 0.02
_NEGLIGIBLE_SHARE = 0.001
_LEAST_HEAD_SHARE = 0.02
"""The head must have moved by this share of the nominal one for its effect to be fitted."""
_EFFICIENCIES = (0.05, 1)
_POWER_SCALES = (0.5, 1.5)
"""Beyond these multiples of the portfolio's power, the readings' units are in doubt, and no curve is fitted."""


def fit_efficiency(plant: Plant, logs: PlantLogs) -> tuple[Plant, CurveFit | None]:
    """Returns the plant with its fitted curve, and the fit. That is None where a history cannot give one.

    The flow and power of a whole plant do not tell its named units apart, so their curves are only ever scaled.
    """
    log = logs[plant.name]
    head_m = gross_head_m(plant, logs) if plant.head else np.zeros(len(log.power_mw))
    usable = (log.turbine_m3s > _RUNNING_SHARE * plant.flow_max_m3s) & (log.pump_m3s == 0) & (log.power_mw > 0)
    if plant.head:  # at the generator's rating, the power says nothing of the efficiency
        usable &= (head_m > plant.head.friction_m) & ~np.isclose(log.power_mw, plant.power_max_mw)
    if [unit.name for unit in plant.named_units] not in ([], [WHOLE_PLANT]) or usable.sum() < LEAST_ROWS:
        return plant, None
    readings, mean_mw = _Readings(plant, log.turbine_m3s, head_m, log.power_mw), float(log.power_mw[usable].mean())
    if not _POWER_SCALES[0] < readings.scale(usable) < _POWER_SCALES[1]:
        return plant, None

    forms: dict[str, Form] = {}
    if plant.head and not plant.named_units:
        forms["a curve by flow"] = readings.by_flow
    if plant.head and not (plant.equal_units or plant.pump):
        forms["a hill chart by flow and head"] = readings.by_flow_and_head
    if not (plant.head or plant.named_units or plant.pump):
        forms["a power curve"] = readings.power_curve
    form, fitted, *errors = best_form(readings.scaled, forms, usable, readings.misses, _NEGLIGIBLE_SHARE * mean_mw)
    flows_m3s = knots_over(log.turbine_m3s[usable], 2)
    shares = (errors[0] / mean_mw, errors[1] / mean_mw)
    return fitted or plant, CurveFit(plant.name, "efficiency", form, *shares, (flows_m3s[0], flows_m3s[-1]))


class _Readings:
    """Holds one plant's readings. Each public method but `misses` and `scale` is a `Form`."""

    def __init__(self, plant: Plant, flow_m3s: Floats, head_m: Floats, power_mw: Floats) -> None:
        self._plant, self._flow_m3s, self._head_m, self._power_mw = plant, flow_m3s, head_m, power_mw
        friction_m = plant.head.friction_m if plant.head else 0
        self._net_head_m = head_m - friction_m * (flow_m3s / plant.flow_max_m3s) ** 2
        self._water_mw = hydraulics.MW_PER_M3S_AND_M * flow_m3s * self._net_head_m
        self._stated_mw = hydraulics.turbine_mw(plant, flow_m3s, head_m)

    def misses(self, plant: Plant) -> Floats:
        modelled_mw = hydraulics.turbine_mw(plant, self._flow_m3s, self._head_m)
        return np.asarray(np.minimum(modelled_mw, plant.power_max_mw) - self._power_mw)

    def scale(self, rows: Bools) -> float:
        return float(np.median(self._power_mw[rows] / np.maximum(self._stated_mw[rows], 1e-12)))

    def scaled(self, rows: Bools) -> Plant:
        return corrected_plant(self._plant, Correction(power_scale=self.scale(rows)))

    def by_flow(self, rows: Bools) -> Plant | None:
        plant, knots = self._plant, knots_over(self._flow_m3s[rows], _KNOTS)
        if len(knots) < _KNOTS or plant.head is None:
            return None
        columns = weights_of(self._flow_m3s[rows], knots) * self._water_mw[rows, None]
        found = least_errors(columns, self._power_mw[rows], bends(_KNOTS) * self._water_mw[rows].mean())
        stated = plant.head.efficiency if isinstance(plant.head.efficiency, list) else []
        table = _with_rows_beyond(knots / plant.flow_max_m3s, found, stated)
        head = plant.head.model_copy(update={"efficiency": table})
        return plant.model_copy(update={"head": head}) if _are_possible(np.array(table)[:, 1]) else None

    def by_flow_and_head(self, rows: Bools) -> Plant | None:
        plant, flow_m3s, water_mw = self._plant, self._flow_m3s[rows], self._water_mw[rows]
        knots, heads_m = knots_over(flow_m3s, _KNOTS), knots_over(self._net_head_m[rows], 2)
        if len(knots) < _KNOTS or np.ptp(heads_m) < _LEAST_HEAD_SHARE * hydraulics.nominal_head_m(plant):
            return None
        # The efficiency is a curve at the middle head, and a tilt that is added towards the highest.
        by_flow, tilts = weights_of(flow_m3s, knots), weights_of(knots, knots[:: (_KNOTS - 1) // (_HEAD_KNOTS - 1)])
        higher = np.interp(self._net_head_m[rows], heads_m, [-1, 1])
        columns = np.hstack([by_flow, by_flow @ tilts * higher[:, None]]) * water_mw[:, None]
        kept_small = block_diag(bends(_KNOTS), np.eye(_HEAD_KNOTS)) * water_mw.mean()
        middle, tilt = np.split(least_errors(columns, self._power_mw[rows], kept_small), [_KNOTS])
        curves = np.array([middle - tilts @ tilt, middle + tilts @ tilt]).round(4)
        if not _are_possible(curves):
            return None
        chart = [
            [head_m, *row]
            for head_m, curve in zip(heads_m.tolist(), curves, strict=True)
            for row in np.column_stack([knots, curve]).tolist()
        ]
        unit = plant.named_units[0] if plant.named_units else Unit(name=WHOLE_PLANT, flow_max_m3s=plant.flow_max_m3s)
        units = NamedUnits([unit.model_copy(update={"efficiency": chart, "power_curve": None})])
        return plant.model_copy(update={"units": units})

    def power_curve(self, rows: Bools) -> Plant | None:
        plant, knots = self._plant, knots_over(self._flow_m3s[rows], _KNOTS)
        if len(knots) < _KNOTS:
            return None
        found = least_errors(weights_of(self._flow_m3s[rows], knots), self._power_mw[rows], bends(_KNOTS))
        stated = plant.power_curve or [(0, 0), (plant.flow_max_m3s, plant.power_max_mw)]
        table = _with_rows_beyond(knots, found, stated)
        if found.min() <= 0:
            return None
        rating_mw = max(plant.power_max_mw, *(mw for m3s, mw in table if m3s <= plant.flow_max_m3s))
        return plant.model_copy(update={"power_curve": table, "power_max_mw": rating_mw})


def _are_possible(efficiencies: Floats) -> bool:
    return bool(efficiencies.min() > _EFFICIENCIES[0] and efficiencies.max() <= _EFFICIENCIES[1])


def _with_rows_beyond(knots: Floats, values: Floats, stated: list[tuple[float, float]]) -> list[tuple[float, float]]:
    """Returns the fitted rows, with the stated ones for flows that the history lacks, scaled so that the two meet."""
    rows = dict(zip(knots.round(6).tolist(), values.tolist(), strict=True))
    for edge, outwards in ((0, -1), (-1, 1)) if stated else ():
        scale = values[edge] / max(float(np.interp(knots[edge], [x for x, _ in stated], [y for _, y in stated])), 1e-9)
        rows |= {x: y * scale for x, y in stated if outwards * (x - round(knots[edge], 6)) > 0}
    return [(x, float(f"{y:.5g}")) for x, y in sorted(rows.items())]
