"""Sets the energy price of each aFRR and mFRR product some steps ahead, and keeps it until its step."""

from typing import Any

import numpy as np
from pydantic import BaseModel

from forebay.events.operation import EnergyBid, ReserveDuty
from forebay.market.points import PRICE_TICK, to_tick
from forebay.planning.call_prices import energy_prices
from forebay.problem.cascade import Cascade
from forebay.problem.schedule import Schedule
from forebay.problem.situation import Situation
from forebay.steps import time_of

LEAD_STEPS = 3
"""Prices are fixed this many steps ahead. One set at any time in a step is then at least 30 minutes early."""
_PRICE_LIMIT = 9999
"""Energy prices stay within plus or minus this, which is inside the limits of the European balancing platforms."""


class EnergyBids(BaseModel):
    prices: dict[int, dict[str, float]] = {}
    """The prices that have been fixed, by step and product."""

    def in_setpoint(self, cascade: Cascade, step: int, situation: Situation, schedule: Schedule) -> dict[str, Any]:
        """Fix the prices that are due in this round. Returns them, and the duties of the step itself.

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
        duties, bids = {}, []
        for name, market in markets.items():
            if (sold_mw := market.sold_mw[0]) > 0:
                price = self.prices.get(step, {}).get(name, _as_bid(day_ahead[0], limit))
                duties[name] = ReserveDuty(sold_mw=sold_mw, energy_price=price)
            if (sold_mw := market.sold_mw[LEAD_STEPS]) > 0 and name in self.prices[later]:
                bids.append(EnergyBid(market=name, time=time_of(later), mw=sold_mw, price=self.prices[later][name]))
        return {"duties": duties, "energy_bids": bids}


def _as_bid(price: float, limit: float) -> float:
    return to_tick(min(max(float(price), -limit), limit), PRICE_TICK)
