"""The bidding service: drafts each bid, takes edits and approvals or refuses late ones, and closes each gate."""

import logging
from datetime import date, datetime
from functools import cached_property, partial
from typing import Any

from pydantic import BaseModel

from forebay.alarming.board import AlarmBoard, Condition
from forebay.delivery import appraisal
from forebay.delivery.check import Verdict
from forebay.errors import InputError
from forebay.events import (
    AwardImported,
    Bid,
    BidApproved,
    BidEdited,
    BidOutlook,
    BidRedrafted,
    BidWithdrawn,
    Event,
    GateClosed,
    Position,
    Tick,
    TradesConfirmed,
)
from forebay.events.trading import FOREBAY
from forebay.market.calendar import DAY, Market
from forebay.market.products import PRODUCTS
from forebay.planning.knowledge import Knowledge
from forebay.service import Service
from forebay.steps import STEP_S, step_of, time_of
from forebay_bidding import other_results, plan_records
from forebay_bidding.drafting import Drafter
from forebay_bidding.review import Desk
from forebay_bidding.vetting import Vetting
from forebay_bidding.work_order import in_turn

logger = logging.getLogger(__name__)

BidAction = BidEdited | BidApproved | BidRedrafted | BidWithdrawn
_CRITICAL = ("missed_gate", "bid_undeliverable", "bid_unchecked", "gate_near")
_UNCHECKED = "could not be checked against what the assets can deliver"


class BiddingState(BaseModel):
    desks: dict[Market, Desk]
    round: int
    outlooks: list[BidOutlook] = []
    actions: list[BidAction] = []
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
        elif isinstance(event, BidOutlook | BidAction):
            waiting: list[Any] = state.outlooks if isinstance(event, BidOutlook) else state.actions
            is_open = event.market in state.desks and event.day >= state.desks[event.market].day
            if is_open and all(event.id != other.id for other in waiting):
                waiting.append(event)
        elif isinstance(event, TradesConfirmed | AwardImported):
            if event.market in state.desks and event.day == state.desks[event.market].day - DAY:
                state.conditions.pop(f"missed_gate {event.market}", None)  # it was bid for by hand
        else:
            state.knowledge.note(event)
            if isinstance(event, Position) and self._is_newest_closed(event.market, event.day):
                state.conditions.pop(f"bid_undeliverable {event.market}", None)  # control watches it from here on

    def _is_newest_closed(self, market: Market, day: date) -> bool:
        desk = self.state.desks.get(market)
        return desk is not None and desk.newest is None and day == desk.day - DAY

    def advance(self) -> list[Event]:
        """A replay works at one desk at a time, so results never depend on arrival. Live, none holds up another."""
        state, events = self.state, list[Event]()
        if self.now is not None:
            state.round = max(state.round, self.saved.sent_round or 0)  # a deadline stands in for its lost tick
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
        if self.live:
            events += state.alarms.update(self.run, self.moment(state.round), state.conditions.values())
        return events

    def _work(self, market: Market, desk: Desk) -> list[Event]:
        self.adopt(self.state.round)
        events = self._draft_if_due(market, desk)
        if taken := self._take_actions(market, desk):
            events += taken + self._draft_if_due(market, desk)  # reverting gives the bid back to the optimiser
        events += self._auto_submit(market, desk) + self._cut_back_if_due(market, desk)
        if events and desk.newest:
            self.state.knowledge.note_offer(desk.submitted or desk.newest)
        return events + (self._watch(market, desk) + self._watch_gate(market, desk) if self.run.settings.live else [])

    def _gate(self, market: Market, day: date) -> int:
        return self.run.calendar.gate(market, day)

    def _too_late(self, market: Market, day: date) -> bool:
        """Whether this auction's gate has passed. Only live time counts: a replay's clock may run ahead of its
        services.
        """
        gate = self._gate(market, day)
        if gate <= self.run.first_round:
            return True
        return self.now is not None and (self.now >= time_of(gate) or self.state.round >= gate)

    def _outlook(self, market: Market, desk: Desk) -> BidOutlook | None:
        outlooks = [o for o in self.state.outlooks if (o.market, o.day) == (market, desk.day)]
        return max(outlooks, key=lambda o: o.revision, default=None)

    def _lacks_inputs(self, outlook: BidOutlook) -> bool:
        run, knowledge = self.run, self.state.knowledge
        return bool(knowledge.missing_telemetry(run, outlook.step) or knowledge.missing_positions(run, outlook.step))

    def _results(self, market: Market, day: date) -> list[Position]:
        return other_results.known_before_gate(self.run, self.state.knowledge.positions.values(), market, day)

    def _volumes(self, market: Market, day: date) -> other_results.Volumes:
        return other_results.volumes_during(self._results(market, day), self.run.calendar.delivery(market, day))

    def _is_outdated(self, market: Market, desk: Desk, outlook: BidOutlook) -> bool:
        """Says whether an outage, an amendment, a trade or another result has come since the optimiser's draft."""
        new_results = other_results.news(desk.drafted_on, self._volumes(market, desk.day))
        is_amended = desk.drafted_with not in (None, self._vetting.ratings_checksum(market, desk.day))
        is_in_time = self._amended_at() < time_of(self._gate(market, desk.day))
        return outlook.revision > desk.outlook_revision or bool(new_results) or (is_amended and is_in_time)

    def _amended_at(self) -> datetime:
        return max([self.run.opening.known_at, *(amendment.known_at for amendment in self.run.amendments)])

    def _informed_at(self, market: Market, day: date, outlook: BidOutlook) -> datetime:
        """Returns when the newest of the results that a bid can count on became known."""
        return max([time_of(outlook.step), *(result.known_at for result in self._results(market, day))])

    def _verdict(self, bid: Bid, outlook: BidOutlook) -> Verdict | None:
        """Returns what the delivery check finds of a bid, or None if it cannot be made."""
        now = step_of(self._informed_at(bid.market, bid.day, outlook))
        ordered_by = max(now, min(self.state.round, self._gate(bid.market, bid.day) - 1)) if self.live else now
        return self._vetting.verdict(bid, outlook, self.state.knowledge, now, ordered_by)

    def _draft_if_due(self, market: Market, desk: Desk) -> list[Event]:
        outlook = self._outlook(market, desk)
        if outlook is None or not self._is_outdated(market, desk, outlook) or self._too_late(market, desk.day):
            return []
        if desk.is_taken_up or (self._lacks_inputs(outlook) and not self.overdue(outlook.step)):
            return []
        return self._draft(market, desk, outlook, self._not_before_now(outlook.step))

    def _draft(self, market: Market, desk: Desk, outlook: BidOutlook, not_before: datetime) -> list[Event]:
        run, knowledge, missing = self.run, self.state.knowledge, self._lacks_inputs(outlook)
        trouble = "was drafted without the newest telemetry or positions" if missing else None
        as_it_came, outlook = outlook, self._learn(outlook)
        informed_at = self._informed_at(market, desk.day, outlook)
        draft_by = partial(self._drafter.draft, outlook, knowledge, now=step_of(informed_at))
        try:
            draft = draft_by(solve=run.portfolio.strategy.method == "optimal")
        except Exception as error:  # whatever the solver does, the gate will close
            logger.info("the solve for the %s bid of %s failed", market, desk.day, exc_info=True)
            draft, trouble = draft_by(solve=False), f"comes from the safe rule: {error}"
        time = max(not_before, informed_at, outlook.known_at, desk.newest.known_at if desk.newest else not_before)
        if (amended_at := self._amended_at()) < time_of(self._gate(market, desk.day)):
            time = max(time, amended_at)
        bid = Bid(
            **run.address,
            time=time_of(run.calendar.delivery(market, desk.day).start),
            known_at=time,
            market=market,
            day=desk.day,
            status="draft",
            curves=draft.curves,
            expected_price=draft.expected_price,
            outlook_revision=outlook.revision,
        )
        if verdict := self._verdict(bid, as_it_came):
            bid = bid.model_copy(update={"curves": verdict.curves, "cut_back": verdict.shortfalls, "is_checked": True})
        desk.drafted_with = self._vetting.ratings_checksum(market, desk.day) if run.settings.live else None
        bid = desk.drafted(bid, draft.basis, self._volumes(market, desk.day))
        kept = [plan_records.kept(bid, outlook, draft)] if run.settings.live else []
        weeks = [draft.week] if draft.week else []
        troubles = {
            "fallback": draft.trouble or trouble,
            "bid_cut_back": _cut_in_words(bid),
            "bid_unchecked": None if verdict else _UNCHECKED,
        }
        alarms = [alarm for code, text in troubles.items() for alarm in self._alarm(code, market, desk, time, text)]
        return [bid, *weeks, *kept, *alarms]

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
                events += self._take(action, desk, desk.newest)
            except InputError as error:
                refusal = f"ignores an action by {action.by}: {error}"
            events += self._alarm("action_refused", market, desk, action.known_at, refusal)
        return events

    def _take(self, action: BidAction, desk: Desk, bid: Bid) -> list[Event]:
        if action.known_at >= time_of(self._gate(action.market, action.day)):
            raise InputError("the gate had closed")
        approvers = 2 if self.run.portfolio.strategy.second_approver else 1
        if isinstance(action, BidWithdrawn):
            return [desk.withdraw(action, bid, self.run.calendar.rules_on(action.day), approvers)]
        if isinstance(action, BidApproved):
            approved = desk.approve(action, bid, approvers)
            if approved.status == "submitted" and action.overrules is not False:
                desk.overruled = self._excess(action.market, desk) or None
            return [approved]
        if isinstance(action, BidEdited):
            return [desk.edit(action, bid, self.run.calendar.rules_on(action.day))]
        if (outlook := self._outlook(action.market, desk)) is None:
            raise InputError("there is no outlook to draft on")
        if self._too_late(action.market, action.day):  # a new draft would take back a bid that nothing could replace
            raise InputError("the gate closed before a new draft could be made")
        return self._draft(action.market, desk, outlook, action.known_at)

    def _auto_submit(self, market: Market, desk: Desk) -> list[Event]:
        """Submits the optimiser's bid, on the newest outlook, in the last round before the gate.

        A bid that must be sent is submitted sooner, and again after each new draft. An operator's edit is never
        submitted this way. It stays the newest draft, to be approved.
        """
        first_round, newest = self.run.submit_round(market, desk.day), desk.newest
        allowed = self.run.portfolio.strategy.auto_submit or not self.run.settings.live
        if not newest or not allowed or self.state.round < first_round or self._too_late(market, desk.day):
            return []
        outlook = self._outlook(market, desk)
        is_outdated = outlook is not None and (desk.optimised is None or self._is_outdated(market, desk, outlook))
        if desk.submitted and (desk.is_submitted_by_a_person or not is_outdated):
            return []
        time = max(self._not_before_now(first_round), newest.known_at)
        events = self._draft(market, desk, outlook, time) if outlook and is_outdated else []
        if optimised := desk.optimised:
            time = max(time, optimised.known_at)
            events.append(desk.revise(optimised, time, status="submitted"))
            if newest.by != FOREBAY and newest.curves != optimised.curves:
                events.append(desk.revise(newest, time))
        return events

    def _cut_back_if_due(self, market: Market, desk: Desk) -> list[Event]:
        """Cuts back a submitted bid that fails the check. A person's waits for the last round, unless overruled."""
        run, last_round, outlook = self.run, self._gate(market, desk.day) - 1, self._outlook(market, desk)
        is_its_turn = self.state.round >= last_round or not desk.is_submitted_by_a_person
        is_due = is_its_turn and not self._too_late(market, desk.day)
        is_allowed = run.settings.live and run.portfolio.strategy.auto_submit and not desk.overruled
        if not (is_due and is_allowed and desk.submitted and desk.newest and outlook):
            return []
        if not (verdict := self._verdict(desk.submitted, outlook)) or verdict.curves == desk.submitted.curves:
            return []
        time = max(self._not_before_now(self.state.round), desk.newest.known_at, outlook.known_at)
        revisions = desk.cut_back(verdict, time)
        return [*revisions, *self._alarm("bid_cut_back", market, desk, time, _cut_in_words(revisions[0]))]

    def _watch(self, market: Market, desk: Desk) -> list[Event]:
        """Alarms for a submitted bid that news has overtaken, and for a newer draft that would be lost at the gate."""
        standing, newest, outlook = desk.submitted, desk.newest, self._outlook(market, desk)
        if not newest or not outlook:
            return []
        undeliverable = unsubmitted = None
        if (excess := self._excess(market, desk)) and excess != desk.overruled:
            undeliverable = f"can no longer be delivered: it offers {excess}"
        elif standing and (new_results := other_results.news(desk.submitted_on, self._volumes(market, desk.day))):
            undeliverable = f"was drafted before the newest {PRODUCTS[new_results[0]].title} result"
        if standing and newest.curves != standing.curves and self.state.round >= self._gate(market, desk.day) - 1:
            unsubmitted = f"goes to the gate as version {standing.shown_number}: nobody has approved the newer draft"
        time = max(self._not_before_now(self.state.round), newest.known_at, outlook.known_at)
        is_unchecked = standing is not None and self._verdict(standing, outlook) is None
        events = (
            self._alarm("bid_unchecked", market, desk, time, _UNCHECKED if is_unchecked else None) if standing else []
        )
        if not is_unchecked:
            events += self._alarm("bid_undeliverable", market, desk, time, undeliverable)
        return events + self._alarm("edit_not_submitted", market, desk, time, unsubmitted)

    def _watch_gate(self, market: Market, desk: Desk) -> list[Event]:
        """An alarm while there is time to act, if nothing would go to the gate by itself."""
        run, now, gate = self.run, self.state.round, self._gate(market, desk.day)
        minutes, trouble = (gate - now) * STEP_S // 60, None
        if self.now is not None and not desk.submitted and 0 < minutes <= run.portfolio.alarms.gate_minutes:
            closes = f"its gate closes at {time_of(gate).astimezone(run.calendar.zone):%H:%M}, within {minutes} minutes"
            if desk.newest is None and self.lost(max(run.draft_round(market, desk.day), run.first_round)):
                trouble = f"has no draft, and {closes}"
            elif desk.newest and not run.portfolio.strategy.auto_submit:
                trouble = f"is not approved, and {closes}"
        if minutes <= 0 and not desk.submitted:  # it stands until the gate is found to be missed
            return []
        return self._alarm("gate_near", market, desk, self.moment(now), trouble)

    def _excess(self, market: Market, desk: Desk) -> str:
        """Returns in words what the submitted bid offers beyond what can be delivered. It is empty if all can be."""
        outlook = self._outlook(market, desk)
        verdict = self._verdict(desk.submitted, outlook) if desk.submitted and outlook else None
        return appraisal.in_words(verdict.shortfalls) if verdict else ""

    def _closes(self, market: Market, desk: Desk) -> bool:
        """Whether to close the gate now. Live, an open draft waits for the deadline, as an approval may be on
        its way.
        """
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
        excess = self._excess(market, desk) if run.settings.live else ""
        sent = f"went to its gate although it offers {excess}" if excess and excess != desk.overruled else None
        if bid is None:
            state.knowledge.withdraw_offer(market, desk.day)
        state.knowledge.note(closed)
        state.desks[market] = Desk(day=desk.day + DAY)
        state.outlooks = [o for o in state.outlooks if (o.market, o.day) != (market, desk.day)]
        state.actions = [a for a in state.actions if (a.market, a.day) != (market, desk.day)]
        # Cleared first, so that a second miss in a row is a new alarm.
        codes = ("missed_gate", "gate_near", "action_refused", "edit_not_submitted")
        cleared = [event for code in codes for event in self._alarm(code, market, desk, time, None)]
        cleared += self._alarm("bid_undeliverable", market, desk, time, sent)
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
                code, market, message, "critical" if code in _CRITICAL else "warning"
            )
        return self.state.alarms.update(self.run, time, conditions.values())

    def _not_before_now(self, step: int) -> datetime:
        return max(time_of(step), self.now or time_of(step))

    @cached_property
    def _drafter(self) -> Drafter:
        return Drafter(self.run)

    @cached_property
    def _vetting(self) -> Vetting:
        return Vetting(self.run)


def _cut_in_words(bid: Bid) -> str | None:
    return f"was cut back: it offered {appraisal.in_words(bid.cut_back)}" if bid.cut_back else None
