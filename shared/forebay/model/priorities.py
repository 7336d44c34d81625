"""Every goal that a plan ranks above money, in one table: safety first, then obligations.

A goal is kept by a fine for missing it, in multiples of the horizon's highest price. The fine is `now` in the present
step and fades towards `far`, because a shortage that is only forecast is no reason to break an obligation today.
The multiples are chosen, not fitted: `now` falls down the table, so that each goal yields to those above it.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class RankedGoal:
    """One row of the table. Priority 1 is given up last."""

    priority: int
    name: str
    now: float
    far: float


# fmt: off
GRID_CONNECTION = RankedGoal(1, "Keep each grid connection within its limits",      now=4000, far=200)
BOTTOM_LEVEL =    RankedGoal(2, "Keep each pond above its bottom level",            now=2000, far=10)
RAISED_BOTTOM =   RankedGoal(3, "Keep each pond above a dated lower limit",         now=1600, far=8)
MINIMUM_FLOW =    RankedGoal(4, "Pass each plant's minimum flow",                   now=500,  far=100)
LEVEL_RATE =      RankedGoal(5, "Change no level faster than it may",               now=300,  far=8)
LEAST_TIMES =     RankedGoal(6, "Keep each unit's least up and down times",         now=200,  far=20)
NO_SUDDEN_SPILL = RankedGoal(7, "Send no wave down the valley for a lowered top",   now=20,   far=3)
HOLD_RESERVES =   RankedGoal(8, "Hold the reserves that are sold",                  now=8,    far=5)
FIRM_ENERGY =     RankedGoal(9, "In a bid's plan, deliver the energy that is sold", now=4,    far=4)
SAFETY_MARGIN =   RankedGoal(10, "Leave the safety margin at the bottom of a pond", now=1,    far=1)
DELIVER_ENERGY =  RankedGoal(11, "In control, deliver the energy that is sold",     now=0,    far=0)
# fmt: on
"""Control pays the expected imbalance price for energy that it does not deliver, and no fine. A bid is stricter: it
must not sell anew what an earlier sale needs."""
