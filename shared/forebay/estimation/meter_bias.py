"""Fits how the flow meters of a river read against each other, from each pond's balance over whole days.

A balance gives only the ratio of two meters. The middle meter of each river, inflow gauges included, is taken as right.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from forebay.arrays import Floats
from forebay.estimation.balance import PlantLogs, change, delayed, local_m3s, rounding_m3s, stored_m3s
from forebay.estimation.curves.forms import least_errors
from forebay.estimation.fitting import Fitted
from forebay.portfolio import Plant, Portfolio

Meter = tuple[str, bool]
"""This is a plant's name, and whether the meter is its pond's inflow gauge."""

_LEAST_DAYS = 10
_PARTS = 10
_LARGEST_ERROR = 0.02
"""A ratio with a larger standard error is not used."""
_RATIOS = (0.7, 1.4)
"""Beyond these ratios, water comes or goes that the portfolio does not know of, and no meter is blamed."""
_STEADY_SIGMAS = 5
"""A steady inflow is fitted beside the ratios only where it is beyond doubt, as it makes them far less certain."""
_CLEAR_SIGMAS = 3
_LEAST_BIAS = 0.005


@dataclass(frozen=True)
class PondBalance:
    """Says what a pond gains, as its own plant's meter would read it.

    That is each release from above times its ratio, the gauge's reading times its ratio, and a steady flow.
    """

    ratios: dict[str, Fitted] = field(default_factory=dict)
    gauge_ratio: Fitted = field(default_factory=lambda: Fitted(1))
    steady_m3s: float = 0

    def on_own_meter(self, logs: PlantLogs) -> PlantLogs:
        """Returns the logs with the flows from above as this pond's meter would read them."""
        scaled = dict(logs)
        for name, ratio in self.ratios.items():
            flows = ("turbine_m3s", "spill_m3s", "gate_m3s")
            scaled[name] = replace(logs[name], **{flow: getattr(logs[name], flow) * ratio.value for flow in flows})
        return scaled


def fit_balance(portfolio: Portfolio, plant: Plant, logs: PlantLogs, per_day: int) -> PondBalance:
    """Fits a pond's balance. A ratio that the history cannot determine is 1, with an infinite error."""
    log, above = logs[plant.name], portfolio.upstream_of(plant.name)
    sources = [delayed(logs[upper.name].released_m3s, upper.delay_minutes) for upper in above] + [log.gauge_m3s]
    # The stored flow is a column too, so that a wrong surface does not show as a wrong meter.
    rows = np.column_stack([*sources, change(stored_m3s(plant, log)), -local_m3s(portfolio, plant, logs)])
    days = rows[: len(rows) // per_day * per_day].reshape(-1, per_day, rows.shape[1]).mean(axis=1)
    days = days[np.isfinite(days).all(axis=1)]
    ratios = [Fitted(1)] * len(sources)
    if len(days) >= _LEAST_DAYS:
        flowing = np.flatnonzero(np.abs(days[:, : len(sources)]).mean(axis=0) > rounding_m3s(plant))
        columns = np.column_stack([days[:, flowing], days[:, -2]])
        *found, steady = _with_errors(np.column_stack([columns, np.ones(len(days))]), days[:, -1])
        if not abs(steady.value) > _STEADY_SIGMAS * steady.error:
            found = _with_errors(columns, days[:, -1])
        for k, ratio in zip(flowing, found, strict=False):
            if ratio.error < _LARGEST_ERROR and _RATIOS[0] < ratio.value < _RATIOS[1]:
                ratios[k] = ratio
    left_m3s = days[:, -1] + days[:, -2] - days[:, : len(sources)] @ [ratio.value for ratio in ratios]
    by_plant = {upper.name: ratio for upper, ratio in zip(above, ratios, strict=False)}
    return PondBalance(by_plant, ratios[-1], float(np.median(left_m3s)) if len(days) else 0)


def _with_errors(columns: Floats, wanted: Floats) -> list[Fitted]:
    """Fits coefficients, with errors from how they move when each part of the history is left out in turn."""
    part = np.arange(len(wanted)) * _PARTS // len(wanted)
    without = np.array([least_errors(columns[part != k], wanted[part != k]) for k in range(_PARTS)])
    errors = without.std(axis=0) * math.sqrt(_PARTS - 1)
    # Flows that always move together cannot be told apart, however well they fit.
    scaled = columns / np.maximum(np.linalg.norm(columns, axis=0), 1e-12)
    apart = 1 / np.sqrt(np.diag(np.linalg.inv(scaled.T @ scaled + 1e-12 * np.eye(scaled.shape[1]))))
    errors[apart < 1e-3] = np.inf
    return [Fitted(*pair) for pair in zip(least_errors(columns, wanted).tolist(), errors.tolist(), strict=True)]


def is_clear(ratio: Fitted) -> bool:
    """Tells whether two meters clearly differ."""
    return abs(ratio.value - 1) > max(_CLEAR_SIGMAS * ratio.error, _LEAST_BIAS)


def meter_scales(portfolio: Portfolio, balances: Mapping[str, PondBalance]) -> dict[str, Fitted]:
    """Returns what each plant's flow meters read, as a multiple of the truth, if some other meter tells."""
    links: dict[Meter, dict[Meter, Fitted]] = {}
    for plant in portfolio.upstream_first():
        balance = balances[plant.name]
        sources = {(plant.name, True): balance.gauge_ratio} | {(n, False): r for n, r in balance.ratios.items()}
        for source, ratio in sources.items():
            if math.isfinite(ratio.error):
                links.setdefault(source, {})[plant.name, False] = ratio
                links.setdefault((plant.name, False), {})[source] = Fitted(1 / ratio.value, ratio.error)

    def against(reference: Meter) -> dict[Meter, Fitted]:
        found, waiting = {reference: Fitted(1, 0)}, [reference]
        for meter in waiting:
            for other, ratio in links[meter].items():
                if other not in found:
                    found[other] = Fitted(found[meter].value * ratio.value, math.hypot(found[meter].error, ratio.error))
                    waiting.append(other)
        return found

    scales: dict[Meter, Fitted] = {}
    for first in links:
        if first not in scales:
            river = against(first)
            middle = float(np.median([scale.value for scale in river.values()]))
            # Of two meters that are equally near the middle, the one further upstream is believed.
            scales |= against(min(river, key=lambda meter: round(abs(river[meter].value - middle), 9)))
    return {name: scale for (name, is_gauge), scale in scales.items() if not is_gauge}
