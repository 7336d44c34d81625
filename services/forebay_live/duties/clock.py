"""The clock's duty: each round's feeds and tick, and its deadline."""

import time
from collections.abc import Callable

from forebay.errors import RunError
from forebay.events import BidApproved, Event, RunFailed
from forebay.steps import step_of, time_of
from forebay_clock.clock import LiveClock, reminders
from forebay_clock.pace import TrainingPace
from forebay_clock.round_answers import RoundAnswers
from forebay_live.duties.duty import IDLE, Duty, LeaseHolder
from forebay_live.duties.pool import JobPool
from forebay_live.runs.live_run import OperatedRun, Status
from forebay_live.runs.programme import Programme

_BATCH_ROUNDS = 32
_ROUND_PATIENCE_S = 30
_REHEARSAL_PATIENCE_S = 600


class ClockDuty(Duty):
    """Sends a run's rounds and deadlines when they are due.

    A training waits for the services to answer each round. Every run waits for the answers to its rehearsed rounds.
    """

    service = "clock"

    def __init__(
        self,
        live: OperatedRun,
        holder: LeaseHolder,
        crew: JobPool,
        pace: TrainingPace,
        programme: Programme,
        anew: Callable[[], Programme],
    ) -> None:
        super().__init__(live, holder, crew)
        self._pace, self._programme, self._anew = pace, programme, anew
        self._answers, self._patience_s, self._sent_s = RoundAnswers(live.run), 0, 0.0
        self._clock: LiveClock | None = None
        self._status: Status = ("starting", "")
        live.listeners.append(self._hear)

    def status(self) -> Status:
        return ("failed", self.trouble) if self.trouble else self._status

    def drop(self) -> None:
        self._clock, self._status = None, ("starting", "")
        self._answers.give_up()
        self._pace.note(self.live.key, None)

    def failed(self) -> None:
        self._answers.give_up()
        self._pace.note(self.live.key, None)

    def work(self) -> float:
        self._clock = clock = self._clock or self._take_over()
        first = clock.next_round
        try:
            if first < self._first_real_round:
                return self._rehearse(clock)
            return IDLE if self._must_wait(first - 1) else self._advance(clock)
        except Exception:
            # A new clock sees how late it has become, and says so before it sends these rounds again.
            self._clock = LiveClock(self.live.run, self._programme.rounds, first)
            raise

    @property
    def _first_real_round(self) -> int:
        """The first round that is not rehearsed.

        Only simulated plants rehearse the round in which the run was opened.
        """
        started = self.live.started
        return step_of(started.known_at) + (started.settings.plant == "simulator")

    def _take_over(self) -> LiveClock:
        live = self.live
        live.catch_up()
        if failures := live.history.latest(**live.run.address, kind=RunFailed):
            raise RunError(f"{failures[0].service} failed: {failures[0].reason}. Begin a new run with --run NAME")
        if self._programme.started.known_at != live.started.known_at:
            self._programme = self._anew()
        if self._programme.speed is not None:
            live.time.speed = self._programme.speed
        if self._programme.sources:
            self._programme.sources.note(live.run.amendments)
        next_round = live.run.first_round if live.newest_round is None else live.newest_round + 1
        if live.newest_round is None:
            self.send([[live.started]])
        if live.training and next_round < self._first_real_round:
            self._pace.note(live.key, self._first_real_round - 2)
        return LiveClock(live.run, self._programme.rounds, next_round)

    def _rehearse(self, clock: LiveClock) -> float:
        steps = range(clock.next_round, min(clock.next_round + _BATCH_ROUNDS, self._first_real_round))
        self._expect(steps, _REHEARSAL_PATIENCE_S)
        self.send([self._approvals(step) + clock.rehearse() for step in steps])
        self.trouble = None
        return 0

    def _approvals(self, step: int) -> list[Event]:
        """Approves the drafts of a rehearsed round, because nobody was there to do so before their gates."""
        run, stamp = self.live.run, {"time": time_of(step), "known_at": time_of(step), "action": f"{step:020}"}
        fields = {**run.address, **stamp, "by": "forebay", "comment": "Before the training began", "bid_revision": 0}
        return [
            BidApproved.model_validate(fields | {"market": market, "day": day})
            for market, day in run.drafts_due(step)
            if not run.portfolio.strategy.auto_submit
            and time_of(run.calendar.gate(market, day)) <= run.started.known_at
        ]

    def _must_wait(self, step: int) -> bool:
        """Says whether the next round must wait for the answers to this one, or for slower trainings.

        The time-out starts again whenever any portfolio gets its answers to this round.
        """
        if self._answers.pending:
            if time.monotonic() < max(self._sent_s, self._pace.answered_s(step)) + self._patience_s:
                return True
            self._answers.give_up()
        if not self.live.training:
            return False
        self._pace.note(self.live.key, None if self._status[0] == "ended" else step)
        return self._pace.holds_back(step)

    def _advance(self, clock: LiveClock) -> float:
        live = self.live
        now, first, batches = live.time.now(), clock.next_round, list[list[Event]]()
        while len(batches) < _BATCH_ROUNDS and (events := clock.due(now)):
            batches.append(events)
        if clock.next_round > first + 1:
            self._status = ("catching up", "")
        if live.training and clock.next_round > first:
            self._expect(range(first, clock.next_round), _ROUND_PATIENCE_S)
        if batches:
            self.send([*batches, reminders(live.run, range(first, clock.next_round))])
        self.trouble = None
        if (due := clock.next_time) is None:
            self._status = ("ended", "The case has no more days")
            return IDLE
        if len(batches) == _BATCH_ROUNDS:
            return 0
        early = clock.next_round == live.run.first_round
        self._status = ("running", "The run begins at the next quarter-hour" if early else "")
        live.time.allow(due)
        return 0 if batches else (due - live.time.now()).total_seconds() / live.time.speed

    def _expect(self, steps: range, patience_s: int) -> None:
        self._answers.expect(steps, self.live.run)
        self._patience_s, self._sent_s = patience_s, time.monotonic()

    def _hear(self, events: list[Event]) -> None:
        if self._programme.sources:
            self._programme.sources.note(events)
        if self._answers.pending:
            self._answers.note(events)
            if not self._answers.pending:
                self._pool.wake(self)
