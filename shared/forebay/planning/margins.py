"""How much of each pond a plan keeps in hand, from the forecasts' errors and the risk of a trip upstream."""

import numpy as np

from forebay.arrays import Floats
from forebay.planning.cascade import Cascade
from forebay.planning.situation import Margins
from forebay.steps import STEP_H, STEP_S

_SAFETY_SIGMAS = 4
_SAFETY_LEAST_M3S = 0.01
"""Of the largest flow, for a step: the margin where the forecasts have been perfect so far."""
DRIFT_SIGMAS = 0.5
_LARGEST_SHARE = 0.25
"""Of a pond, for each of the three margins."""


def margins(cascade: Cascade, inflow_m3s: Floats, step_error_m3s: Floats, drift_m3s: Floats | None = None) -> Margins:
    """`drift_m3s`, an error that may last, widens both sides with the lead time. Plans without scenarios need it."""
    largest = _LARGEST_SHARE * cascade.capacity_m3
    error_m3s = np.maximum(_SAFETY_SIGMAS * step_error_m3s[:, None], _SAFETY_LEAST_M3S * cascade.flow_max_m3s)
    safety = np.minimum(error_m3s * STEP_S, largest)
    spread = np.zeros_like(inflow_m3s)
    if drift_m3s is not None:
        lead_h = np.minimum(np.arange(inflow_m3s.shape[1]) * STEP_H, 24)
        spread = DRIFT_SIGMAS * drift_m3s[:, None] * lead_h * 3600
    reserve = np.maximum(spread, _trip_m3(cascade, inflow_m3s[:, :1]))
    room = spread + step_error_m3s[:, None] * STEP_S
    return Margins(safety[:, 0], np.minimum(reserve, largest), np.minimum(room, largest))


def _trip_m3(cascade: Cascade, inflow_m3s: Floats) -> Floats:
    """What each pond gives up while its plant ramps down after the worst trip just upstream.

    The plant has the travel time as a warning. It must also keep its minimum flow, for an hour, out of the pond.
    """
    natural, needed = cascade.natural_m3s(inflow_m3s), np.zeros_like(inflow_m3s)
    for i, below in enumerate(cascade.below):
        if below is None:
            continue
        lost = np.clip(natural[i] - cascade.spill_min_m3s[i], 0, cascade.flow_max_m3s[i])
        left = natural[below] - lost - cascade.spill_min_m3s[below]
        water_m3 = np.maximum(cascade.flow_min_m3s[below] - left, 0) * 3600
        if np.isfinite(ramp := cascade.ramp_m3s_per_hour[below]):
            late = np.maximum(lost - ramp * cascade.plants[i].delay_minutes / 60, 0)
            water_m3 += late**2 / (2 * ramp) * 3600
        needed[below] = np.maximum(needed[below], water_m3)
    return needed
