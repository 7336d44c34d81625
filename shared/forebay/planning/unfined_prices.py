"""Keeps the fines of the ranked goals out of every price that is shown or sent.

Where a plan is up against a limit or an obligation, the worth of its water or charge holds that goal's fine, which is
no price. A fine that pushes a price up means "at no price in sight", and one that pushes it down means "at any".
"""

import numpy as np

from forebay.arrays import Floats
from forebay.problem.cascade import Cascade
from forebay.problem.schedule import Schedule

_NOISE = 1e-4
"""A fine that moves a price by less than this, per MWh, is the solver's noise."""


def is_fined(fined_part: Floats | float) -> bool:
    """Says whether a fine has a part in any of these prices."""
    return bool(np.any(np.abs(fined_part) > _NOISE))


def unfined(schedule: Schedule, price: Floats | float, fined_part: Floats | float) -> Floats:
    """Returns prices per MWh. One that a fine has moved becomes the plan's highest or lowest market price."""
    ahead, rest = schedule.price[schedule.grid.elapsed :], np.subtract(price, fined_part)
    moved = [np.greater(fined_part, _NOISE), np.less(fined_part, -_NOISE)]
    return np.select(moved, [np.maximum(rest, ahead.max()), np.minimum(rest, ahead.min())], price)


def unfined_water_values(cascade: Cascade, schedule: Schedule) -> Floats:
    """Returns each pond's water value per m³, by period, without any fine."""
    if schedule.water_value_fined is None or not schedule.water_value_fined.any():
        return schedule.water_value_per_m3
    yields = cascade.mwh_per_m3
    return unfined(schedule, schedule.water_value_per_m3 / yields, schedule.water_value_fined / yields) * yields
