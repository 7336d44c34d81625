"""The delivery check: whether a bid can be delivered at any prices, beside all that is sold or on offer.

Each block clears at its own price. If the assets can deliver with every open bid at its most, and also with every one
at its least, they can deliver anything between. So those two cases are tried. A bid answers only for what it adds: a
bid of nothing always passes, even where earlier sales can no longer be delivered.
"""

import math
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from forebay.arrays import Floats
from forebay.delivery.commitments import Commitments, award_range_mw, during
from forebay.delivery.periods import Periods
from forebay.delivery.programme import Programme, Sum
from forebay.delivery.prospect import Prospect
from forebay.delivery.trial import Fleet, Trial
from forebay.events import Bid, Curve
from forebay.events.trading import Shortfall
from forebay.market.points import Points, to_tick
from forebay.market.products import PRODUCTS
from forebay.portfolio.reserves import RESERVES, Way
from forebay.steps import STEP_H, step_of

_IMBALANCE_COST, _UNHELD_COST = 200, 400
"""What an earlier sale costs for each MWh that it lacks, where cutting a MW off the bid's longest block costs 1."""
_NOISE_SHARE = 1e-5
"""A lack below this share of the portfolio's capacity is the solver's noise."""
_MOST_PASSES = 4
"""Cutting purchases can undo sales that rested on them, and the reverse. After this many passes, nothing is bid."""


@dataclass(frozen=True)
class Verdict:
    """What the check found. Without shortfalls, the curves are the bid's own."""

    shortfalls: list[Shortfall]
    curves: list[Curve]
    """The bid's curves, cut back to what can be delivered."""


def check(bid: Bid, prospect: Prospect, commitments: Commitments) -> Verdict:
    """Checks a bid. `commitments` must not hold the bid itself. Raises CheckError if the programme cannot be solved."""
    is_unknown_reserve = PRODUCTS[bid.market].sells == "capacity" and bid.market not in RESERVES
    if is_unknown_reserve or not any(mw for curve in bid.curves for _, mw in curve.points):
        return Verdict([], bid.curves)
    checker, curves, found = _Checker(bid, prospect, commitments), bid.curves, list[Shortfall]()
    for _ in range(_MOST_PASSES):
        before = curves
        for way in checker.ways:
            shortfalls, curves = checker.cut_back(curves, way)
            found += shortfalls
        if curves == before or not checker.may_interact:
            return Verdict(found, curves)
    return Verdict(found, [_clipped(curve, 0, 0) for curve in curves])


class _Checker:
    """Runs the trials of one bid."""

    def __init__(self, bid: Bid, prospect: Prospect, commitments: Commitments) -> None:
        self._bid, self._product, self._portfolio = bid, PRODUCTS[bid.market], prospect.portfolio
        self._is_energy, steps = self._product.sells == "energy", commitments.steps
        self._tick_mw = self._portfolio.market.volume_tick_mw if self._is_energy else 1
        self._noise_mw = _NOISE_SHARE * self._portfolio.capacity_mw
        blocks = [range(step_of(curve.start), step_of(curve.end)) for curve in bid.curves]
        self._block_hours = np.array([len(block) * STEP_H for block in blocks])
        in_block = np.array([during(steps, [1] * len(block), block.start) for block in blocks])
        if self._product.opens_position:
            commitments = replace(commitments, is_fixed=commitments.is_fixed + in_block.sum(axis=0))
        self._owed, self._fleet = commitments, Fleet(prospect, steps)

        owed = (commitments.most_mw, commitments.least_mw, commitments.is_fixed, *commitments.reserve_mw.values())
        self._periods = Periods(steps, [np.arange(1.0, len(blocks) + 1) @ in_block, *owed, *self._fleet.limits()])
        self._in_block = in_block[:, self._periods.starts].T
        if self._is_energy:  # a flat block can sell only the mean of the wind within it
            for name, mw in self._fleet.farms_mw.items():
                means_mw = in_block @ mw / in_block.sum(axis=1).clip(1)
                self._fleet.farms_mw[name] = np.where(in_block.any(axis=0), means_mw @ in_block, mw)
        self._renewable_mw = self._periods.mean(self._fleet.unconnected_mw)

        meets_a_position = bool((in_block @ commitments.is_fixed).any())
        self.ways: tuple[Way, ...] = ("down", "up") if meets_a_position else ("up",)
        """The cases to try: "down" has every open bid at its least, and "up" at its most."""
        stores = self._portfolio.batteries or any(plant.pump for plant in self._portfolio.plants)
        self.may_interact = self._is_energy and bool(stores or self._product.adjusts_position)

    def cut_back(self, curves: list[Curve], way: Way) -> tuple[list[Shortfall], list[Curve]]:
        """Returns what the curves offer beyond what is possible one way, and the curves without it."""
        is_purchase = self._is_energy and way == "down"
        sign, end = (-1, 0) if is_purchase else (1, -1)
        volumes_mw = np.array([award_range_mw(self._bid.market, curve.points)[end] for curve in curves])
        offered_mw = (sign * volumes_mw).clip(0)
        if not offered_mw.any():
            return [], curves
        possible_mw, is_all_delivered = self._possible_mw(volumes_mw, way, with_stocks=True)
        if is_all_delivered and (possible_mw == offered_mw).all():
            return [], curves

        # Where earlier sales lack energy anyway, the trial can move that lack between steps. So power is tried apart.
        by_power_mw, _ = self._possible_mw(volumes_mw, way, with_stocks=False)
        if (by_power_mw < offered_mw).any():
            possible_mw, _ = self._possible_mw(volumes_mw - sign * (offered_mw - by_power_mw), way, with_stocks=True)
        power: Literal["power", "intake"] = "intake" if is_purchase else "power"
        found = [
            Shortfall(of=power, start=curve.start, end=curve.end, offered=offered, possible=possible)
            for curve, offered, possible in zip(curves, offered_mw, by_power_mw, strict=True)
            if possible < offered
        ]
        if (possible_mw < by_power_mw).any():
            offered_mwh, possible_mwh = offered_mw @ self._block_hours, possible_mw @ self._block_hours
            stock: Literal["water", "storage"] = "storage" if is_purchase else "water"
            found.append(
                Shortfall(
                    of=stock, start=curves[0].start, end=curves[-1].end, offered=offered_mwh, possible=possible_mwh
                )
            )
        limits = [(-mw, math.inf) if is_purchase else (-math.inf, mw) for mw in possible_mw.tolist()]
        return found, [_clipped(curve, *limit) for curve, limit in zip(curves, limits, strict=True)]

    def _possible_mw(self, volumes_mw: Floats, way: Way, *, with_stocks: bool) -> tuple[Floats, bool]:
        """Returns how much of each block's sale can stay, on the tick; or of its purchase, for energy going down.

        It also says whether the earlier energy sales are then all delivered.
        """
        programme, periods, capacity_mw = Programme(), self._periods, self._portfolio.capacity_mw
        sign = -1 if self._is_energy and way == "down" else 1
        offered_mw = (sign * volumes_mw).clip(0)
        cut_mw = self._cut_mw(programme, offered_mw, sign)
        kept_mw = (volumes_mw - cut_mw * sign).mixed(self._in_block)

        to_hold = {name: periods.mean(mw) for name, mw in self._owed.reserve_mw.items() if name in RESERVES}
        if not self._is_energy:
            to_hold.setdefault(self._bid.market, np.zeros(len(periods)))
        output = Trial(programme, self._fleet, periods, to_hold, way, with_stocks=with_stocks).output
        for name, sold_mw in to_hold.items():
            unheld_mw = programme.amounts(
                len(periods), capacity_mw, sold_mw, _UNHELD_COST * periods.hours / capacity_mw
            )
            needed_mw = sold_mw - unheld_mw + (kept_mw if name == self._bid.market else 0)
            programme.at_most(needed_mw, output.held_mw[name])

        # A volume may be off by half a tick, since bids are rounded to it. Where no position is fixed, any will do.
        owed_mw = periods.mean(self._owed.most_mw if way == "up" else self._owed.least_mw)
        is_traded = (owed_mw != 0) | (self._is_energy & (self._in_block @ volumes_mw != 0))
        rounding_mw = is_traded * self._portfolio.market.volume_tick_mw / 2
        leeway_mw = np.where(periods.mean(self._owed.is_fixed) > 0, rounding_mw, np.inf)
        imbalance_mw = programme.amounts(len(periods), capacity_mw, cost=_IMBALANCE_COST * periods.hours / capacity_mw)
        injected_mw = output.power_mw - (kept_mw if self._is_energy else 0)
        lacking_mw = owed_mw - self._renewable_mw - injected_mw if way == "up" else injected_mw - owed_mw
        programme.at_most(lacking_mw - imbalance_mw, leeway_mw)
        solved = programme.solve()
        return self._on_ticks(offered_mw, cut_mw.value(solved)), bool(
            imbalance_mw.value(solved).max() <= self._noise_mw
        )

    def _cut_mw(self, programme: Programme, offered_mw: Floats, sign: int) -> Sum:
        """Returns the unknown cut of each block. It takes first what is least likely to clear, or earns least."""
        bid, rules, capacity_mw = self._bid, self._portfolio.market, self._portfolio.capacity_mw
        pairs = zip(bid.curves, bid.expected_price, strict=True)
        expected_mw = sign * np.array([self._product.clear(rules, curve.points, price) for curve, price in pairs])
        expected_mw = expected_mw.clip(0, offered_mw)
        dearness = np.argsort(np.argsort(sign * np.array(bid.expected_price), kind="stable")) / len(offered_mw)
        cost = self._block_hours / self._block_hours.max() * (1 + dearness) / 4 / capacity_mw
        unlikely_mw = programme.amounts(len(offered_mw), capacity_mw, offered_mw - expected_mw, cost)
        return unlikely_mw + programme.amounts(len(offered_mw), capacity_mw, expected_mw, 2 * cost)

    def _on_ticks(self, offered_mw: Floats, cut_mw: Floats) -> Floats:
        left_mw, tick = (offered_mw - cut_mw).clip(0), self._tick_mw
        if tick:
            left_mw = np.array([to_tick(math.floor((mw + self._noise_mw) / tick) * tick, tick) for mw in left_mw])
        return np.where(cut_mw > self._noise_mw, np.minimum(left_mw, offered_mw), offered_mw)


def _clipped(curve: Curve, least_mw: float, most_mw: float) -> Curve:
    """Returns the curve with its volumes kept within these."""
    points: Points = [(price, min(max(mw, least_mw), most_mw) + 0.0) for price, mw in curve.points]
    return curve if points == curve.points else curve.model_copy(update={"points": points})
