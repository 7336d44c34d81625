"""Turns dated limits into bounds for a plan, and works out how early a pond or a flow must move to meet each."""

from dataclasses import fields

import numpy as np

from forebay import hydraulics
from forebay.arrays import Floats
from forebay.capability.lookup import Capability
from forebay.portfolio import Plant
from forebay.portfolio.limits import LimitKind
from forebay.problem.bounds import Bounds, BoundsAhead
from forebay.problem.cascade import Cascade
from forebay.steps import STEP_H, STEP_S, STEPS_PER_DAY

_LOOK_BEYOND_STEPS = STEPS_PER_DAY * 30
_COUNTED_SHARE = 0.7
"""An approach counts on only this share of the flow that could fill a pond or draw it down. It is assumed."""
_LEAST_DRAWDOWN_SHARE = 0.1
"""An approach counts on drawing down by at least this share of the largest flow. In a flood the barrage does it."""
_LAST_DAY_STEPS = STEPS_PER_DAY


def limits_over(
    cascade: Cascade, steps: range, inflow_m3s: Floats, *, beyond: bool = True, capability: Capability | None = None
) -> BoundsAhead | None:
    """Returns the limits in force in these steps and their approach, or None if no plant has a dated limit.

    With `beyond`, the approach also leads to the limits of the month after these steps. Without a
    `capability`, the limits are those of the cascade's own portfolio.
    """
    if not cascade.has.limits:
        return None
    capability = capability or Capability.of_portfolio(cascade.portfolio)
    longer = range(steps.start, steps.stop + (_LOOK_BEYOND_STEPS if beyond else 0))
    natural_m3s = cascade.natural_m3s(inflow_m3s[:, -_LAST_DAY_STEPS:]).mean(axis=1)
    own = cascade.own_limits.in_force
    tables = [np.repeat(getattr(own, field.name), len(steps), axis=1) for field in fields(Bounds)]
    in_force, approach = np.array(tables), np.array(tables)
    for i, plant in enumerate(cascade.plants):
        if plant.limits:
            band = _within_todays(plant, capability.band(plant.name, longer))
            volumes = [hydraulics.volume_m3(plant, band[kind]) for kind in ("level_min_m", "level_max_m")]
            rows = np.array([*volumes, band["flow_min_m3s"], band["flow_max_m3s"], band["spill_min_m3s"]])
            in_force[:, i], approach[:, i] = (
                rows[:, : len(steps)],
                _approach(cascade, i, rows, natural_m3s[i])[:, : len(steps)],
            )
    return BoundsAhead(Bounds(*in_force), Bounds(*approach))


def _within_todays(plant: Plant, band: dict[LimitKind, Floats]) -> dict[LimitKind, Floats]:
    """Returns the band without what a coming amendment loosens, since a plan is made with today's pond."""
    return band | {
        "level_min_m": band["level_min_m"].clip(plant.level_min_m, plant.level_max_m),
        "level_max_m": band["level_max_m"].clip(plant.level_min_m, plant.level_max_m),
        "flow_min_m3s": np.minimum(band["flow_min_m3s"].clip(plant.flow_min_m3s), band["flow_max_m3s"]),
        "spill_min_m3s": band["spill_min_m3s"].clip(plant.spill_min_m3s),
    }


def _approach(cascade: Cascade, i: int, rows: Floats, natural_m3s: float) -> Floats:
    plant, (bottom, top, flow_min, flow_max, spill_min) = cascade.plants[i], rows
    if plant.ramp_m3s_per_hour:
        reach = plant.ramp_m3s_per_hour * STEP_H
        flow_max = -_rising_in_time(-flow_max, np.full(len(top), reach))
        flow_min = np.minimum(_rising_in_time(flow_min, np.full(len(top), reach)), flow_max)
    rise_m3s, fall_m3s = level_rates_m3s(cascade, cascade.capacity_m3[:, 0] / 2)
    filling = (natural_m3s - flow_min - spill_min).clip(0) + cascade.pumps.flow_max_m3s[i] / 2
    drawing = np.minimum(flow_max, plant.flow_max_m3s) + cascade.gates.flow_max_m3s[i] + spill_min - natural_m3s
    drawing = np.maximum(drawing, _LEAST_DRAWDOWN_SHARE * plant.flow_max_m3s)
    earlier_bottom = _rising_in_time(bottom, _COUNTED_SHARE * np.minimum(filling, rise_m3s[i]) * STEP_S)
    earlier_top = -_rising_in_time(-top, _COUNTED_SHARE * np.minimum(drawing, fall_m3s[i]) * STEP_S)
    earlier_top = np.maximum(earlier_top, bottom)
    return np.array([np.minimum(earlier_bottom, earlier_top), earlier_top, flow_min, flow_max, spill_min])


def _rising_in_time(least: Floats, rise: Floats) -> Floats:
    """The lowest course from which each later value can be reached, rising by at most `rise` in each step."""
    risen = np.cumsum(rise)
    earlier = np.maximum.accumulate((least - risen)[::-1])[::-1] + risen
    return np.where(earlier > least + 1e-9 * risen, earlier, least)


def level_rates_m3s(cascade: Cascade, volume_m3: Floats) -> tuple[Floats, Floats]:
    """Returns the net flows that raise and lower each pond, from this volume, as fast as its level may change."""
    rates = np.full((2, len(cascade.plants), 1), np.inf)
    for i, plant in enumerate(cascade.plants if cascade.has.level_rates else []):
        level_m = hydraulics.level_m(plant, volume_m3[i])
        for way, (sign, rate) in enumerate([(1, plant.level_rise_m_per_hour), (-1, plant.level_fall_m_per_hour)]):
            if rate:
                moved_m3 = hydraulics.volume_m3(plant, level_m + sign * rate * STEP_H) - volume_m3[i]
                rates[way, i] = abs(moved_m3) / STEP_S
    return rates[0], rates[1]
