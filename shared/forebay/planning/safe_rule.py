"""Runs the assets by rule, with no solver: schedule-following, and the safe answer when a solve fails."""

from dataclasses import replace
from functools import partial

import numpy as np

from forebay.arrays import Bools, Floats
from forebay.assets.hydro.safe_rule import heads_m as heads_m
from forebay.assets.kind import Guidance
from forebay.assets.kinds import kinds_in
from forebay.model.grid import Grid
from forebay.planning.safe_connections import within_limits
from forebay.problem.cascade import Cascade
from forebay.problem.connections import connections_in
from forebay.problem.schedule import Schedule, joined
from forebay.problem.situation import Situation

_ONE_STEP = Grid((1,))


def follow(cascade: Cascade, situation: Situation, scheduled_m3s: Floats, blind: Bools | None = None) -> Schedule:
    """Run as many steps as `scheduled_m3s` has: from those flows (negative pumps), delivering what was sold.

    Where a flow is NaN, the plant passes on what arrives. So does a `blind` one, which has no trusted reading.
    """
    sees = np.ones(len(cascade.plants), dtype=bool) if blind is None else ~blind
    steps, now = [], situation
    for flows in scheduled_m3s.T:
        guidance = Guidance(np.where(sees, flows, np.nan), sees)
        if connections_in(cascade, now):
            step = within_limits(cascade, now, guidance, partial(_one_step, cascade))
        else:
            step = _one_step(cascade, now, guidance)
        steps.append(step)
        now = now.after(1, step.river_at(cascade, now.river, 1))
    return joined(steps)


def _one_step(cascade: Cascade, situation: Situation, guidance: Guidance) -> Schedule:
    step = _before_any_asset(cascade, situation)
    for kind in kinds_in(cascade):
        step = kind.follow(cascade, situation, guidance, step)
    return step


def _before_any_asset(cascade: Cascade, situation: Situation) -> Schedule:
    """One step's sales, with nothing running but wind and solar."""
    course = situation.courses[0]
    idle = replace(Schedule.idle(cascade, _ONE_STEP, course.price[:1]), renewable_mw=course.renewable_mw[:1])
    sold_mw = {name: np.nan_to_num(market.sold_mw[:1]) for name, market in situation.all_reserves.items()}
    return idle.with_reserves_sold(sold_mw, {})
