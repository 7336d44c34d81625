"""Finds what the ponds cannot do, whatever is sold: stay under a top without spilling, or keep a bottom or a flow."""

from dataclasses import dataclass

import numpy as np

from forebay import hydraulics
from forebay.arrays import Floats
from forebay.delivery.periods import Periods
from forebay.delivery.programme import Programme
from forebay.delivery.prospect import Prospect
from forebay.delivery.trial import Fleet, Trial

_EARLY_COST = 0.1
"""Spill in the first period costs this share more than in the last, so that it comes no sooner than it must."""


@dataclass(frozen=True, eq=False)
class Strain:
    """What one plant cannot avoid, even with the whole river run for its limits alone. Each array is by step."""

    spill_m3s: Floats
    """What passes its barrage beyond the least spill. A gated spillway's flow does not count."""
    below_m: Floats
    """How far the pond is below its lowest level."""
    unmet_m3s: Floats
    """How far the turbines are below their least flow."""


def strains(prospect: Prospect, steps: range) -> dict[str, Strain]:
    """Returns each plant's strain, by name. Raises CheckError if it cannot be worked out."""
    plants = prospect.portfolio.plants
    if not plants:
        return {}
    fleet, programme = Fleet(prospect, steps), Programme()
    # A level must be reached by the end of its limit's first step, so that step is a period of its own.
    levels_m = [m for band in fleet.at_high_head.values() for m in (band.level_min_m, band.level_max_m)]
    periods = Periods(steps, [*fleet.limits(), *(np.append(m[0], m[:-1]) for m in levels_m)])
    water = Trial(programme, fleet, periods, (), "up", with_stocks=True).water
    largest_m3s = max(plant.flow_max_m3s for plant in plants)
    cost = periods.hours / largest_m3s * (1 + _EARLY_COST * (1 - periods.starts / len(steps)))
    for plant in plants:
        programme.at_most(water.spill_m3s[plant.name], programme.amounts(len(periods), plant.flow_max_m3s, cost=cost))
    solved, found = programme.solve(), {}
    for plant in plants:
        spill_m3s, below_m3, unmet_m3s = (
            np.repeat(each[plant.name].value(solved), periods.lengths)
            for each in (water.spill_m3s, water.below_m3, water.unmet_m3s)
        )
        bottom_m = fleet.at_high_head[plant.name].level_min_m
        reached_m = hydraulics.level_m(plant, hydraulics.volume_m3(plant, bottom_m) - below_m3)
        found[plant.name] = Strain(spill_m3s, bottom_m - reached_m, unmet_m3s)
    return found
