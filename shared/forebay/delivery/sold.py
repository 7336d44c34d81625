"""Finds what of the sales already made cannot be delivered, with the physics of the delivery check."""

from dataclasses import dataclass
from itertools import groupby

import numpy as np

from forebay.arrays import Floats
from forebay.delivery.commitments import Commitments
from forebay.delivery.periods import Periods
from forebay.delivery.programme import Programme
from forebay.delivery.prospect import Prospect
from forebay.delivery.trial import Fleet, Trial
from forebay.portfolio.reserves import RESERVES, Way

SHORT, LONG = "short", "long"
"""The two ways to miss an energy position: the assets cannot give enough, or they cannot give little enough."""

_RESERVE_COST = 2
"""A MW of reserve that is not held costs this much, where a MW of imbalance costs 1. Control holds reserve first."""
_EARLY_COST = 0.5
"""A lack in the first period costs this share more than one in the last, so that water runs out as late as it can."""
_NOISE_SHARE = 1e-4
"""A lack below this share of the portfolio's capacity is the solver's noise."""


@dataclass(frozen=True)
class Lack:
    """A span in which something that is sold cannot be delivered in full."""

    of: str
    """SHORT or LONG for energy, or else the name of a reserve."""
    steps: range
    most_mw: float
    mwh: float
    """For a reserve, this is MW times hours."""


def undeliverable(prospect: Prospect, sold: Commitments) -> list[Lack]:
    """Returns the least that any plan must leave undelivered. Raises CheckError if that cannot be worked out.

    A lack of water or charge could be taken at many times. It is put as late as it can be.
    """
    fleet = Fleet(prospect, sold.steps)
    owed = (sold.most_mw, sold.least_mw, sold.is_fixed, *sold.reserve_mw.values())
    periods = Periods(sold.steps, [*owed, *fleet.limits()])
    lacking_mw = _lacking_mw(fleet, periods, sold, "up")
    for name, mw in _lacking_mw(fleet, periods, sold, "down").items():
        if name not in lacking_mw or mw @ periods.hours > lacking_mw[name] @ periods.hours:
            lacking_mw[name] = mw
    noise_mw, first = _NOISE_SHARE * prospect.portfolio.capacity_mw, sold.steps.start
    edges = np.append(first + periods.starts, sold.steps.stop).tolist()
    return [
        Lack(name, range(edges[span[0]], edges[span[-1] + 1]), mw[span].max(), float(mw[span] @ periods.hours[span]))
        for name, mw in lacking_mw.items()
        for span in _spans(mw, noise_mw)
    ]


def _lacking_mw(fleet: Fleet, periods: Periods, sold: Commitments, way: Way) -> dict[str, Floats]:
    """Returns what lacks in each period, while the assets give as much as is sold ("up") or as little ("down")."""
    programme, portfolio = Programme(), fleet.prospect.portfolio
    capacity_mw = portfolio.capacity_mw
    cost = periods.hours / capacity_mw * (1 + _EARLY_COST * (1 - periods.starts / len(sold.steps)))
    to_hold = {name: periods.mean(mw) for name, mw in sold.reserve_mw.items() if name in RESERVES}
    output = Trial(programme, fleet, periods, to_hold, way, with_stocks=True).output

    imbalance_mw = programme.amounts(len(periods), capacity_mw, cost=cost)
    if way == "up":
        gap_mw = periods.mean(sold.most_mw - fleet.unconnected_mw) - output.power_mw
    else:
        gap_mw = output.power_mw - periods.mean(sold.least_mw)
    # A position may be off by half a tick, since bids are rounded to it. Where none is fixed, any will do.
    leeway_mw = np.where(periods.mean(sold.is_fixed) > 0, portfolio.market.volume_tick_mw / 2, np.inf)
    programme.at_most(gap_mw - imbalance_mw, leeway_mw)

    unheld_mw = {}
    for name, sold_mw in to_hold.items():
        unheld_mw[name] = programme.amounts(len(periods), capacity_mw, sold_mw, _RESERVE_COST * cost)
        programme.at_most(sold_mw - unheld_mw[name], output.held_mw[name])
    solved = programme.solve()
    beyond_mw = imbalance_mw.value(solved)
    missed_mw = np.where(beyond_mw > _NOISE_SHARE * capacity_mw, beyond_mw + leeway_mw, 0)
    return {SHORT if way == "up" else LONG: missed_mw} | {name: mw.value(solved) for name, mw in unheld_mw.items()}


def _spans(mw: Floats, noise_mw: float) -> list[list[int]]:
    """Returns the numbers of the periods in each unbroken span that lacks more than the noise."""
    return [list(span) for lacks, span in groupby(range(len(mw)), lambda k: mw[k] > noise_mw) if lacks]
