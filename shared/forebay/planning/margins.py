"""Sizes the margins that a plan keeps in each pond, from the forecasts' errors and the risk of a trip upstream."""

import numpy as np

from forebay.arrays import Floats
from forebay.events import Uncertainty
from forebay.problem.bounds import BoundsAhead
from forebay.problem.cascade import Cascade
from forebay.problem.situation import Margins
from forebay.steps import STEP_S, STEPS_PER_DAY

_SAFETY_SIGMAS = 4
"""The safety margin covers this many standard errors of one step's inflow. The number is assumed."""
_SAFETY_LEAST_M3S = 0.01
"""Even after perfect forecasts, the safety margin holds this share of the largest flow for a step. It is assumed."""
_SAFETY_LEAST_M = 0.003
"""The safety margin is at least this deep, as no level sensor can tell less from an empty pond."""
_DRIFT_SIGMAS = 0.25
"""The reserve and the room cover this share of a lasting error's standard size. It was tuned on June to August 2017."""
_DRIFT_STEPS = STEPS_PER_DAY
_LARGEST_SHARE = 0.25
"""Each of the three margins takes at most this share of a pond. The share is assumed."""
_SEEN_DELAY_MINUTES = 60
"""Control always sees this far in single steps. Further ahead it sees the means of hours, and then of pairs of them."""
_HOURLY_DELAY_MINUTES = 600


def margins(
    cascade: Cascade,
    inflow_m3s: Floats,
    errors: Uncertainty,
    doubt_m3: Floats | float = 0,
    limits: BoundsAhead | None = None,
    in_service: Floats | float = 1,
) -> Margins:
    """The safety margin covers one step's error. The reserve and the room cover a lasting one, so they widen ahead.

    `doubt_m3` is how far off each pond's volume may be now. It is kept in hand at the bottom and at the top.
    `in_service` is the share of each plant that no outage takes now.
    """
    step_m3s, day_m3s = (
        np.array([by_name.get(plant.name, 0.0) for plant in cascade.plants])[:, None]
        for by_name in (errors.inflow_step_m3s, errors.inflow_day_m3s)
    )
    # The ponds share the renewables' error in proportion to the energy that each can hold.
    held_mwh = float((cascade.capacity_m3 * cascade.mwh_per_m3).sum()) or 1
    lasting_m3s = np.hypot(day_m3s, errors.output_day_mw / 3600 * cascade.capacity_m3 / held_mwh)
    drift_m3 = _DRIFT_SIGMAS * lasting_m3s * np.minimum(np.arange(inflow_m3s.shape[1]), _DRIFT_STEPS) * STEP_S

    largest = _LARGEST_SHARE * cascade.capacity_m3
    safety = np.maximum(_SAFETY_SIGMAS * step_m3s, _SAFETY_LEAST_M3S * cascade.flow_max_m3s) * STEP_S
    depth_m = np.array([plant.level_max_m - plant.level_min_m for plant in cascade.plants])[:, None]
    safety = np.maximum(safety, _SAFETY_LEAST_M / depth_m * cascade.capacity_m3)
    reserve = np.maximum(drift_m3, _trip_m3(cascade, inflow_m3s[:, :1]))
    room = drift_m3 + step_m3s * STEP_S + doubt_m3
    safety = np.minimum(
        np.minimum(safety + doubt_m3, largest) + _bridging_m3(cascade, inflow_m3s, in_service), 2 * largest
    )
    dated = np.minimum(_dated_bridging_m3(cascade, inflow_m3s, limits), 2 * largest - safety) if limits else None
    return Margins(safety[:, 0], np.minimum(reserve, largest), np.minimum(room, largest), dated)


def _bridging_m3(cascade: Cascade, inflow_m3s: Floats, in_service: Floats | float) -> Floats:
    """What each pond needs for its obligations while it waits for water from far upstream.

    A plan's long period balances even if that water comes only at its end. The gap then shows too late.
    A plant that is out passes water only once its pond overflows, and that may come an hour later than forecast.
    """
    lost_m3s = (cascade.flow_min_m3s - cascade.flow_max_m3s * in_service).clip(0)
    obliged_m3s = cascade.flow_min_m3s + cascade.spill_min_m3s
    lacking_m3s, waiting_s = obliged_m3s - inflow_m3s[:, :_DRIFT_STEPS].min(axis=1, keepdims=True), 0 * obliged_m3s
    for i, below in enumerate(cascade.below):
        if below is not None:
            delay_minutes = cascade.plants[i].delay_minutes
            hours = (delay_minutes > _SEEN_DELAY_MINUTES) + (delay_minutes > _HOURLY_DELAY_MINUTES)
            lacking_m3s[below] -= obliged_m3s[i] - lost_m3s[i]
            waiting_s[below] = np.maximum(waiting_s[below], np.maximum(hours, lost_m3s[i] > 0) * 3600)
    return np.asarray(lacking_m3s.clip(0) * waiting_s)


def _dated_bridging_m3(cascade: Cascade, inflow_m3s: Floats, limits: BoundsAhead) -> Floats:
    """Returns what each pond needs, by step, while a dated limit makes it pass more than is sure to reach it.

    The rest must come from above. The pond bridges the hour that a plan's long period hides, and the time that the
    plant above takes to ramp up.
    """
    obliged_m3s = limits.approach.flow_min_m3s + limits.in_force.spill_min_m3s
    lacking_m3s, own_m3s = obliged_m3s - inflow_m3s, cascade.flow_min_m3s + cascade.spill_min_m3s
    is_fed, ramp_m3s_per_hour = np.zeros_like(own_m3s), np.full_like(own_m3s, np.inf)
    for i, below in enumerate(cascade.below):
        if below is not None:
            lacking_m3s[below] -= obliged_m3s[i]
            is_fed[below] = 1
            ramp_m3s_per_hour[below] = np.minimum(ramp_m3s_per_hour[below], cascade.ramp_m3s_per_hour[i])
    lacking_m3s = np.minimum(lacking_m3s, obliged_m3s - own_m3s).clip(0) * is_fed
    return np.asarray(lacking_m3s * (1 + lacking_m3s / (2 * ramp_m3s_per_hour)) * 3600)


def _trip_m3(cascade: Cascade, inflow_m3s: Floats) -> Floats:
    """What each pond gives up while its plant ramps down after the worst trip just upstream.

    The plant has the travel time as a warning. It must also keep its minimum flow, for an hour, out of the pond.
    """
    natural, needed = cascade.natural_m3s(inflow_m3s)[:, 0].tolist(), [0.0] * len(cascade.plants)
    for i, below in enumerate(cascade.below):
        if below is None:
            continue
        upper, lower = cascade.plants[i], cascade.plants[below]
        lost = min(max(natural[i] - upper.spill_min_m3s, 0), upper.flow_max_m3s)
        left = natural[below] - lost - lower.spill_min_m3s
        water_m3 = max(lower.flow_min_m3s - left, 0) * 3600
        if ramp := lower.ramp_m3s_per_hour:
            late = max(lost - ramp * upper.delay_minutes / 60, 0)
            water_m3 += late**2 / (2 * ramp) * 3600
        needed[below] = max(needed[below], water_m3)
    return np.array(needed)[:, None]
