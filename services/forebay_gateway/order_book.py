"""Decides which orders must go out, and follows each through its counterpart's replies. It does no input or output."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from typing import Any, NamedTuple
from uuid import NAMESPACE_URL, UUID, uuid5

from forebay.events import Award, Bid, BidSent, Curve, Event, OrderChanged, Setpoint
from forebay.events.orders import Message
from forebay.events.trading import offers_anything
from forebay.market.products import PRODUCTS
from forebay.run import Run
from forebay.steps import STEP, iso, step_of, time_of
from forebay_gateway.seam import Accepted, Awarded, Cancelled, Order, Refused

KEPT = timedelta(days=3)
"""An order is followed for this long after its delivery begins."""
_ON_ITS_WAY = timedelta(seconds=5)
"""Nothing is sent this near its gate, as it would not arrive in time."""
_MOST_REPEATS_OF_A_REFUSAL = 4
_MOST_DOUBLINGS = 2
"""The wait for a reply doubles this many times, and then stays."""
_SECOND = timedelta(seconds=1)
_FIGURES_OF_AN_AWARD = ("sold_mw", "prices", "final", "stated_at")


class Key(NamedTuple):
    """Names an order: one auction's, or the energy bid for one quarter-hour."""

    market: str
    start: datetime
    energy_bid: bool = False


@dataclass(frozen=True)
class _Wish:
    """What should stand at the counterpart. Of two wishes for one order, that with the higher `rank` counts."""

    day: date
    rank: int
    curves: list[Curve]
    bid: Bid | None = None


class OrderBook:
    """The orders of one run at one link.

    All that it must remember is in the events that it returns. Given those again, a new book goes on where it was.
    """

    def __init__(self, run: Run, service: str) -> None:
        self.run, self._service = run, service
        self.states: dict[Key, OrderChanged] = {}
        self.awards: dict[Key, Award] = {}
        self._wishes: dict[Key, _Wish] = {}
        self._by_hand: dict[Key, BidSent] = {}
        self._orders: dict[Key, Order] = {}

    def note(self, event: Event) -> None:
        """Takes in an event, which may be a duplicate, or older than what is known."""
        if isinstance(event, Bid) and event.status == "submitted":
            curves = event.curves if offers_anything(event.curves) else []
            self._wish(Key(event.market, event.time), _Wish(event.day, event.revision, curves, event))
        elif isinstance(event, Setpoint):
            for bid in event.energy_bids:
                curves = [Curve(start=bid.time, end=bid.time + STEP, points=[(bid.price, bid.mw)])] if bid.mw else []
                day = self.run.calendar.of(bid.market).day_of(step_of(bid.time))
                self._wish(Key(bid.market, bid.time, energy_bid=True), _Wish(day, event.sequence, curves))
        elif isinstance(event, BidSent):
            key = self._key_of(event.market, event.day)
            if key not in self._by_hand or event.action > self._by_hand[key].action:
                self._by_hand[key] = event
                self._orders.pop(key, None)
        elif isinstance(event, OrderChanged) and event.link == self._service:
            key = Key(event.market, event.time, event.energy_bid)
            if key not in self.states or event.revision > self.states[key].revision:
                self.states[key] = event
                self._orders.pop(key, None)
        elif isinstance(event, Award) and event.link == self._service:
            key = Key(event.market, event.time)
            if key not in self.awards or event.revision > self.awards[key].revision:
                self.awards[key] = event

    def forget_old(self, now: datetime) -> None:
        for known in (self.states, self.awards, self._wishes, self._by_hand, self._orders):
            for key in [key for key in known if key.start < now - KEPT]:
                del known[key]

    def due(self, now: datetime, patience: timedelta) -> list[Key]:
        """Returns the orders to send now, the nearest gate first. One without a reply is due again after `patience`."""
        coming = [key for key in self._wishes if key.start > now]
        return sorted((key for key in coming if self._is_due(key, now, patience)), key=self._gate)

    def sending(self, key: Key, now: datetime, reference: str) -> tuple[OrderChanged, Order]:
        """Records that an order is about to be sent. Store the event first, so that no message is ever forgotten."""
        wish, state = self._wishes[key], self.states.get(key)
        messages = state.messages if state else []
        created = now.replace(microsecond=0)
        if messages:
            created = max(created, messages[-1].last_sent_at + _SECOND)
        if messages and messages[-1].curves == wish.curves:
            repeated = {"repeats": [*messages[-1].repeats, reference], "repeated_at": created}
            changes: dict[str, Any] = {"messages": [*messages[:-1], messages[-1].model_copy(update=repeated)]}
        else:
            of_bid = {"bid_revision": wish.bid.revision, "bid_number": wish.bid.shown_number} if wish.bid else {}
            message = Message(reference=reference, sent_at=created, curves=wish.curves, **of_bid)
            changes = {"messages": [*messages, message], "status": "sent", "reason": ""}
        return self._change(key, wish.day, now, changes), self._order(key)

    def orders(self) -> list[Order]:
        """Returns the newest version of every order that was sent, by the gateway or by a person."""
        return [self._order(key) for key in self._sent()]

    def has_unanswered(self, now: datetime) -> bool:
        """Says whether an order lacks a reply while its gate is open."""
        return any(s.status == "sent" and now < s.gate and key not in self._by_hand for key, s in self.states.items())

    def awaited(self, now: datetime) -> list[Order]:
        """Returns the auctions whose gate has closed on an order, even an unanswered one, and that lack a result."""
        undecided = [self._order(key) for key in self._sent() if not key.energy_bid and not self._is_decided(key)]
        return [order for order in undecided if order.gate <= now]

    def replied(self, reply: Accepted | Refused, now: datetime) -> list[Event]:
        """Follows a reply. One that is repeated, or that a later acceptance has overtaken, changes nothing."""
        for key, state in self.states.items():
            for place, message in enumerate(state.messages):
                if reply.reference in (message.reference, *message.repeats):
                    changes = _after(reply, state, place)
                    is_news = any(getattr(state, name) != value for name, value in changes.items())
                    return [self._change(key, state.day, now, changes)] if is_news else []
        return []

    def cancelled(self, news: Cancelled, now: datetime) -> list[Event]:
        key = self._key_of(news.market, news.day)
        if key in self.states and self.states[key].status == "cancelled":
            return []
        return [self._change(key, news.day, now, {"status": "cancelled", "standing": None, "reason": ""})]

    def awarded(self, news: Awarded, now: datetime) -> list[Event]:
        """Joins a result to what was awarded before. A preliminary or an older one replaces no final one."""
        key, steps = self._key_of(news.market, news.day), self.run.calendar.delivery(news.market, news.day)
        last = self.awards.get(key)
        if last and last.final and not news.final:
            return []
        sold_mw, prices = (last.sold_mw, last.prices) if last else ([0.0] * len(steps), [None] * len(steps))
        is_alike = last is not None and last.final == news.final
        stated_at = dict(zip(steps, last.stated_at, strict=False)) if last and is_alike else {}
        current = {step for step in steps if not is_outdated(news.stated_at, stated_at.get(step))}
        new_mw = {step: mw for step, mw in news.sold_mw.items() if step in current}
        new_prices = {step: price for step, price in news.prices.items() if step in current}
        stated_at |= dict.fromkeys(new_mw, news.stated_at) if news.stated_at else {}
        award = Award(
            **self.run.address,
            time=key.start,
            known_at=max(now, last.known_at) if last else now,
            revision=last.revision + 1 if last else 0,
            market=news.market,
            day=news.day,
            link=self._service,
            sold_mw=[new_mw.get(step, before) for step, before in zip(steps, sold_mw, strict=True)],
            prices=[new_prices.get(step, before) for step, before in zip(steps, prices, strict=True)],
            final=news.final,
            stated_at=[stated_at.get(step) for step in steps] if stated_at else [],
        )
        if last and all(getattr(last, name) == getattr(award, name) for name in _FIGURES_OF_AN_AWARD):
            return []
        self.note(award)
        return [award]

    def _sent(self) -> list[Key]:
        by_gateway = {key for key, state in self.states.items() if state.messages}
        return sorted(by_gateway | {key for key in self._by_hand if self._is_ours(key)})

    def _wish(self, key: Key, wish: _Wish) -> None:
        if key not in self._wishes or wish.rank > self._wishes[key].rank:
            self._wishes[key] = wish

    def _key_of(self, market: str, day: date) -> Key:
        return Key(market, time_of(self.run.calendar.delivery(market, day).start))

    def _day(self, key: Key) -> date:
        return self.run.calendar.of(key.market).day_of(step_of(key.start))

    def _gate(self, key: Key) -> datetime:
        if key.energy_bid:
            return key.start - timedelta(minutes=PRODUCTS[key.market].energy_gate_minutes)
        return time_of(self.run.calendar.gate(key.market, self._day(key)))

    def _is_ours(self, key: Key) -> bool:
        link = self.run.link_at(key.market, step_of(self._gate(key) - _SECOND))
        if link is None or link.service != self._service:
            return False
        return not key.energy_bid or link.takes_energy_bids(PRODUCTS[key.market].family)

    def _is_decided(self, key: Key) -> bool:
        is_cancelled = key in self.states and self.states[key].status == "cancelled"
        return is_cancelled or (key in self.awards and self.awards[key].final)

    def _is_due(self, key: Key, now: datetime, patience: timedelta) -> bool:
        """An auction that a person has taken over is left alone, as a second order might stand beside theirs."""
        if now >= self._gate(key) - _ON_ITS_WAY or key in self._by_hand or not self._is_ours(key):
            return False
        wish, state = self._wishes[key], self.states.get(key)
        if state is None:
            return bool(wish.curves)
        if state.status == "cancelled":
            return False
        last = state.messages[-1]
        if last.curves != wish.curves:
            return True
        if state.status == "refused" and len(last.repeats) >= _MOST_REPEATS_OF_A_REFUSAL:
            return False
        wait = patience * (1 << min(len(last.repeats), _MOST_DOUBLINGS))
        return state.status in ("sent", "refused") and now >= last.last_sent_at + wait

    def _change(self, key: Key, day: date, now: datetime, changes: dict[str, Any]) -> OrderChanged:
        if last := self.states.get(key):
            stamp = {"revision": last.revision + 1, "known_at": max(now, last.known_at)}
            state = last.model_copy(update=changes | stamp)
        else:
            about = {"market": key.market, "day": day, "energy_bid": key.energy_bid, "gate": self._gate(key)}
            stamp = {**self.run.address, "time": key.start, "known_at": now, "link": self._service}
            state = OrderChanged.model_validate({"messages": []} | stamp | about | changes)
        self.note(state)
        return state

    def _order(self, key: Key) -> Order:
        if key not in self._orders:
            state, day = self.states.get(key), self._day(key)
            messages = state.messages if state else []
            if by_hand := self._by_hand.get(key):
                messages = [*messages, Message(reference="", sent_at=by_hand.time, curves=by_hand.curves)]
            last = messages[-1]
            self._orders[key] = Order(
                identity=identity(self.run, key),
                reference=(last.reference, *last.repeats)[-1],
                created=last.last_sent_at,
                market=key.market,
                day=day,
                start=key.start,
                end=key.start + STEP if key.energy_bid else time_of(self.run.calendar.delivery(key.market, day).stop),
                gate=self._gate(key),
                curves=last.curves,
                earlier=list(_versions(messages[:-1])),
                energy_bid=key.energy_bid,
                order_id=state.order_id if state else "",
            )
        return self._orders[key]


def identity(run: Run, key: Key) -> UUID:
    """Returns an order's lasting id. A portfolio's next run has the same."""
    kind = "energy bid" if key.energy_bid else "auction"
    return uuid5(NAMESPACE_URL, f"forebay:{run.opening.portfolio}/{key.market}/{kind}/{iso(key.start)}")


def is_outdated(stated_at: datetime | None, known_at: datetime | None) -> bool:
    """Says whether a result was written before the one that is known, as when a message comes late or again."""
    return stated_at is not None and known_at is not None and stated_at < known_at


def _versions(messages: Sequence[Message]) -> Iterator[list[Curve]]:
    return (message.curves for message in messages if message.curves)


def _after(reply: Accepted | Refused, state: OrderChanged, place: int) -> dict[str, Any]:
    """Returns what a reply to one of an order's messages changes in its state."""
    references = [message.reference for message in state.messages]
    if state.status == "cancelled" or (state.standing and references.index(state.standing.reference) >= place):
        return {}
    message, is_newest = state.messages[place], place == len(references) - 1
    if isinstance(reply, Refused):
        return {"status": "refused", "reason": reply.reason} if is_newest else {}
    changes: dict[str, Any] = {"standing": message, "order_id": reply.order_id or state.order_id}
    return changes | {"status": "accepted" if message.curves else "withdrawn", "reason": ""} if is_newest else changes
