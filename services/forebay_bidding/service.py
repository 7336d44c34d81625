"""The bidding service: drafts each bid, takes operators' edits and approvals, and closes each gate."""

import logging
from datetime import date, datetime
from functools import cached_property
from typing import Any

from pydantic import BaseModel

from forebay.alarms import AlarmBoard, Condition
from forebay.errors import InputError
from forebay.events import Bid, BidApproved, BidEdited, BidOutlook, Event, GateClosed, Tick
from forebay.events.records import kept_plan
from forebay.market import curves
from forebay.market.calendar import DAY, Market
from forebay.market.products import PRODUCTS
from forebay.planning.knowledge import Knowledge
from forebay.service import Service
from forebay.steps import time_of
from forebay_bidding.desks import Desk, in_turn
from forebay_bidding.drafting import Drafter

logger = logging.getLogger(__name__)


class BiddingState(BaseModel):
    desks: dict[Market, Desk]
    round: int
    outlooks: list[BidOutlook] = []
    actions: list[BidEdited | BidApproved] = []
    knowledge: Knowledge = Knowledge()
    alarms: AlarmBoard = AlarmBoard(service="bidding")
    conditions: dict[str, Condition] = {}


class Bidding(Service[BiddingState]):
    name = "bidding"
    topics = ("clock", "bid-outlooks", "telemetry", "positions", "actions")
    state_type = BiddingState

    def begin(self) -> BiddingState:
        desks = {market: Desk(day=self.run.first_day_of(market)) for market in self.run.markets}
        return BiddingState(desks=desks, round=self.run.first_round)

    def accept(self, event: Event) -> None:
        state = self.state
        if isinstance(event, Tick):
            state.round = max(state.round, event.step)
        elif isinstance(event, BidOutlook | BidEdited | BidApproved):
            waiting: list[Any] = state.outlooks if isinstance(event, BidOutlook) else state.actions
            is_open = event.market in state.desks and event.day >= state.desks[event.market].day
            if is_open and all(event.id != other.id for other in waiting):
                waiting.append(event)
        else:
            state.knowledge.note(event)

    def advance(self) -> list[Event]:
        """A replay works at one desk at a time, so results never depend on arrival. Live, none holds up another."""
        state, events = self.state, list[Event]()
        while desks := in_turn(self.run, state.desks, state.round):
            for market, desk in desks if self.run.settings.live else desks[:1]:
                was_drafted = desk.newest is not None
                events += self._work(market, desk)
                if not was_drafted and desk.newest:
                    break  # its turn has moved on, to its gate
                if self._closes(market, desk):
                    events += self._close(market, desk)
                    break
            else:
                state.knowledge.forget_before(self.run, min(self.run.draft_round(m, desk.day) for m, desk in desks))
                break
        return events

    def _work(self, market: Market, desk: Desk) -> list[Event]:
        events = self._draft(market, desk) + self._take_actions(market, desk) + self._auto_submit(market, desk)
        if events and desk.newest:
            self.state.knowledge.note_offer(desk.newest)
        return events

    def _gate(self, market: Market, day: date) -> int:
        return self.run.calendar.gate(market, day)

    def _too_late(self, market: Market, day: date) -> bool:
        """Live, the gate has passed. A replay's clock may run ahead of its services without harm."""
        gate = self._gate(market, day)
        if gate <= self.run.first_round:
            return True
        return self.now is not None and (self.now >= time_of(gate) or self.state.round >= gate)

    def _draft(self, market: Market, desk: Desk) -> list[Event]:
        self.adopt(self.state.round)
        run, knowledge = self.run, self.state.knowledge
        outlooks = [o for o in self.state.outlooks if (o.market, o.day) == (market, desk.day)]
        outlook = max(outlooks, key=lambda o: o.revision, default=None)
        if outlook is None or outlook.revision <= desk.outlook_revision or self._too_late(market, desk.day):
            return []
        if desk.actions_done:  # what an operator has edited or approved is never replaced
            return []
        missing = knowledge.missing_telemetry(run, outlook.step) or knowledge.missing_positions(run, outlook.step)
        if missing and not self.overdue(outlook.step):
            return []
        trouble = "was drafted without the newest telemetry or positions" if missing else None
        outlook = self._learn(outlook)
        try:
            draft = self._drafter.draft(outlook, knowledge, solve=run.portfolio.strategy.method == "optimal")
        except Exception as error:  # whatever the solver does, the gate will close
            logger.info("the solve for the %s bid of %s failed", market, desk.day, exc_info=True)
            draft, trouble = self._drafter.draft(outlook, knowledge, solve=False), f"comes from the safe rule: {error}"
        desk.basis, desk.submitted, desk.outlook_revision = draft.basis, None, outlook.revision
        time = max(self._not_before_now(outlook.step), outlook.known_at)
        desk.newest = Bid(
            **run.address,
            time=time_of(run.calendar.delivery(market, desk.day).start),
            known_at=time,
            revision=desk.newest.revision + 1 if desk.newest else 0,
            market=market,
            day=desk.day,
            status="draft",
            curves=draft.curves,
            expected_price=draft.expected_price,
        )
        plan = (draft.basis.period_steps, draft.basis.plants) if draft.basis else ([], {})
        kept = [kept_plan(market, desk.newest, outlook, desk.newest.time, *plan)] if run.settings.live else []
        weeks = [draft.week] if draft.week else []
        return [desk.newest, *weeks, *kept, *self._alarm("fallback", market, desk, time, draft.trouble or trouble)]

    def _learn(self, outlook: BidOutlook) -> BidOutlook:
        """Fit the drafter and the outlook to the river as it has been measured."""
        knowledge = self.state.knowledge
        outlook = knowledge.estimator.learn(self.run, outlook, outlook.step)
        if (learned := knowledge.learned(self.run)).portfolio != self._drafter.portfolio:
            self._drafter = Drafter(learned)
        return outlook

    def _take_actions(self, market: Market, desk: Desk) -> list[Event]:
        events: list[Event] = []
        for action in sorted(self.state.actions, key=lambda action: action.action):
            if (
                (action.market, action.day) != (market, desk.day)
                or not desk.newest
                or action.action in desk.actions_done
            ):
                continue
            desk.actions_done.append(action.action)
            refusal = None
            try:
                events.append(self._take(action, desk, desk.newest))
            except InputError as error:
                refusal = f"ignores an action by {action.by}: {error}"
            events += self._alarm("action_refused", market, desk, action.known_at, refusal)
        return events

    def _take(self, action: BidEdited | BidApproved, desk: Desk, bid: Bid) -> Bid:
        if action.known_at >= time_of(self._gate(action.market, action.day)):
            raise InputError("the gate had closed")
        if isinstance(action, BidApproved):
            if action.bid_revision != bid.revision:
                raise InputError("the bid changed after it was reviewed")
            return _revise(desk, bid, action.known_at, status="submitted", by=action.by)
        products = {(curve.start, curve.end): curve for curve in bid.curves}
        for curve in action.curves:
            if (curve.start, curve.end) not in products:
                raise InputError("a curve is for no product of that day")
            curves.check(self.run.calendar.rules_on(action.day), action.market, action.day, curve.points)
            products[curve.start, curve.end] = curve
        return _revise(desk, bid, action.known_at, status="draft", by=action.by, curves=list(products.values()))

    def _auto_submit(self, market: Market, desk: Desk) -> list[Event]:
        last_round = self._gate(market, desk.day) - 1
        allowed = self.run.portfolio.strategy.auto_submit or not self.run.settings.live
        if desk.submitted or not desk.newest or not allowed or self.state.round < last_round:
            return []
        if self._too_late(market, desk.day):
            return []
        time = max(self._not_before_now(last_round), desk.newest.known_at)
        return [_revise(desk, desk.newest, time, status="submitted", by="forebay")]

    def _closes(self, market: Market, desk: Desk) -> bool:
        """Live, a last-moment approval may still be on its way, so an open draft waits for the deadline."""
        gate = self._gate(market, desk.day)
        if self.overdue(gate) or gate <= self.run.first_round:
            return True
        return (
            self.state.round >= gate and desk.newest is not None and (self.now is None or desk.newest == desk.submitted)
        )

    def _close(self, market: Market, desk: Desk) -> list[Event]:
        state, run, bid = self.state, self.run, desk.submitted
        time = time_of(max(self._gate(market, desk.day), run.first_round))
        closed = GateClosed(
            **run.address,
            time=time_of(run.calendar.delivery(market, desk.day).start),
            known_at=time,
            market=market,
            day=desk.day,
            submitted_at=bid.known_at if bid else None,
            curves=bid.curves if bid else [],
            basis=desk.basis if bid else None,
        )
        state.knowledge.note(closed)
        state.desks[market] = Desk(day=desk.day + DAY)
        state.outlooks = [o for o in state.outlooks if (o.market, o.day) != (market, desk.day)]
        state.actions = [a for a in state.actions if (a.market, a.day) != (market, desk.day)]
        # Cleared first, so that a second miss in a row is a new alarm.
        cleared = self._alarm("missed_gate", market, desk, time, None) + self._alarm(
            "action_refused", market, desk, time, None
        )
        is_excused = PRODUCTS[market].may_be_cancelled and self._gate(market, desk.day) <= run.first_round
        missed = None if bid or is_excused else "missed its gate: nothing is sold"
        return [closed, *cleared, *self._alarm("missed_gate", market, desk, time, missed)]

    def _alarm(self, code: str, market: Market, desk: Desk, time: datetime, trouble: str | None) -> list[Event]:
        """Raise this market's alarm, or clear it if there is no trouble."""
        conditions = self.state.conditions
        conditions.pop(f"{code} {market}", None)
        if trouble:
            message = f"The {PRODUCTS[market].title} bid for {desk.day} {trouble}"
            conditions[f"{code} {market}"] = Condition(
                code, market, message, "critical" if code == "missed_gate" else "warning"
            )
        return self.state.alarms.update(self.run, time, conditions.values())

    def _not_before_now(self, step: int) -> datetime:
        return max(time_of(step), self.now or time_of(step))

    @cached_property
    def _drafter(self) -> Drafter:
        return Drafter(self.run)


def _revise(desk: Desk, bid: Bid, time: datetime, **changes: object) -> Bid:
    desk.newest = bid.model_copy(update={"revision": bid.revision + 1, "known_at": time, **changes})
    if desk.newest.status == "submitted":
        desk.submitted = desk.newest
    return desk.newest
