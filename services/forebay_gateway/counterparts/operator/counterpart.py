"""The gateway's counterpart for a system operator: bids go out, and each document that comes in becomes news."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import date, datetime, timedelta
from uuid import uuid4

from forebay.errors import InputError
from forebay.formats.operators import writing
from forebay.formats.operators.bids import Offer, SingleBid, replacing
from forebay.formats.operators.messages import Acknowledgement, Activation, Message, Report, Unavailability
from forebay.formats.operators.profiles import Platform, Sells
from forebay.formats.operators.provider import Provider
from forebay.market.products import PRODUCTS
from forebay_gateway.counterparts.operator import activations, results
from forebay_gateway.counterparts.operator.folders import Arrival, EcpFolders
from forebay_gateway.counterparts.operator.inbox import Batch, Inbox
from forebay_gateway.seam import Accepted, Answer, Called, LinkError, News, Notice, Order, Refused

STUCK_OUTBOX_S = 60
"""An endpoint takes a file within seconds. Half of the two minutes allowed for an answer is then still left."""
_BLOCKED_BY_OUR_OWN_LINK = "B16"
_UUID = re.compile(r"[0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12}")


def _sells(order: Order) -> Sells:
    return "energy" if order.energy_bid else "capacity"


def _platform(provider: Provider, order: Order) -> Platform:
    return provider.rules(order.market, _sells(order)).platform


def bids_of(provider: Provider, order: Order) -> Offer:
    """Returns the bids that make this version of an order stand, whichever earlier one the operator has."""
    return replacing(provider, order.market, _sells(order), order.curves, order.earlier)


def order_document(provider: Provider, order: Order, bids: Sequence[SingleBid]) -> bytes:
    platform, span = _platform(provider, order), (order.start, order.end)
    return writing.bid_document(provider, platform, bids, span, document_id=order.reference, created=order.created)


class Operator:
    """A file leaves the inbox only after its news is stored, so a kill at any moment repeats news and loses none.

    Activations and heartbeats are acknowledged at once, even while nothing can be stored.
    """

    poll_s = 1.0

    def __init__(self, provider: Provider, folders: EcpFolders, now: Callable[[], datetime]) -> None:
        self._provider, self._folders, self._now = provider, folders, now
        self._title, self._inbox, self._batch = provider.profile.title, Inbox(provider, folders), Batch()
        self._capacity_orders: dict[tuple[str, date], Order] = {}
        self._last_created: dict[str, datetime] = {}
        self._is_outbox_stuck = False
        self._acknowledged: set[Arrival] = set()

    def send(self, order: Order) -> list[News]:
        try:
            order = self._stamped(order)
            offer = bids_of(self._provider, order)
            content = order_document(self._provider, order, [*offer.bids, *self._other_direction(order)])
        except InputError as error:
            return [Refused(order.reference, f"not sent: {error}")]
        too_small = self._too_small(order, offer)
        if not offer.bids:
            return [Refused(order.reference, f"not sent: {too_small}") if too_small else Accepted(order.reference)]
        self._put(_platform(self._provider, order).message_type, order.reference, content)
        if not order.energy_bid:
            self._capacity_orders[order.market, order.day] = order
        return [Notice(too_small)] if too_small else []

    def poll(self, orders: Sequence[Order], awaited: Sequence[Order]) -> list[News]:
        self._capacity_orders = {(order.market, order.day): order for order in orders if not order.energy_bid}
        self._batch = self._inbox.look(self._now())
        with suppress(LinkError):  # An outbox that fails must not keep an order from control. `stored` reports it.
            self._acknowledge_all(each for each in self._batch.messages if isinstance(each[1], Activation))
        news: list[News] = []
        # The totals stand in for the awards of single bids, and must not follow them.
        for _, message in sorted(self._batch.messages, key=lambda each: each[1].kind != "award_totals"):
            news += self._news_of(message, orders, awaited, news)
        for file in self._batch.unusable:
            text = f"The file {file.arrival.name!r} in the ECP inbox cannot be used: {file.cause}"
            news.append(Notice(f"{text}. Ask {self._title} whether it was an activation or an award", critical=True))
        never_bid = [order for order in awaited if not order.energy_bid and self._is_closed_without_bids(order)]
        return [*news, *map(results.nothing_awarded, never_bid), *self._outbox_notice()]

    def stored(self) -> None:
        batch, self._batch = self._batch, Batch()
        self._acknowledge_all(batch.messages)
        for file in batch.unusable:
            self._acknowledge(file.message or file.arrival.name, file.cause)
        self._inbox.put_away(batch, self._now())
        self._acknowledged.clear()
        if self._is_outbox_stuck:  # its notice lapses, but a failure stands for as long as it lasts
            raise LinkError("the ECP endpoint is not taking files from its outbox")

    def answer(self, answers: Sequence[Answer]) -> None:
        for activation, unavailable in activations.answered_activations(answers):
            self._respond(activation, unavailable)

    def close(self) -> None:
        """Does nothing, as no file is kept open."""

    def _stamped(self, order: Order) -> Order:
        """Dates a capacity document after the platform's last, which may have the same bids and the same second."""
        if order.energy_bid:
            return order
        name = _platform(self._provider, order).name
        if name in self._last_created:
            order = replace(order, created=max(order.created, self._last_created[name] + timedelta(seconds=1)))
        self._last_created[name] = order.created
        return order

    def _other_direction(self, order: Order) -> list[SingleBid]:
        """Returns the day's bids the other way, where a capacity document replaces all that the platform has."""
        platform = _platform(self._provider, order)
        return [
            bid
            for (market, day), other in self._capacity_orders.items()
            if platform.replaces_all and day == order.day and market != order.market
            if self._provider.rules(market, "capacity").platform == platform
            for bid in self._known_bids(other)
        ]

    def _too_small(self, order: Order, offer: Offer) -> str | None:
        if not offer.left_out_mw:
            return None
        start, mw = next(iter(offer.left_out_mw.items()))
        what = f"{mw:g} MW of {PRODUCTS[order.market].title} {_sells(order)} from {start:%Y-%m-%d %H:%M} UTC"
        return f"{what} is less than the smallest bid that {self._title} takes"

    def _known_bids(self, order: Order) -> list[SingleBid]:
        """Returns every bid that an order has had. One that cannot be written was never sent, and so has none."""
        try:
            return bids_of(self._provider, order).bids
        except InputError:
            return []

    def _is_closed_without_bids(self, order: Order) -> bool:
        """An operator sends no result to a party that has no bid."""
        return self._now() >= order.gate and not any(
            mw for curves in (order.curves, *order.earlier) for curve in curves for _, mw in curve.points
        )

    def _news_of(
        self, message: Message, orders: Sequence[Order], awaited: Sequence[Order], so_far: Sequence[News]
    ) -> list[News]:
        if isinstance(message, Acknowledgement):
            return self._reply(message)
        if isinstance(message, Activation):
            return [Called(called)] if (called := activations.activation_orders(message)) else []
        if isinstance(message, Unavailability):
            return list(self._blocked_bids(message))
        if message.kind == "activated_energy":
            return list(results.activated_energy(message))
        return self._awards(message, orders, awaited, so_far) if message.kind != "prices" else []

    def _reply(self, reply: Acknowledgement) -> list[News]:
        named = _UUID.search(reply.title or "")
        reference = reply.document or (named[0] if named else None)
        if reference and not activations.is_response_id(reference):
            return [Accepted(reference) if reply.accepted else Refused(reference, reply.explanation)]
        what = "our answer to an activation or a heartbeat" if reference else "a document that it does not name"
        return [] if reply.accepted else [Notice(f"{self._title} refused {what}: {reply.explanation}", critical=True)]

    def _awards(
        self, report: Report, orders: Sequence[Order], awaited: Sequence[Order], so_far: Sequence[News]
    ) -> list[News]:
        within = [o for o in orders if not o.energy_bid and o.start < report.end and report.start < o.end]
        our_bids = {bid.id for order in within for bid in self._known_bids(order)}
        news = results.awards(self._provider, report, our_bids)
        lacking = {(order.market, order.day) for order in awaited if not order.energy_bid}
        if report.kind == "award_totals":
            return [each for each in news if results.auction_of(each) in lacking]
        # The common platform may list accepted bids only, so an order that it does not mention has won nothing.
        lacking -= {results.auction_of(each) for each in (*so_far, *news)}
        unmentioned = [
            order
            for order in within
            if (order.market, order.day) in lacking and PRODUCTS[order.market].family == report.family
            if _platform(self._provider, order).replaces_all
        ]
        return [*news, *map(results.nothing_awarded, unmentioned)]

    def _blocked_bids(self, report: Unavailability) -> Iterator[Notice]:
        reasons = [
            reason for each in report.bids.values() for reason in each if reason.code != _BLOCKED_BY_OUR_OWN_LINK
        ]
        if reasons:
            causes = "; ".join(dict.fromkeys(map(str, reasons)))
            yield Notice(f"{self._title} blocked energy bids from {report.start:%Y-%m-%d %H:%M} UTC: {causes}")

    def _outbox_notice(self) -> list[Notice]:
        was_stuck, self._is_outbox_stuck = self._is_outbox_stuck, self._folders.longest_wait_s() > STUCK_OUTBOX_S
        text = f"The ECP endpoint is not taking files from its outbox, so {self._title} gets no bid and no answer"
        return [Notice(text, critical=True)] if self._is_outbox_stuck and not was_stuck else []

    def _acknowledge_all(self, messages: Iterable[tuple[Arrival, Message]]) -> None:
        """Acknowledges each document once, and answers it if it is a heartbeat."""
        for arrival, message in messages:
            if arrival not in self._acknowledged:
                self._acknowledge(message)
                if isinstance(message, Activation) and message.kind == "heartbeat":
                    self._respond(message, {})
                self._acknowledged.add(arrival)

    def _acknowledge(self, received: Message | str, refusal: str | None = None) -> None:
        if isinstance(received, Acknowledgement):
            return
        document_id, types = str(uuid4()), self._provider.profile.acknowledgement_types
        content = writing.acknowledgement(
            self._provider, received, document_id=document_id, created=self._now(), refusal=refusal
        )
        names = ["other"]
        if isinstance(received, Report | Unavailability):
            names = [f"{received.family} {received.kind}", received.kind, *names]
        self._put(next(types[name] for name in names if name in types), document_id, content)

    def _respond(self, activation: Activation, unavailable: dict[str, str]) -> None:
        document_id = activations.new_response_id()
        content = writing.activation_response(
            self._provider, activation, unavailable, document_id=document_id, created=self._now()
        )
        self._put(self._provider.profile.response_type, document_id, content)

    def _put(self, message_type: str, document_id: str, content: bytes) -> None:
        self._folders.put(self._provider.profile.eic, message_type, document_id, content)
