"""Works out what the operator called of one product in one step, from its reports, its orders and telemetry."""

import math
from dataclasses import dataclass, field
from datetime import datetime

from forebay.market.calendar import Market
from forebay_settlement.day_books import DayBook


@dataclass(frozen=True)
class CalledEnergy:
    """All figures are the step's means, in the product's direction."""

    parts: list[tuple[float, float | None]] = field(default_factory=list)
    """The MW that are paid, each with the operator's own price if it has reported one."""
    ramp_mw: float = 0
    """What the orders' ramps move into the step, or out of it if negative. It is neither paid nor an imbalance."""
    awaits_report: bool = False
    known_at: list[datetime] = field(default_factory=list)

    @property
    def mw(self) -> float:
        return math.fsum(mw for mw, _ in self.parts)

    @property
    def needs_price(self) -> bool:
        return any(price is None for _, price in self.parts)

    def price(self, published: float) -> float:
        """Returns the one price that pays what the parts earn together."""
        priced = [(mw, published if price is None else price) for mw, price in self.parts]
        if len({price for _, price in priced}) > 1:
            return math.fsum(mw * price for mw, price in priced) / self.mw
        return priced[0][1] if priced else 0.0


def called_energy(book: DayBook, market: Market, step: int, measured_mw: float) -> CalledEnergy:
    """Counts each call once. A report replaces the order for its bid, and orders replace what telemetry has seen.

    A report for a bid that no document has ordered replaces the dispatchers' entries, which name no bid.
    """
    orders, steps = book.activations, range(step, step + 1)
    reports = [report for _, report in sorted(book.activated.get(step, {}).items()) if report.market == market]
    ordered_mw, ramp_mw, known_at = dict[str, float](), 0.0, [report.known_at for report in reports]
    if near := [h for h in orders.heard.values() if h.order.market == market and step in h.ramped_steps]:
        ordered_mw, ramped_mw = orders.block_mw(market, step), float(orders.ramped_mw(market, steps)[0])
        ramp_mw = round(ramped_mw - math.fsum(ordered_mw.values()), 9)
        known_at += [
            heard.known_at for heard in orders.standing(market) if heard.order.id in {h.order.id for h in near}
        ]
        if ramped_mw or any(orders.delivery_mw(market, step)):
            measured_mw = 0
    unreported_mw = ordered_mw | {"": ordered_mw.get("", 0) + measured_mw}
    named = {heard.order.bid for heard in near}
    for report in reports:
        unreported_mw.pop(report.bid if report.bid in named else "", None)
    parts = [*((report.mw, report.price) for report in reports), *((mw, None) for mw in unreported_mw.values())]
    return CalledEnergy([part for part in parts if part[0]], ramp_mw, any(unreported_mw), known_at)
