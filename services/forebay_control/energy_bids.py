"""Makes the balancing energy bids: a price that is fixed before its gate, for the volume that can be held."""

import math
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
from pydantic import BaseModel

from forebay.arrays import Floats
from forebay.delivery.balancing import holdable_mw
from forebay.delivery.programme import CheckError
from forebay.delivery.prospect import Prospect
from forebay.events import OrderChanged
from forebay.events.operation import EnergyBid, ReserveDuty
from forebay.market.points import PRICE_TICK, to_tick
from forebay.market.products import PRODUCTS
from forebay.planning.call_prices import energy_prices
from forebay.portfolio import MarketRules
from forebay.problem.cascade import Cascade
from forebay.problem.schedule import Schedule
from forebay.problem.situation import Situation
from forebay.steps import STEP_S, STEPS_PER_HOUR, time_of

LEAD_STEPS = 3
"""Where no gate is known, prices are fixed this many steps ahead. One set within a step is then 30 minutes early."""
_EARLY_STEPS = 3 * STEPS_PER_HOUR
"""Where a gate is known, a bid first goes out this far ahead, so that one stands even if Forebay stops for a while."""
_NOTABLE_SHARE = 0.05
"""Before its last round, an early bid's price follows only a change of this share. Each change is a message."""
_NOISE_MW = 0.005
_PRICE_LIMIT = 9999
"""Energy prices stay within plus or minus this, which is inside the limits of the European balancing platforms."""


def steps_ahead(rules: MarketRules, market: str) -> range:
    """Returns how many steps ahead a product's bids are open. The first is the last round that ends by the gate."""
    product = PRODUCTS[market]
    if not product.has_energy_gate(rules):
        return range(LEAD_STEPS, LEAD_STEPS + 1)
    return range(math.ceil(product.energy_gate_minutes * 60 / STEP_S) + 1, _EARLY_STEPS + 1)


class EnergyBids(BaseModel):
    prices: dict[int, dict[str, float]] = {}
    """The prices that have been bid, by step and product."""
    volumes_mw: dict[int, dict[str, float]] = {}
    """What has been offered at those prices."""
    accepted: dict[int, dict[str, tuple[int, float]]] = {}
    """By step and product, the revision of the order at the operator, and the price that stands there."""

    def note(self, order: OrderChanged) -> None:
        """Notes the price that a link's operator has accepted. It counts, even if a later one did not get through."""
        if order.energy_bid and order.standing and order.standing.curves:
            known = self.accepted.setdefault(order.step, {})
            if order.revision >= known.get(order.market, (0, 0))[0]:
                known[order.market] = order.revision, order.standing.curves[0].points[0][0]

    def in_setpoint(
        self,
        cascade: Cascade,
        step: int,
        situation: Situation,
        schedule: Schedule,
        prospect: Prospect | None = None,
        sold_mw: Mapping[str, Floats] | None = None,
        *,
        early: bool = False,
    ) -> dict[str, Any]:
        """Prices the bids that are open in this round. Returns the bids, and the duties of the step itself.

        A bid offers what the plan holds, cut back by the delivery check if there is a `prospect`. A closed bid whose
        volume can no longer be held is given again with less, or with 0 to withdraw it. Without `early`, each bid is
        made only in its last round. `sold_mw` has what is sold of the reserves of which orders have released a part.
        The day-ahead price stands in where a plan gives no water value, and where no round fixed a price in time.
        """
        if not (markets := situation.called_reserves):
            return {}
        rules, day_ahead = cascade.portfolio.market, situation.courses[0].price
        self.prices = {s: prices for s, prices in self.prices.items() if s >= step}
        self.accepted = {s: prices for s, prices in self.accepted.items() if s >= step}
        self.volumes_mw = {s: volumes for s, volumes in self.volumes_mw.items() if s > step}
        open_ahead = {name: steps_ahead(rules, name)[: None if early else 1] for name in markets}
        open_ahead = {name: range(each.start, min(each.stop, len(day_ahead))) for name, each in open_ahead.items()}
        count = max(each.stop for each in open_ahead.values())
        for ahead in range(count):
            if names := [name for name in markets if ahead in open_ahead[name]]:
                self._price(cascade, step, ahead, names, day_ahead[ahead], schedule)
        sold_mw = {name: market.sold_mw for name, market in situation.all_reserves.items()} | dict(sold_mw or {})
        duties = {}
        for name in markets:
            if sold_mw[name][0] > 0:
                price = self.prices.get(step, {}).get(name, _as_bid(day_ahead[0], rules))
                _, price = self.accepted.get(step, {}).get(name, (0, price))
                duties[name] = ReserveDuty(sold_mw=sold_mw[name][0], energy_price=price)
        held_mw = _held_mw(range(step, step + count), sold_mw, schedule, prospect)
        for name, ahead_of_gate in open_ahead.items():  # what is already ordered is not offered again
            free_mw = np.floor(np.nan_to_num(markets[name].sold_mw[:count]) + _NOISE_MW)
            is_ordered = (markets[name].sold_mw < sold_mw[name])[:count] & (np.arange(count) >= ahead_of_gate.start)
            held_mw[name] = np.where(is_ordered, np.minimum(held_mw[name], free_mw), held_mw[name])
        return {"duties": duties, "energy_bids": self._bids(step, open_ahead, held_mw)}

    def _price(
        self, cascade: Cascade, step: int, ahead: int, names: list[str], day_ahead: float, schedule: Schedule
    ) -> None:
        """Prices one step's open bids. A plan by the safe rule changes no price that has been bid."""
        rules, grid, bid = cascade.portfolio.market, schedule.grid, self.prices.setdefault(step + ahead, {})
        is_solved = not np.isnan(schedule.marginal_price).any()
        names = [name for name in names if name not in bid or (is_solved and PRODUCTS[name].has_energy_gate(rules))]
        period = grid.elapsed + int(np.searchsorted(grid.starts, ahead, "right")) - 1
        at_cost = energy_prices(cascade, schedule, names, period) if is_solved and names else {}
        for name in names:
            price, is_last = _as_bid(at_cost.get(name, day_ahead), rules), ahead == steps_ahead(rules, name).start
            if name not in bid or is_last or abs(price - bid[name]) > _NOTABLE_SHARE * abs(bid[name]):
                bid[name] = price

    def _bids(self, step: int, open_ahead: dict[str, range], held_mw: dict[str, Floats]) -> list[EnergyBid]:
        bids = []
        for ahead in range(1, max(each.stop for each in open_ahead.values())):
            offered = self.volumes_mw.setdefault(step + ahead, {})
            for name, is_open in ((name, ahead in each) for name, each in open_ahead.items()):
                mw = float(held_mw[name][ahead])
                if (is_open and (mw > 0 or name in offered)) or mw < offered.get(name, 0):
                    offered[name], price = mw, self.prices[step + ahead][name]
                    bids.append(EnergyBid(market=name, time=time_of(step + ahead), mw=mw, price=price))
        return bids


def _held_mw(
    steps: range, sold: Mapping[str, Floats], schedule: Schedule, prospect: Prospect | None
) -> dict[str, Floats]:
    """Returns what can be held of each reserve from this step to the last that is bid for. A part is in whole MW."""
    sold_mw = {name: np.nan_to_num(mw[: len(steps)]) for name, mw in sold.items()}
    held_mw = {name: mw.copy() for name, mw in sold_mw.items()}
    for name, unheld_mw in schedule.unheld_mw.items():
        planned_mw = schedule.grid.by_step(unheld_mw)[: len(steps)]
        held_mw[name][: len(planned_mw)] -= np.minimum(planned_mw, held_mw[name][: len(planned_mw)])
    if prospect and any(mw.any() for mw in held_mw.values()):
        with suppress(CheckError):  # the plan's own volumes then stand
            held_mw = holdable_mw(prospect, steps, held_mw)
    return {
        name: np.where(mw + _NOISE_MW >= sold_mw[name], sold_mw[name], np.floor(mw + _NOISE_MW).clip(0))
        for name, mw in held_mw.items()
    }


def _as_bid(price: float, rules: MarketRules) -> float:
    limit = rules.from_euros(_PRICE_LIMIT)
    return to_tick(min(max(float(price), -limit), limit), PRICE_TICK)
