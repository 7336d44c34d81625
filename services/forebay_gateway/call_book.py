"""Follows an operator's activation orders until they are answered, and its reports. It does no input or output."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import datetime, timedelta

from forebay.events import ActivatedEnergy, ActivationAnswered, ActivationOrder, ActivationOrdered, Event
from forebay.run import Address
from forebay.steps import time_of
from forebay_gateway.order_book import KEPT, is_outdated
from forebay_gateway.seam import Activated, Answer, Called

CONTROL_PATIENCE = timedelta(seconds=5)
"""An answer waits this long for control to say whether the order can be delivered."""

_Id = tuple[str, int]


def _id(order: ActivationOrder) -> _Id:
    return order.id, order.revision


class CallBook:
    """The activations of one run at one link. Like the order book, it can be rebuilt from the events."""

    def __init__(self, address: Address, service: str) -> None:
        self._address, self._service = address, service
        self._ordered: dict[_Id, ActivationOrdered] = {}
        self._verdicts: dict[_Id, ActivationAnswered] = {}
        self._answered: set[_Id] = set()
        self._reported: dict[tuple[datetime, str], ActivatedEnergy] = {}

    def note(self, event: Event) -> None:
        if isinstance(event, ActivationOrdered) and event.link == self._service:
            self._ordered.setdefault(_id(event.order), event)
        elif isinstance(event, ActivationAnswered):
            self._verdicts.setdefault((event.order_id, event.revision), event)
            if event.sent:
                self._answered.add((event.order_id, event.revision))
        elif isinstance(event, ActivatedEnergy) and event.link == self._service:
            last = self._reported.get((event.time, event.subject))
            if last is None or event.revision > last.revision:
                self._reported[event.time, event.subject] = event

    def forget_old(self, now: datetime) -> None:
        self._ordered = {key: event for key, event in self._ordered.items() if event.time >= now - KEPT}
        self._verdicts = {key: event for key, event in self._verdicts.items() if event.time >= now - KEPT}
        self._answered &= self._verdicts.keys()
        self._reported = {key: event for key, event in self._reported.items() if event.time >= now - KEPT}

    def called(self, news: Called, now: datetime) -> list[Event]:
        """Returns the orders that are new. One that comes again is answered again, as our answer may be lost."""
        events: list[Event] = []
        for order in news.orders:
            self._answered.discard(_id(order))
            if _id(order) not in self._ordered:
                event = ActivationOrdered(
                    **self._address,
                    time=order.start,
                    known_at=now,
                    revision=order.revision,
                    link=self._service,
                    order=order,
                )
                self.note(event)
                events.append(event)
        return events

    def activated(self, news: Activated, now: datetime) -> list[Event]:
        figures = {"market": news.market, "bid": news.bid, "type": news.type, "mw": news.mw, "price": news.price}
        stamp = {**self._address, "time": time_of(news.step), "known_at": now, "link": self._service}
        event = ActivatedEnergy.model_validate(stamp | figures | {"stated_at": news.stated_at})
        if last := self._reported.get((event.time, event.subject)):
            is_repeated = (last.mw, last.price, last.stated_at) == (event.mw, event.price, event.stated_at)
            if is_repeated or is_outdated(event.stated_at, last.stated_at):
                return []
            event = event.model_copy(update={"revision": last.revision + 1})
        self.note(event)
        return [event]

    def unanswered(self, now: datetime) -> list[list[ActivationOrdered]]:
        """Returns the orders that still need an answer, grouped by the message that brought them."""
        messages: dict[_Id, list[ActivationOrdered]] = defaultdict(list)
        for event in self._ordered.values():
            messages[event.order.reference or event.order.id, event.order.revision].append(event)
        return [
            events
            for events in messages.values()
            if any(_id(event.order) not in self._answered and event.order.end > now for event in events)
        ]

    def is_judged(self, events: Sequence[ActivationOrdered]) -> bool:
        """Says whether control has spoken on all these orders."""
        return all(_id(event.order) in self._verdicts for event in events)

    def answers(self, events: Sequence[ActivationOrdered]) -> list[Answer]:
        """Returns control's answers. An order on which it is silent is accepted, since it binds us in any case."""
        verdicts = ((event.order, self._verdicts.get(_id(event.order))) for event in events)
        return [Answer(order, v.available, v.reason) if v else Answer(order, True) for order, v in verdicts]

    def answered(self, answers: Sequence[Answer], now: datetime) -> list[Event]:
        events: list[Event] = [
            ActivationAnswered(
                **self._address,
                time=answer.order.start,
                known_at=now,
                revision=answer.order.revision,
                order_id=answer.order.id,
                available=answer.available,
                reason=answer.reason,
                sent=True,
            )
            for answer in answers
        ]
        for event in events:
            self.note(event)
        return events
