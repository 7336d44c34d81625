"""Watches that each order is accepted before its gate, and that its award comes.

Settlement does this, and not the gateway, so that the alarms come even when the gateway is dead.
"""

from collections.abc import Iterator
from datetime import date, datetime, timedelta

from pydantic import BaseModel

from forebay.alarming.board import AlarmBoard, Condition
from forebay.events import Bid, Curve, Event, LinkAlive, OrderChanged
from forebay.events.base import Time
from forebay.events.trading import offers_anything
from forebay.market.products import PRODUCTS
from forebay.run import Run, ScheduledAuction
from forebay.steps import STEP, STEP_S, time_of
from forebay_settlement.day_books import Books, DayBook

_ON_ITS_WAY = timedelta(minutes=1)
"""A bid that was submitted this recently may still be on its way."""
_AWARD_GRACE_STEPS = 1
_SILENT_STEPS = 2
"""The gateway speaks in every step. It counts as dead when it has missed this many."""
_NEWS_STEPS = 8
"""An alarm for a cancelled auction stands for this long after the time of its results."""


class Submitted(BaseModel):
    revision: int
    number: int
    known_at: Time
    curves: list[Curve]
    is_cut_back: bool


class EnergyBidState(BaseModel):
    revision: int = -1
    standing_mw: float = 0
    wanted_mw: float = 0
    """What the newest message offers, whether or not it is accepted."""


class OrderWatch(BaseModel):
    """Part of settlement's state."""

    submitted: dict[str, Submitted] = {}
    """The newest submitted bid of each auction that must be sent, by market and day."""
    energy_bids: dict[str, dict[int, EnergyBidState]] = {}
    """By market and step."""
    alive: dict[str, int] = {}
    """The last step in which each link's gateway was heard."""
    alarms: AlarmBoard = AlarmBoard(service="settlement")

    def note(self, run: Run, event: Bid | OrderChanged | LinkAlive) -> None:
        if isinstance(event, LinkAlive):
            self.alive[event.link] = max(self.alive.get(event.link, 0), event.step)
        elif isinstance(event, OrderChanged):
            states = self.energy_bids.setdefault(event.market, {})
            if event.revision > states.get(event.step, EnergyBidState()).revision:
                wanted_mw = event.messages[-1].largest_mw if event.messages else 0
                states[event.step] = EnergyBidState(
                    revision=event.revision, standing_mw=event.standing_mw, wanted_mw=wanted_mw
                )
        elif event.status == "submitted" and run.must_be_sent(event.market, event.day):
            last = self.submitted.get(key := _key(event.market, event.day))
            if last is None or event.revision > last.revision:
                self.submitted[key] = Submitted(
                    revision=event.revision,
                    number=event.shown_number,
                    known_at=event.known_at,
                    curves=event.curves,
                    is_cut_back=bool(event.cut_back),
                )

    def update(self, run: Run, books: Books, step: int, now: datetime) -> list[Event]:
        """Raises and clears the alarms. The deadline of the round `step` is the last that has passed."""
        auctions = [a for a in run.auctions(step) if step < a.steps.stop]
        over = {key for key in self.submitted if key.split()[1] < str(run.calendar.day_of(step) - timedelta(days=1))}
        self.submitted = {key: bid for key, bid in self.submitted.items() if key not in over}
        self.energy_bids = {m: {s: v for s, v in each.items() if s >= step} for m, each in self.energy_bids.items()}
        conditions = [*self._silent_links(run, step), *self._missing_energy_bids(run, books, step)]
        conditions += self._unattended_energy_bids(run, step)
        raised_at = now
        for auction in auctions:
            if bid := self.submitted.get(_key(auction.market, auction.day)):
                conditions += _auction_troubles(run, books.book(auction.day), auction, bid, step, now)
                if order := books.book(auction.day).orders.get(auction.market):
                    raised_at = max(raised_at, order.known_at)  # an alarm is never dated before its cause
        return self.alarms.update(run, raised_at, conditions)

    def _silent_links(self, run: Run, step: int) -> Iterator[Condition]:
        was_sending = {link.service for link in run.links(step - _SILENT_STEPS) if link.send}
        for link in run.links(step):
            if link.send and link.service in was_sending and self.alive.get(link.service, 0) <= step - _SILENT_STEPS:
                message = f"No gateway works the link to {link.service}: nothing is sent, read or answered there"
                yield Condition("gateway_silent", link.service, message, "critical")

    def _missing_energy_bids(self, run: Run, books: Books, step: int) -> Iterator[Condition]:
        """Capacity that is sold obliges us to bid its energy. The alarm comes in the last round before that gate."""
        for market in run.markets:
            product, link = PRODUCTS[market], run.link_at(market, step - 1)
            if not (product.call_sign and link and link.send and link.takes_energy_bids(product.family)):
                continue
            offered = step + 1 + product.energy_gate_minutes * 60 // STEP_S
            position = books.book(run.calendar.of(market).day_of(offered)).positions.get(market)
            k = offered - position.step if position else -1
            sold_mw = position.sold_mw[k] if position and 0 <= k < len(position.sold_mw) else 0
            bid = self.energy_bids.get(market, {}).get(offered, EnergyBidState())
            is_too_large = bid.standing_mw > bid.wanted_mw
            if is_too_large or (sold_mw >= 1 and not bid.standing_mw):
                gate = time_of(offered) - timedelta(minutes=product.energy_gate_minutes)
                message = (
                    f"The {product.title} energy bid for {_clock(run, time_of(offered))} is not accepted by "
                    f"{link.service}, and its gate closes at {_clock(run, gate)}"
                )
                if is_too_large:
                    message += f". It stands at {bid.standing_mw:g} MW, and must be cut to {bid.wanted_mw:g}"
                yield Condition("energy_bid_not_accepted", market, message, "critical")

    def _unattended_energy_bids(self, run: Run, step: int) -> Iterator[Condition]:
        """Yields each market in which bids can still be activated, although nothing reads the operator's orders."""
        for market, bids in self.energy_bids.items():
            link, standing = run.link_at(market, step), [offered for offered, bid in bids.items() if bid.standing_mw]
            if standing and not (link and link.send):
                until = _clock(run, time_of(max(standing) + 1))
                message = f"{PRODUCTS[market].title} energy bids stand until {until}, but their link is off"
                yield Condition("energy_bid_unattended", market, f"{message}: no activation is read", "critical")


def _auction_troubles(
    run: Run, book: DayBook, auction: ScheduledAuction, bid: Submitted, step: int, now: datetime
) -> Iterator[Condition]:
    market, product = auction.market, PRODUCTS[auction.market]
    about, name = _key(market, auction.day), f"The {product.title} bid for {auction.day}"
    order, link = book.orders.get(market), run.link_for(market, auction.day)
    position = book.positions.get(market)
    if order and order.status == "cancelled":
        if step < auction.results + _NEWS_STEPS and market not in book.trades and market not in book.imported:
            message = f"The {product.title} auction for {auction.day} is cancelled: nothing is traded in it"
            yield Condition("auction_cancelled", about, message, "warning" if product.may_be_cancelled else "critical")
        return
    if position and position.confirmed:
        return
    standing = book.standing(market)
    if link and book.may_stand(market) and step >= auction.results + _AWARD_GRACE_STEPS:
        message = f"{name} has no result from {link.service}. The position is only Forebay's estimate"
        yield Condition("award_missing", about, message, "critical")
    is_refused = order is not None and order.status == "refused" and market not in book.sent
    is_due = step >= run.accepted_by_round(market, auction.day) and now - bid.known_at >= _ON_ITS_WAY
    is_wanted = standing == (bid.curves if offers_anything(bid.curves) else [])
    is_in_doubt = order is not None and order.status == "sent" and market not in book.sent
    if (is_wanted and not is_in_doubt) or not (is_due or is_refused) or step >= auction.steps.start:
        return
    if link is None or market in book.sent:
        cause = "is not marked as sent"
    elif order and is_refused:
        cause = f"is refused by {link.service} ({order.reason})"
    else:
        cause = f"is not accepted by {link.service}" if link.send else f"is not sent, as {link.service} has send: false"
    is_open = step < auction.gate
    gate = f"Its gate {'closes' if is_open else 'closed'} at {_clock(run, time_of(auction.gate))}"
    message = f"{name}, version {bid.number}, {cause}. {gate}" + (", and an earlier version stands" if standing else "")
    is_mild = bool(standing) and is_open and now - bid.known_at < STEP / 3 and not (is_refused or bid.is_cut_back)
    yield Condition("order_not_accepted", about, message, "warning" if is_mild else "critical")


def _key(market: str, day: date) -> str:
    return f"{market} {day}"


def _clock(run: Run, time: datetime) -> str:
    return f"{time.astimezone(run.calendar.zone):%H:%M}"
