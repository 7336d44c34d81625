"""Whether so little has moved since a solve that its plan still holds. If in doubt, it does not."""

from dataclasses import dataclass

import numpy as np

from forebay.arrays import Floats
from forebay.assets.battery import in_service
from forebay.planning.cascade import Cascade
from forebay.planning.grid import Grid
from forebay.planning.schedule import Schedule
from forebay.planning.situation import River, Situation
from forebay.steps import STEP_S

_FLOW_SHARE = 0.001
"""Of a plant's largest flow: over three steps, a third of the smallest safety margin."""
_OUTPUT_SHARE = 0.0005
"""Of the portfolio's capacity."""
_NEAR_STEPS = 4
_FAR_FACTOR = 10
"""Later steps' forecasts may move this many times as much: they are planned again before they come."""
_EXACT = 1e-6


@dataclass(frozen=True, eq=False)
class Solved:
    step: int
    situation: Situation
    schedule: Schedule

    def holds(self, cascade: Cascade, step: int, grid: Grid, now: Situation) -> bool:
        """Only in later steps of its own hour, and never under dated limits or an operator's hand."""
        then, passed = self.situation, step - self.step
        if passed <= 0 or grid != Grid(self.schedule.grid.lengths, self.schedule.grid.elapsed + passed):
            return False
        if any(each.limits is not None or each.manual_m3s is not None for each in (then, now)):
            return False
        return (
            _same_forecasts(cascade, then, now, passed)
            and _same_terms(cascade, then, now, passed)
            and _as_planned(cascade, self.schedule.river_at(cascade, then.river, passed), now)
        )


def _same_forecasts(cascade: Cascade, then: Situation, now: Situation, passed: int) -> bool:
    earlier, latest = then.courses[0], now.courses[0]
    allowed = np.where(np.arange(len(latest.price)) < _NEAR_STEPS, 1, _FAR_FACTOR)
    return _within(
        latest.renewable_mw, earlier.renewable_mw[passed:], allowed * _OUTPUT_SHARE * cascade.unit_mw
    ) and _within(latest.inflow_m3s, earlier.inflow_m3s[:, passed:], allowed * _FLOW_SHARE * cascade.flow_max_m3s)


def _same_terms(cascade: Cascade, then: Situation, now: Situation, passed: int) -> bool:
    """Prices, positions, outages and the worth of the water left."""

    def by_step(situation: Situation) -> Floats:
        sold_mw = [market.sold_mw for market in situation.all_reserves.values()]
        shares = situation.available_share, in_service(cascade.batteries, situation)
        return np.vstack([situation.courses[0].price, situation.sold_mw, *sold_mw, *shares])

    return (
        (then.short_premium, then.long_discount) == (now.short_premium, now.long_discount)
        and np.array_equal(then.end_value.per_m3, now.end_value.per_m3)
        and np.array_equal(by_step(then)[:, passed:], by_step(now), equal_nan=True)
    )


def _as_planned(cascade: Cascade, planned: River, now: Situation) -> bool:
    """And no pond is into its safety margin."""
    river, largest_m3s = now.river, cascade.flow_max_m3s[:, 0]
    return (
        _within(river.volume_m3, planned.volume_m3, _FLOW_SHARE * largest_m3s * STEP_S)
        and _within(river.turbine_m3s, planned.turbine_m3s, _EXACT * largest_m3s)
        and _within(river.stored_mwh, planned.stored_mwh, _EXACT * cascade.unit_mw)
        and (not cascade.has_units or _within(river.units_on, planned.units_on, _EXACT))
        and (now.margins is None or bool((river.volume_m3 > now.margins.safety_m3).all()))
    )


def _within(values: Floats, others: Floats, allowed: Floats | float) -> bool:
    """False for a value that is unknown."""
    return bool((np.abs(values - others) <= allowed).all())
