"""The delivery check for balancing energy bids: how much of each reserve the assets can hold in the next steps."""

from collections.abc import Mapping

import numpy as np

from forebay.arrays import Floats
from forebay.delivery.periods import Periods
from forebay.delivery.programme import Programme
from forebay.delivery.prospect import Prospect
from forebay.delivery.trial import Fleet, Trial
from forebay.portfolio.reserves import RESERVES


def holdable_mw(prospect: Prospect, steps: range, offered_mw: Mapping[str, Floats]) -> dict[str, Floats]:
    """Returns how much of these volumes, by reserve and step, can be held all together.

    The energy position gives way to a reserve, and a slower reserve to a faster one. Raises CheckError if the
    programme cannot be solved.
    """
    programme, capacity_mw = Programme(), prospect.portfolio.capacity_mw
    periods = Periods(steps, [np.arange(len(steps), dtype=np.float64)])
    held_mw = Trial(programme, Fleet(prospect, steps), periods, offered_mw, "up", with_stocks=True).output.held_mw
    unheld_mw = {}
    for rank, name in enumerate(name for name in reversed(RESERVES) if name in offered_mw):
        unheld_mw[name] = programme.amounts(len(steps), capacity_mw, offered_mw[name], (1 + rank) / capacity_mw)
        programme.at_most(offered_mw[name] - unheld_mw[name], held_mw[name])
    solved = programme.solve()
    return {name: mw - unheld_mw[name].value(solved) for name, mw in offered_mw.items()}
