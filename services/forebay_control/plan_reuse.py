"""Decides whether control's last plan still holds, or can start the next solve. In doubt, it is solved anew."""

from dataclasses import dataclass

import numpy as np

from forebay.arrays import Floats
from forebay.assets.battery import in_service
from forebay.model.grid import Grid
from forebay.problem.cascade import Cascade
from forebay.problem.connections import connections_in
from forebay.problem.schedule import Schedule
from forebay.problem.situation import River, Situation
from forebay.steps import STEP_S

_FLOW_SHARE = 0.001
"""Flows may move by this share of a plant's largest. Over three steps that is a third of the least safety margin."""
_OUTPUT_SHARE = 0.0005
"""The forecast of wind and solar may move by this share of the portfolio's capacity. The share is assumed."""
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
        """Whether this plan can stand in for a new solve.

        It can do so only in later steps of its own hour, and never under dated limits or with a plant on manual.
        """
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

    def shares(self, cascade: Cascade, step: int, grid: Grid, now: Situation) -> dict[str, Floats]:
        """Returns this plan's shares by pool, moved to a later grid.

        They are empty after news of a position or an outage, and with a plant on manual.
        """
        then, passed = self.situation, step - self.step
        left = self.schedule.grid.steps - passed
        if not self.schedule.shares or passed <= 0 or left <= 0 or now.manual_m3s is not None:
            return {}
        before, after = _duties(cascade, then)[:, passed:], _duties(cascade, now)
        if not np.array_equal(before[:, :left], after[:, :left], equal_nan=True):
            return {}
        earlier, later = self.schedule.grid, np.minimum(np.arange(grid.steps) + passed, self.schedule.grid.steps - 1)

        def moved_on(by_period: Floats) -> Floats:
            return grid.mean(earlier.by_step(by_period)[..., later])

        shares = {name: moved_on(by_pool) for name, by_pool in self.schedule.shares.items()}
        # Each is expected to take its part of a change in the wind, or the first to be solved would take it all.
        more_mw = np.nan_to_num(_owed_mw(grid, now) - moved_on(_owed_mw(earlier, then)))
        return shares | {"energy": shares["energy"] + more_mw / cascade.scale.power_mw / len(shares["energy"])}


def _owed_mw(grid: Grid, situation: Situation) -> Floats:
    """Returns what plants and batteries must deliver in each period: the position less wind and solar."""
    return grid.mean(situation.sold_mw) - grid.mean(situation.courses[0].renewable_mw)


def _duties(cascade: Cascade, situation: Situation) -> Floats:
    """Returns the positions, the shares in service and the connections' limits as rows, with a column for each step."""
    sold_mw = [market.sold_mw for market in situation.all_reserves.values()]
    shares = [situation.available_share, in_service(cascade.batteries, situation)]
    units = np.ones((cascade.stations.unit_count, len(situation.sold_mw)))
    shares.append(units if situation.unit_share is None else situation.unit_share)
    limits_mw = [mw for each in connections_in(cascade, situation) for mw in (each.export_mw, each.import_mw)]
    return np.vstack([situation.sold_mw, *sold_mw, *shares, *limits_mw])


def _same_forecasts(cascade: Cascade, then: Situation, now: Situation, passed: int) -> bool:
    earlier, latest = then.courses[0], now.courses[0]
    allowed = np.where(np.arange(len(latest.price)) < _NEAR_STEPS, 1, _FAR_FACTOR)
    outputs_mw = [(latest.renewable_mw, earlier.renewable_mw)]
    if connections_in(cascade, now):
        outputs_mw += [(mw, earlier.farm_mw[name]) for name, mw in latest.farm_mw.items() if name in earlier.farm_mw]
    return all(
        _within(mw, before_mw[passed:], allowed * _OUTPUT_SHARE * cascade.scale.power_mw)
        for mw, before_mw in outputs_mw
    ) and _within(latest.inflow_m3s, earlier.inflow_m3s[:, passed:], allowed * _FLOW_SHARE * cascade.flow_max_m3s)


def _same_terms(cascade: Cascade, then: Situation, now: Situation, passed: int) -> bool:
    """Whether the prices, the positions, the outages and the worth of the water left are all unchanged."""
    return (
        (then.short_premium, then.long_discount) == (now.short_premium, now.long_discount)
        and np.array_equal(then.end_value.per_m3, now.end_value.per_m3)
        and np.array_equal(then.courses[0].price[passed:], now.courses[0].price)
        and np.array_equal(_duties(cascade, then)[:, passed:], _duties(cascade, now), equal_nan=True)
    )


def _as_planned(cascade: Cascade, planned: River, now: Situation) -> bool:
    """Whether the river and the batteries are where the plan expected, and no pond is in its safety margin."""
    river, largest_m3s = now.river, cascade.flow_max_m3s[:, 0]
    return (
        _within(river.volume_m3, planned.volume_m3, _FLOW_SHARE * largest_m3s * STEP_S)
        and _within(river.turbine_m3s, planned.turbine_m3s, _EXACT * largest_m3s)
        and _within(river.stored_mwh, planned.stored_mwh, _EXACT * cascade.scale.power_mw)
        and (not cascade.has.units or _within(river.units_on, planned.units_on, _EXACT))
        and np.array_equal(cascade.unit_ages(river) > 0, planned.unit_ages > 0)
        and (now.margins is None or bool((river.volume_m3 > now.margins.safety_m3).all()))
    )


def _within(values: Floats, others: Floats, allowed: Floats | float) -> bool:
    """Whether all values are this close to the others. An unknown value is never close."""
    return bool((np.abs(values - others) <= allowed).all())
