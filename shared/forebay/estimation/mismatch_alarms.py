"""Tells the control room where model and river have parted: one alarm for a plant, naming all that was found there."""

import math
from collections.abc import Iterator

from pydantic import BaseModel

from forebay.alarming.board import Condition
from forebay.estimation.belief import PondBelief
from forebay.estimation.estimator import Estimator
from forebay.estimation.sensors.alarms import sensor_conditions
from forebay.portfolio import Plant, Portfolio
from forebay.portfolio.corrections import Correction

_SURFACE_SHARE = 0.1
_DELAY_MINUTES = 15
_POWER_SHARE = 0.02
_GAUGE_SHARE = 0.05
_LEAST_FLOW_SHARE = 0.005
"""A sound survey and gauge are within the five limits above. The last is a share of the plant's largest flow."""
_SIGNIFICANT_SIGMAS = 5
_LASTING_STEPS = 8
_CLEARING_STEPS = 96
_SAME_WATER_SHARE = 0.25


class MismatchWatch(BaseModel):
    """Raises the `model` and the sensor alarms, as part of control's state.

    A flow must be off for two hours to count, and an alarm clears after a day without a finding.
    """

    flow_off_since: dict[str, int] = {}
    found: dict[str, tuple[int, str]] = {}
    """For each plant, this holds the last round with a finding, and that finding's message."""

    def conditions(self, portfolio: Portfolio, estimator: Estimator, step: int) -> list[Condition]:
        beliefs = estimator.beliefs
        off = [p.name for p in portfolio.plants if p.name in beliefs and _flow_is_off(p, beliefs[p.name])]
        self.flow_off_since = {name: self.flow_off_since.get(name, step) for name in off}
        distrusted = {each.plant for each in estimator.sensors.open}
        for name in distrusted | {upper.downstream for upper in portfolio.plants if upper.name in distrusted}:
            self.found.pop(name or "", None)  # a finding that the wrong sensor caused must not linger for a day
        for plant in portfolio.plants:
            findings = list(_wrong_parameters(portfolio, plant, estimator))
            lasts = step - self.flow_off_since.get(plant.name, step) >= _LASTING_STEPS
            if lasts and not _is_from_above(portfolio, plant, beliefs, off):
                findings.append(_flow_finding(beliefs[plant.name]))
            if findings:
                self.found[plant.name] = (step, f"{plant.name} differs from its model: {'; '.join(findings)}")
        names = {plant.name for plant in portfolio.plants}
        self.found = {n: last for n, last in self.found.items() if n in names and step - last[0] < _CLEARING_STEPS}
        conditions = [Condition("model", name, message) for name, (_, message) in self.found.items()]
        conditions += sensor_conditions(portfolio, estimator.sensors)
        if estimator.failure:
            message = f"The river cannot be estimated ({estimator.failure}); plans rest on the gauges alone"
            conditions.append(Condition("estimate", "", message))
        return conditions


def _wrong_parameters(portfolio: Portfolio, plant: Plant, estimator: Estimator) -> Iterator[str]:
    """Describe this plant's wrong parameters. A delay is reported at the pond that the water reaches."""
    surface = estimator.corrections.get(plant.name, Correction()).surface_scale
    if abs(surface - 1) >= _SURFACE_SHARE:
        yield f"its pond is {_percent(surface, 'larger', 'smaller')}"
    for upper in portfolio.upstream_of(plant.name):
        minutes = estimator.corrections.get(upper.name, Correction()).delay_minutes
        if minutes is not None and abs(minutes - upper.delay_minutes) >= _DELAY_MINUTES:
            yield f"water from {upper.name} takes {minutes:.0f} minutes, not {upper.delay_minutes:.0f}"
    power = estimator.beliefs[plant.name].power if plant.name in estimator.beliefs else None
    if power and abs(power.value - 1) >= max(_POWER_SHARE, _SIGNIFICANT_SIGMAS * power.error):
        yield f"it gives {_percent(power.value, 'more', 'less')} power for its flow"


def _flow_is_off(plant: Plant, belief: PondBelief) -> bool:
    """Tell whether the inflow differs from the gauge's. An ungauged pond may gain water, but not lose any."""
    if not belief.inflow or not belief.differs or (not belief.inflow.gauge_m3s and belief.excess_m3s > 0):
        return False
    least_m3s = max(_GAUGE_SHARE * abs(belief.gauge_m3s), _LEAST_FLOW_SHARE * plant.flow_max_m3s)
    usual, now_error = belief.inflow.unexplained_m3s, math.sqrt(belief.tracker.offset_variance or 0)
    usually = abs(usual.value) > max(least_m3s, _SIGNIFICANT_SIGMAS * usual.error)
    return abs(belief.excess_m3s) > (least_m3s if usually else max(least_m3s, _SIGNIFICANT_SIGMAS * now_error))


def _is_from_above(portfolio: Portfolio, plant: Plant, beliefs: dict[str, PondBelief], off: list[str]) -> bool:
    """Tell whether a pond above is off by the opposite flow. A wrong meter does that, and the upper pond reports it."""
    excess_m3s = beliefs[plant.name].excess_m3s
    return any(
        upper.name in off and abs(beliefs[upper.name].excess_m3s + excess_m3s) < _SAME_WATER_SHARE * abs(excess_m3s)
        for upper in portfolio.upstream_of(plant.name)
    )


def _flow_finding(belief: PondBelief) -> str:
    excess_m3s = belief.excess_m3s
    if belief.inflow and not belief.inflow.gauge_m3s:
        return f"it loses {-excess_m3s:.3g} m³/s that no meter shows"
    way = "more" if excess_m3s > 0 else "less"
    return f"its level shows {abs(excess_m3s):.3g} m³/s {way} inflow than its gauge's {belief.gauge_m3s:.4g}"


def _percent(scale: float, above: str, below: str) -> str:
    return f"{abs(scale - 1) * 100:.0f} % {above if scale > 1 else below}"
