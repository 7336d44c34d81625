"""Makes the balancing energy bids: a price that is fixed some steps ahead, for the volume that can be held."""

from contextlib import suppress
from itertools import product
from typing import Any

import numpy as np
from pydantic import BaseModel

from forebay.arrays import Floats
from forebay.delivery.balancing import holdable_mw
from forebay.delivery.programme import CheckError
from forebay.delivery.prospect import Prospect
from forebay.events.operation import EnergyBid, ReserveDuty
from forebay.market.points import PRICE_TICK, to_tick
from forebay.planning.call_prices import energy_prices
from forebay.problem.cascade import Cascade
from forebay.problem.schedule import Schedule
from forebay.problem.situation import Situation
from forebay.steps import time_of

LEAD_STEPS = 3
"""Prices are fixed this many steps ahead. One set at any time in a step is then at least 30 minutes early."""
_NOISE_MW = 0.005
_PRICE_LIMIT = 9999
"""Energy prices stay within plus or minus this, which is inside the limits of the European balancing platforms."""


class EnergyBids(BaseModel):
    prices: dict[int, dict[str, float]] = {}
    """The prices that have been fixed, by step and product."""
    volumes_mw: dict[int, dict[str, float]] = {}
    """What has been offered at those prices."""

    def in_setpoint(
        self, cascade: Cascade, step: int, situation: Situation, schedule: Schedule, prospect: Prospect | None = None
    ) -> dict[str, Any]:
        """Fixes the prices that are due in this round. Returns the bids, and the duties of the step itself.

        A bid offers what the plan holds, cut back by the delivery check if there is a `prospect`. An earlier bid whose
        volume can no longer be held is sent again with less, or with 0 to withdraw it.
        The day-ahead price stands in where a plan gives no water value, and where no round fixed a price in time.
        """
        if not (markets := situation.called_reserves):
            return {}
        day_ahead, later = situation.courses[0].price, step + LEAD_STEPS
        limit = cascade.portfolio.market.from_euros(_PRICE_LIMIT)
        self.prices = {s: prices for s, prices in self.prices.items() if s >= step}
        if later not in self.prices:
            names, period = list(markets), schedule.grid.elapsed + LEAD_STEPS
            is_solved = not np.isnan(schedule.marginal_price).any()
            at_cost = energy_prices(cascade, schedule, names, period) if is_solved else {}
            self.prices[later] = {name: _as_bid(at_cost.get(name, day_ahead[LEAD_STEPS]), limit) for name in names}
        duties = {}
        for name, market in markets.items():
            if (sold_mw := market.sold_mw[0]) > 0:
                price = self.prices.get(step, {}).get(name, _as_bid(day_ahead[0], limit))
                duties[name] = ReserveDuty(sold_mw=sold_mw, energy_price=price)
        held_mw = _held_mw(step, situation, schedule, prospect)
        return {"duties": duties, "energy_bids": self._bids(step, {name: held_mw[name] for name in markets})}

    def _bids(self, step: int, held_mw: dict[str, Floats]) -> list[EnergyBid]:
        self.volumes_mw = {s: volumes for s, volumes in self.volumes_mw.items() if s > step}
        bids = []
        for ahead, (name, by_step) in product(range(1, LEAD_STEPS + 1), held_mw.items()):
            offered, mw = self.volumes_mw.setdefault(step + ahead, {}), float(by_step[ahead])
            is_due = ahead == LEAD_STEPS and mw > 0 and name in self.prices[step + ahead]
            if is_due or mw < offered.get(name, 0):
                offered[name] = mw
                bids.append(
                    EnergyBid(market=name, time=time_of(step + ahead), mw=mw, price=self.prices[step + ahead][name])
                )
        return bids


def _held_mw(step: int, situation: Situation, schedule: Schedule, prospect: Prospect | None) -> dict[str, Floats]:
    """Returns what can be held of each reserve from this step to the one that is bid for. A part is in whole MW."""
    sold_mw = {name: np.nan_to_num(market.sold_mw[: LEAD_STEPS + 1]) for name, market in situation.all_reserves.items()}
    held_mw = {name: mw.copy() for name, mw in sold_mw.items()}
    for name, unheld_mw in schedule.unheld_mw.items():
        planned_mw = schedule.grid.by_step(unheld_mw)[: LEAD_STEPS + 1]
        held_mw[name][: len(planned_mw)] -= planned_mw
    if prospect and any(mw.any() for mw in held_mw.values()):
        with suppress(CheckError):  # the plan's own volumes then stand
            held_mw = holdable_mw(prospect, range(step, step + LEAD_STEPS + 1), held_mw)
    return {
        name: np.where(mw + _NOISE_MW >= sold_mw[name], sold_mw[name], np.floor(mw + _NOISE_MW).clip(0))
        for name, mw in held_mw.items()
    }


def _as_bid(price: float, limit: float) -> float:
    return to_tick(min(max(float(price), -limit), limit), PRICE_TICK)
