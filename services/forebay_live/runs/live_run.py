"""What any process knows of a live run, wherever its clock is."""

import threading
from collections.abc import Callable

from forebay.events import Action, Amended, Deadline, Event, RunStarted, Setpoint, Tick
from forebay.history import History
from forebay.run import Run
from forebay.runtime.roster import Phase, RosterEntry
from forebay_api.ports import Clock
from forebay_clock.clock import TrainingTime, WallTime
from forebay_live.bus.interface import Bus, Listener
from forebay_live.rounds.progress import last_round

Status = tuple[Phase, str]


class OperatedRun:
    """One run in operation. It follows the run's amendments and, in a training, its time.

    It implements `forebay_api.ports.LiveRun`.
    """

    def __init__(self, started: RunStarted, speed: float | None, bus: Bus, history: History) -> None:
        self.started, self.run, self.bus, self.history = started, Run(started), bus, history
        self.key, self.training = started.key, speed is not None
        self.time = WallTime() if speed is None else TrainingTime(started.known_at, speed)
        self.begun = False
        """Whether the run's opening event has been published."""
        self.newest_round: int | None = None
        self.setpoint: Setpoint | None = None
        self.listeners: list[Listener] = []
        self.status: Callable[[], Status] = lambda: ("starting", "")
        self.check_amendment: Callable[[Amended], None] = lambda amendment: None
        """Raises InputError for an amendment that does not fit the other runs."""
        self._lock = threading.Lock()
        bus.listen(self.hear)
        self.catch_up()

    def clock(self) -> Clock:
        phase, detail = self.status()
        return Clock(now=self.time.now(), speed=self.time.speed, training=self.training, phase=phase, detail=detail)

    def act(self, action: Action) -> None:
        if isinstance(action, Amended):
            self.check_amendment(action)
        self.bus.act(action)

    def entry(self) -> RosterEntry:
        speed = self.time.speed if self.training else None
        return RosterEntry(self.started.run, self.started.portfolio, speed, *self.status())

    def catch_up(self) -> None:
        kinds: tuple[type[Event], ...] = (RunStarted, Amended, Tick, Deadline)
        self.hear([event for kind in kinds for event in self.history.latest(**self.run.address, kind=kind)])
        if not self.training and (step := last_round(self.history, self.run, self.time.now())) is not None:
            with self._lock:
                self._note_round(step)

    def hear(self, events: list[Event]) -> None:
        with self._lock:
            for event in events:
                self._note(event)
        for listener in self.listeners:
            listener(events)

    def _note(self, event: Event) -> None:
        if isinstance(event, RunStarted) and not self.begun:
            self.begun = True
            if event.known_at != self.started.known_at:  # another clock opened the run at about the same time
                self.started, self.run = event, Run(event, self.run.amendments)
        elif isinstance(event, Amended) and all(event.id != known.id for known in self.run.amendments):
            self.run = Run(self.started, [*self.run.amendments, event])
        elif isinstance(event, Setpoint) and (self.setpoint is None or event.sequence > self.setpoint.sequence):
            self.setpoint = event
        elif isinstance(event, Tick | Deadline):
            if isinstance(event, Tick) and (self.training or event.time <= self.time.now()):
                self._note_round(event.step)
            if isinstance(self.time, TrainingTime):
                self.time.follow(event, self.run.end_step)

    def _note_round(self, step: int) -> None:
        self.newest_round = max(step, self.newest_round or step)
