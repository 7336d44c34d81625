"""A live run's guarded services in this process, joined by a network that a test can make as bad as it likes."""

from collections import Counter, deque
from datetime import timedelta

from forebay.events import Alarm, EventsRetried, RunSettings
from forebay.run import Run
from forebay.runtime.guard import Guard
from forebay.steps import STEP, time_of
from forebay_clock.clock import LiveClock, reminders
from forebay_replay.recording import Recording
from forebay_wiring.services import HANDLERS, handler


class Died(BaseException):
    """Stands for the end of the process: nothing may catch it."""


class CountedAttempts:
    def __init__(self):
        self.open = Counter()

    def begin(self, work):
        self.open[work] += 1
        return self.open[work] - 1

    def end(self, work):
        del self.open[work]


class Network:
    def __init__(self, case, **settings):
        first_day = case.portfolio.period.first_day
        recording = Recording(case, "live", RunSettings(live=True, **settings), first_day, None)
        self.run = Run(recording.started)
        self.clock = LiveClock(self.run, recording.round, self.run.first_round)
        self.now = recording.started.known_at
        self.poison = {}
        """What a service raises once it has accepted an event, by the service's name and the event's id."""
        self.history, self.deaths, self._actions = {}, 0, 0
        self._attempts = {name: CountedAttempts() for name in HANDLERS}
        self._kinds = {name: self._poisonable(handler(name)) for name in HANDLERS}
        self.guards = {name: Guard(kind, None, self._attempts[name]) for name, kind in self._kinds.items()}

    def route(self, service, event):
        """What reaches this service, now, when the event is published."""
        return [event]

    def play_until(self, step):
        """Through the deadline of the round before."""
        while (now := self.clock.next_time) < time_of(step):
            self.now, first = now, self.clock.next_round
            opening = [self.run.opening] if first == self.run.first_round else []
            self.publish(*opening, *self.clock.due(now), *reminders(self.run, range(first, self.clock.next_round)))
            if self.clock.next_round > first:
                self.round_opened()

    def play(self, rounds):
        self.play_until(self.clock.next_round + rounds)

    def round_opened(self):
        pass

    def publish(self, *events):
        queue = deque(events)
        while queue:
            event = queue.popleft()
            self.history.setdefault(event.id, event)
            for name, guard in self.guards.items():
                for arriving in self.route(name, event) if event.topic in guard.topics else ():
                    queue += self.deliver(name, arriving)

    def deliver(self, name, event):
        """After a death the service starts from its checkpoint, and is given the event again."""
        while True:
            deadly = any(service == name and error is Died for (service, _), error in self.poison.items())
            checkpoint = self.guards[name].checkpoint() if deadly else None
            try:
                return self.guards[name].handle(event)
            except Died:
                self.deaths += 1
                self.restart(name, checkpoint)

    def restart(self, name, checkpoint=None):
        self.guards[name] = Guard(self._kinds[name], checkpoint or self.guards[name].checkpoint(), self._attempts[name])

    def act(self, kind, **fields):
        self._actions += 1
        self.now = min(self.now + timedelta(minutes=1), time_of(self.clock.next_round) - STEP / 900)
        stamp = {"time": self.now, "known_at": self.now, "action": f"y{self._actions:09}", "by": "dispatcher"}
        self.publish(action := kind(**self.run.address, **stamp, **fields))
        return action

    def retry(self, service, **fields):
        self.act(EventsRetried, service=service, **fields)

    def read(self, kind):
        """The newest revision of each, in the order of their first."""
        newest = {}
        for event in self.history.values():
            if isinstance(event, kind) and event.revision >= newest.get((event.time, event.subject), event).revision:
                newest[event.time, event.subject] = event
        return list(newest.values())

    def alarms(self):
        """Those that are active, by subject."""
        newest = {alarm.subject: alarm for alarm in sorted(self.read(Alarm), key=lambda alarm: alarm.time)}
        return {subject: alarm for subject, alarm in newest.items() if alarm.active}

    def _poisonable(self, kind):
        poison = self.poison

        class Poisonable(kind):
            def handle(self, event):
                caused = super().handle(event)
                if error := poison.get((self.name, event.id)):
                    raise error("poisoned")
                return caused

        return Poisonable
