"""Turns limits by step into limits by period, for a plan whose periods span several steps."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from forebay.arrays import Floats
from forebay.problem.bounds import Bounds

if TYPE_CHECKING:
    from forebay.model.grid import Grid
    from forebay.problem.cascade import Cascade
    from forebay.problem.situation import Situation


def by_period(cascade: Cascade, grid: Grid, situation: Situation) -> Bounds:
    """Returns the bounds of each period.

    Flows are held to their approach, because a long period cannot show a ramp. Volumes are held to the limits in force,
    and to their approach only in the last period. A volume is known only at a period's ends, so a limit within a longer
    period holds at both of them.
    """
    if situation.limits is None:
        return cascade.own_limits.in_force
    in_force, approach = situation.limits.in_force, situation.limits.approach
    is_long = np.array(grid.lengths[1:]) > 1

    def highest(by_step: Floats, at_the_end: Floats) -> Floats:
        values = grid.highest(by_step)
        values[:, :-1] = np.maximum(values[:, :-1], np.where(is_long, values[:, 1:], -np.inf))
        if situation.margins:  # with hindsight, the plan of the whole period leads to what lies beyond
            values[:, -1] = np.maximum(values[:, -1], at_the_end[:, grid.steps - 1])
        return values

    top_m3 = -highest(-in_force.top_m3, -approach.top_m3)
    top_m3 = np.maximum(top_m3, np.minimum(grid.highest(in_force.bottom_m3), -grid.highest(-in_force.top_m3)))
    top_m3[:, : grid.elapsed] = cascade.capacity_m3
    # A mean over a period needs a finite limit in each of its steps.
    flow_max_m3s = grid.mean(np.minimum(approach.flow_max_m3s, cascade.flow_max_m3s))
    return Bounds(
        bottom_m3=np.minimum(highest(in_force.bottom_m3, approach.bottom_m3), top_m3),
        top_m3=top_m3,
        flow_min_m3s=grid.mean(approach.flow_min_m3s),
        flow_max_m3s=np.where(grid.highest(np.isfinite(approach.flow_max_m3s) * 1.0), flow_max_m3s, np.inf),
        spill_min_m3s=grid.mean(in_force.spill_min_m3s),
    )
