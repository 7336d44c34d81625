"""Keeps one live run going: its clock, and beside it the bridge to the plants and the live sources."""

import logging
import threading
from contextlib import ExitStack
from datetime import datetime
from typing import Any

from forebay.errors import InputError, RunError
from forebay.events import Action, Alarm, BidApproved, Deadline, Event, Tick
from forebay.history import History
from forebay.run import Run
from forebay.steps import step_of, time_of
from forebay_api.ports import Clock
from forebay_clock.answers import Answers
from forebay_clock.clock import LiveClock, TrainingTime, WallTime
from forebay_ingest.live import Poller
from forebay_live.bus import Bus
from forebay_live.programme import Programme
from forebay_plant.field.bridge import Bridge
from forebay_plant.field.hosting import hosted

logger = logging.getLogger(__name__)

_BATCH_ROUNDS = 32
_RETRY_S = 2
_LONGEST_NAP_S = 0.5
_ROUND_PATIENCE_S = 30
_REHEARSAL_PATIENCE_S = 600


class Conductor:
    """A run as the control room knows it. Where another process has the clock, it stands by to take over."""

    def __init__(self, programme: Programme, bus: Bus, history: History) -> None:
        self.started = programme.started
        self._programme, self._bus, self._history, self._run = programme, bus, history, Run(programme.started)
        self._time = self._resumed_time()
        self._state: dict[str, Any] = {"phase": "starting"}
        self._answers, self._stopping = Answers(self._run), threading.Event()
        self._bridge: Bridge | None = None
        self._thread = threading.Thread(target=self._keep_going, name=f"clock of {self.started.key}", daemon=True)
        # A missing token or register map is refused now, before the server listens.
        if programme.sources:
            Poller(self._run)
        if self._run.settings.plant == "modbus":
            Bridge(self.started, self._time.now).close()

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        self._stopping.set()
        self._answers.give_up()
        if self._thread.is_alive():
            self._thread.join()

    def clock(self) -> Clock:
        training = self._programme.speed is not None
        return Clock(now=self._time.now(), speed=self._time.speed, training=training, **self._state)

    def act(self, action: Action) -> None:
        self._bus.act(action)

    def _keep_going(self) -> None:
        while not self._stopping.is_set():
            try:
                if self._bus.claim():
                    self._lead()
                else:
                    self._time = self._resumed_time()
                    self._state = {"phase": "running", "detail": "Another server has the clock; this one stands by"}
            except Exception as error:
                self._report(error)
            self._stopping.wait(_RETRY_S)

    def _lead(self) -> None:
        self._time, tick = self._resumed_time(), self._newest(Tick)
        clock = LiveClock(self._run, self._programme.rounds, tick.step + 1 if tick else self._run.first_round)
        self._bus.listen(self._hear)
        if tick is None:
            self._bus.send([[self.started]])
        self._rehearse(clock)
        with ExitStack() as adapters:
            self._connect(adapters)
            while not self._stopping.is_set() and self._bus.claim():
                first = clock.next_round
                try:
                    self._advance(clock)
                except RunError as error:
                    # A new clock sees how late it has become, and says so before it sends these rounds again.
                    clock = LiveClock(self._run, self._programme.rounds, first)
                    self._report(error)
                    self._stopping.wait(_RETRY_S)

    def _rehearse(self, clock: LiveClock) -> None:
        """Play the rounds before the run was opened. Real plants have no past to play."""
        stop = step_of(self.started.known_at) + (self._run.settings.plant == "simulator")
        while clock.next_round < stop and not self._stopping.is_set():
            steps = range(clock.next_round, min(clock.next_round + _BATCH_ROUNDS, stop))
            self._answers.expect(steps)
            self._bus.send([self._approvals(step) + clock.rehearse() for step in steps])
        self._await_answers(_REHEARSAL_PATIENCE_S)

    def _approvals(self, step: int) -> list[Event]:
        """Where bids need approval, nobody was there to give it."""
        run, stamp = self._run, {"time": time_of(step), "known_at": time_of(step), "action": f"{step:020}"}
        fields = {**run.address, **stamp, "by": "forebay", "comment": "Before the training began", "bid_revision": 0}
        return [
            BidApproved.model_validate(fields | {"market": market, "day": day})
            for market, day in run.drafts_due(step)
            if not run.portfolio.strategy.auto_submit
            and time_of(run.calendar.gate(market, day)) <= self.started.known_at
        ]

    def _advance(self, clock: LiveClock) -> None:
        now, first, batches = self._time.now(), clock.next_round, list[list[Event]]()
        while len(batches) < _BATCH_ROUNDS and (events := clock.due(now)):
            batches.append(events)
        if clock.next_round > first + 1:
            self._state = {"phase": "catching up"}
        if training := self._programme.speed is not None:
            self._answers.expect(range(first, clock.next_round))
        if batches:
            self._bus.send(batches)
        if (due := clock.next_time) is None:
            self._state = {"phase": "ended", "detail": "The case has no more days"}
            self._stopping.wait(_LONGEST_NAP_S)
        elif len(batches) < _BATCH_ROUNDS:
            early = clock.next_round == self._run.first_round
            self._state = {"phase": "running", "detail": "The run begins at the next quarter-hour" * early}
            self._time.allow(due)
            if training:
                self._await_answers(_ROUND_PATIENCE_S)
            self._stopping.wait(min((due - self._time.now()).total_seconds() / self._time.speed, _LONGEST_NAP_S))

    def _await_answers(self, patience_s: int) -> None:
        for _ in range(patience_s):
            if self._stopping.is_set() or self._answers.wait(1) or not self._bus.claim():
                break
        self._answers.give_up()

    def _connect(self, adapters: ExitStack) -> None:
        if self._run.settings.plant == "modbus":
            self._bridge = Bridge(self.started, self._time.now, self._history)
            adapters.enter_context(hosted(self._bridge, self._publish, self._time.speed))
            adapters.callback(setattr, self, "_bridge", None)
        if self._programme.sources:
            poller, stop = Poller(self._run, self._history.latest(**self._run.address, kind=Alarm)), threading.Event()
            threading.Thread(target=poller.serve, args=(self._publish, stop), name="sources", daemon=True).start()
            adapters.callback(stop.set)

    def _publish(self, events: list[Event]) -> None:
        self._bus.send([events])
        if self._programme.sources:
            self._programme.sources.note(events)

    def _hear(self, events: list[Event]) -> None:
        if bridge := self._bridge:
            for event in events:
                bridge.accept(event)
        self._answers.note(events)

    def _resumed_time(self) -> WallTime | TrainingTime:
        """A training goes on from where it stopped."""
        if self._programme.speed is None:
            return WallTime()
        times: list[datetime] = [event.known_at for kind in (Tick, Deadline) if (event := self._newest(kind))]
        return TrainingTime(max([self.started.known_at, *times]), self._programme.speed)

    def _newest(self, kind: type[Tick | Deadline]) -> Event | None:
        return next(iter(self._history.latest(**self._run.address, kind=kind)), None)

    def _report(self, error: Exception) -> None:
        known = isinstance(error, RunError | InputError)
        state = {"phase": "failed", "detail": str(error) if known else f"{type(error).__name__}; see the server's log"}
        if state != self._state:
            logger.error("%s: %s", self.started.key, error, exc_info=not known or error.__cause__ is not None)
        self._state = state
