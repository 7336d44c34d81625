"""The system operator's activation orders: which of them count, and the power that they ask for in each minute.

An order is a block of power. It is paid as that block, and delivered with a ramp around its start and its end.
"""

from collections.abc import Iterable
from datetime import datetime, timedelta
from typing import Self

import numpy as np
from pydantic import BaseModel

from forebay.arrays import Floats
from forebay.events import ActivationEntered, ActivationOrder, ActivationOrdered
from forebay.events.base import Time
from forebay.market.calendar import Market
from forebay.market.products import PRODUCTS
from forebay.steps import STEP_S, step_of

RAMP_MINUTES = 10
"""The Nordic ramp runs from half of this before an order's start to half of it after. No operator has confirmed it."""
HALF_RAMP = timedelta(minutes=RAMP_MINUTES / 2)
STEP_MINUTES = STEP_S // 60
LOOKBACK_STEPS = 2
"""A late or changed order is caught up with in one ramp, so a step's delivery is traced from this many steps back."""


class HeardOrder(BaseModel):
    """One revision of an order, and when it came."""

    order: ActivationOrder
    known_at: Time
    action: str = ""
    """The dispatcher's action that entered it. It is empty for a document."""

    @classmethod
    def of(cls, event: ActivationOrdered | ActivationEntered) -> Self:
        action = event.action if isinstance(event, ActivationEntered) else ""
        return cls(order=event.order.model_copy(update={"reply_with": {}}), known_at=event.known_at, action=action)

    @property
    def key(self) -> str:
        return f"{self.order.id}|{self.order.revision}|{self.action}"

    @property
    def rank(self) -> tuple[int, str]:
        """The highest of an order's ranks counts. A dispatcher's change stands until the operator's next revision."""
        return self.order.revision, self.action

    @property
    def steps(self) -> range:
        """The steps that the order's block touches."""
        return _steps_between(self.order.start, self.order.end)

    @property
    def ramped_steps(self) -> range:
        """The steps that the order touches, with its ramps."""
        return _steps_between(self.order.start - HALF_RAMP, self.order.end + HALF_RAMP)


class Activations(BaseModel):
    """Every revision of the recent orders. All that follows from them is the same in whatever order they came.

    An order may come both as a document and by a dispatcher's entry. So in each minute that a document covers, the
    entries for the same product do not count.
    """

    heard: dict[str, HeardOrder] = {}

    @classmethod
    def of(cls, events: Iterable[ActivationOrdered | ActivationEntered]) -> Self:
        activations = cls()
        for event in events:
            activations.note(event)
        return activations

    def note(self, event: ActivationOrdered | ActivationEntered) -> None:
        heard = HeardOrder.of(event)
        self.heard.setdefault(heard.key, heard)

    def forget_before(self, step: int) -> None:
        """Forgets the orders that bear on no step from this one on. One that came late is kept for its answer."""
        first = step - LOOKBACK_STEPS
        kept = {h.order.id for h in self.heard.values() if max(h.ramped_steps.stop, step_of(h.known_at)) > first}
        self.heard = {key: heard for key, heard in self.heard.items() if heard.order.id in kept}

    def known_in(self, step: int) -> "Activations":
        """Returns the orders as they were known by the end of this step."""
        return Activations(heard={key: h for key, h in self.heard.items() if step_of(h.known_at) <= step})

    @property
    def markets(self) -> list[Market]:
        """The products that have an order, and that an operator can call."""
        ordered = {heard.order.market for heard in self.heard.values()}
        return [name for name, product in PRODUCTS.items() if name in ordered and product.call_sign]

    def standing(self, market: Market | None = None) -> list[HeardOrder]:
        """Returns the revision that counts of each order, by start. Withdrawn orders are among them."""
        newest = {heard.order.id: heard for heard in sorted(self.heard.values(), key=lambda heard: heard.rank)}
        found = [heard for heard in newest.values() if market in (None, heard.order.market)]
        return sorted(found, key=lambda heard: (heard.order.start, heard.order.id))

    def has_document(self, order: ActivationOrder) -> bool:
        """Says whether the operator sent this order as a document, whoever has changed it since."""
        return any(heard.order.id == order.id and not heard.action for heard in self.heard.values())

    def covering(self, entry: HeardOrder) -> list[HeardOrder]:
        """Returns the documents that take an entry's place, in some or all of its minutes."""
        order = entry.order
        return [
            heard
            for heard in (self.standing(order.market) if not self.has_document(order) else ())
            if self.has_document(heard.order)
            and heard.order.start < order.end
            and order.start < heard.order.end
            and (heard.order.mw or heard.known_at >= entry.known_at)
        ]

    def block_mw(self, market: Market, step: int) -> dict[str, float]:
        """Returns a step's mean MW without ramps, by the bid that is called. Entries, which name none, are under ""."""
        by_bid: dict[str, float] = {}
        for heard in self.standing(market):
            if mw := float(self._counted_mw(heard, _minutes(range(step, step + 1))).mean()):
                by_bid[heard.order.bid] = by_bid.get(heard.order.bid, 0) + mw
        return by_bid

    def peak_mw(self, market: Market, steps: range) -> Floats:
        """Returns the most that is ordered within each step, without ramps."""
        return np.asarray(self._blocks_mw(market, _minutes(steps)).reshape(-1, STEP_MINUTES).max(axis=1))

    def ramped_mw(self, market: Market, steps: range) -> Floats:
        """Returns each step's mean MW with the ramps. It is 0 or more, either way."""
        if not self.standing(market):
            return np.zeros(len(steps))
        course_mw = self._course_mw(market, _minutes(steps))
        return np.asarray(((course_mw[:-1] + course_mw[1:]) / 2).reshape(-1, STEP_MINUTES).mean(axis=1))

    def net_mw(self, steps: range) -> Floats:
        """Returns what all orders add to the power to inject in each step. Up is positive."""
        by_market = (PRODUCTS[market].call_sign * self.ramped_mw(market, steps) for market in self.markets)
        return sum(by_market, np.zeros(len(steps)))

    def delivery_mw(self, market: Market, step: int) -> list[float]:
        """Returns the MW to deliver at each whole minute of a step, from its start to its end.

        Each minute follows the orders that were known before it began, and moves no faster than their ramps. So an
        order that is late, changed or withdrawn leaves the past as it was, and causes no jump.
        """
        minutes = _minutes(range(step - LOOKBACK_STEPS, step + 1))
        heard = [each for each in self.heard.values() if each.order.market == market]
        wanted_mw, most_mw = np.zeros(len(minutes) + 1), dict[str, Floats]()
        moments = np.arange(minutes.start, minutes.stop + 1)
        for each in sorted(heard, key=lambda each: each.known_at):
            known = Activations(heard={key: h for key, h in self.heard.items() if h.known_at <= each.known_at})
            wanted_mw = np.where(moments - 1 >= _minute(each.known_at), known._course_mw(market, minutes), wanted_mw)
            order = each.order
            moves = (moments > _minute(order.start - HALF_RAMP)) & (moments - 1 >= _minute(each.known_at))
            moves &= moments <= _minute(order.end + HALF_RAMP) + RAMP_MINUTES
            most_mw[order.id] = np.maximum(most_mw.get(order.id, 0), moves * order.mw)
        reach_mw = sum(most_mw.values(), np.zeros(len(moments))) / RAMP_MINUTES
        given_mw = [float(wanted_mw[0])]
        for wanted, reach in zip(wanted_mw[1:], reach_mw[1:], strict=True):
            given_mw.append(float(np.clip(wanted, given_mw[-1] - reach, given_mw[-1] + reach) if reach else wanted))
        return [round(mw, 9) for mw in given_mw[-STEP_MINUTES - 1 :]]

    def _counted_mw(self, heard: HeardOrder, minutes: range) -> Floats:
        share = _share(heard.order, minutes)
        for document in self.covering(heard):
            share = (share - _share(document.order, minutes)).clip(0)
        return heard.order.mw * share

    def _blocks_mw(self, market: Market, minutes: range) -> Floats:
        return sum((self._counted_mw(heard, minutes) for heard in self.standing(market)), np.zeros(len(minutes)))

    def _course_mw(self, market: Market, minutes: range) -> Floats:
        """Returns the ramped MW at the start of each minute, and at the end of the last."""
        half = RAMP_MINUTES // 2
        blocks_mw = self._blocks_mw(market, range(minutes.start - half, minutes.stop + half))
        return np.asarray(np.convolve(blocks_mw, np.ones(RAMP_MINUTES), "valid") / RAMP_MINUTES)


def _steps_between(start: datetime, end: datetime) -> range:
    return range(step_of(start), step_of(end - timedelta(microseconds=1)) + 1)


def _minute(time: datetime) -> float:
    return time.timestamp() / 60


def _minutes(steps: range) -> range:
    return range(steps.start * STEP_MINUTES, steps.stop * STEP_MINUTES)


def _share(order: ActivationOrder, minutes: range) -> Floats:
    """Returns how much of each minute lies within an order's block."""
    starts = np.arange(minutes.start, minutes.stop)
    return np.asarray((np.minimum(starts + 1, _minute(order.end)) - np.maximum(starts, _minute(order.start))).clip(0))
