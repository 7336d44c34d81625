"""Works out the most that a period could have earned with everything known, which is the yardstick of a replay."""

from collections.abc import Collection, Iterator
from dataclasses import replace

import numpy as np

from forebay.arrays import Floats
from forebay.case import Case
from forebay.model.grid import Grid, cut
from forebay.planning.actual_period import Ledger, Truth
from forebay.planning.all_markets import TruthOfAllMarkets
from forebay.planning.planner import Goal, Planner
from forebay.problem.situation import EndValue, Situation
from forebay.steps import STEPS_PER_HOUR

_WINDOW_DAYS = 2
_OVERLAP_HOURS = 24
_SEASON_PERIODS = 400
_PULL = 0.05
"""Water is worth this share more below the coarse plan's volume, and this share less above it. It is assumed."""


def hindsight_profit(case: Case, steps: range, *, fcr: bool) -> float:
    """Returns the best storage-adjusted profit, with no imbalance, margins, discrete rules or first ramp.

    It sells day-ahead energy and, with `fcr`, FCR.
    """
    return _best_profit(Truth(case, steps, fcr=fcr))


def all_markets_profit(case: Case, steps: range, markets: Collection[str]) -> float:
    """Returns the like of `hindsight_profit` for all these markets, each within the depth that the case gives it."""
    return _best_profit(TruthOfAllMarkets(case, steps, markets))


def _best_profit(truth: Truth) -> float:
    """Plans a period with everything known, and returns its storage-adjusted profit."""
    ledger, planner = Ledger(truth), Planner(truth.cascade.portfolio)
    ledger.river = replace(ledger.river, turbine_m3s=np.full(len(truth.cascade.plants), np.nan))
    for grid, situation, kept in windows(ledger, planner):
        goal = Goal(fcr_products=truth.fcr_products(ledger.done, grid), relaxed=True, time_limit_s=600)
        goal = replace(goal, reserve_products=truth.reserve_products(ledger.done, grid))
        ledger.carry_out(planner.plan(grid, situation, goal), kept)
    return ledger.storage_adjusted_profit


def windows(
    ledger: Ledger, planner: Planner, length: int = 1, days: int | None = None, fine_beyond: int = 0
) -> Iterator[tuple[Grid, Situation, int]]:
    """Yields each window's grid and situation, and how many of its steps the ledger must carry out before the next.

    So that time and memory grow only in proportion to the period, one coarse plan first gives the ponds' course over
    all of it. Plans of two days each, or of `days`, then follow that course in periods of `length` steps. They look a
    day further, in hours after the first `fine_beyond` steps of it.
    """
    truth, season, days = ledger.truth, None, days or _WINDOW_DAYS
    for first in range(0, len(truth.days), days):
        kept = sum(len(truth.calendar.steps(day)) for day in truth.days[first : first + days])
        beyond = min(_OVERLAP_HOURS * STEPS_PER_HOUR, len(truth.steps) - ledger.done - kept)
        fine = min(fine_beyond, beyond)
        grid = Grid((*cut(kept, length), *cut(fine, length), *cut(beyond - fine, STEPS_PER_HOUR)))
        situation = ledger.situation
        if (end := ledger.done + grid.steps) < len(truth.steps):
            season = season or _season(truth, planner)
            towards = _towards(truth, season[0][:, end], season[1][:, end])
            situation = replace(situation, end_value=towards, end_volume_m3=None)
        yield grid, situation, kept


def _season(truth: Truth, planner: Planner) -> tuple[Floats, Floats]:
    """Each pond's volume and water value at the start of each step."""
    count = len(truth.steps)
    grid = Grid(tuple(cut(count, STEPS_PER_HOUR * -(-count // (STEPS_PER_HOUR * _SEASON_PERIODS)))))
    schedule = planner.plan(grid, truth.situation, Goal(relaxed=True, time_limit_s=600))
    edges = np.append(grid.starts, count)
    ends = np.column_stack([truth.situation.river.volume_m3, schedule.volume_m3])
    volume = np.array([np.interp(np.arange(count), edges, row) for row in ends]).reshape(-1, count)
    return volume, grid.by_step(schedule.water_value_per_m3)


def _towards(truth: Truth, volume_m3: Floats, per_m3: Floats) -> EndValue:
    """Water is worth a little more below the season's volume, and a little less above it."""
    capacity, ceiling = truth.cascade.capacity_m3[:, 0], np.abs(truth.price).max() * truth.cascade.mwh_per_m3[:, 0]
    below, per_m3 = volume_m3.clip(0, capacity), per_m3.clip(0, ceiling)
    return EndValue(np.column_stack([below, capacity - below]), np.outer(per_m3, [1 + _PULL, 1 - _PULL]), per_m3)
