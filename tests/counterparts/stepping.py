"""Runs a training against the simulator in one process, on a clock that the test steps.

The services, the gateway's sessions, HTTP and the folders are the real ones. The clock jumps while nothing is under
way, and goes second by second while a message is.
"""

from contextlib import closing
from datetime import UTC, timedelta
from functools import partial
from types import SimpleNamespace
from unittest.mock import patch

from forebay.events import RunSettings
from forebay.run import Run
from forebay.runtime.embedded import EmbeddedRuntime
from forebay.steps import step_of
from forebay_clock.clock import LiveClock
from forebay_gateway import counterparts
from forebay_gateway.seam import TRAINING_PREFIX, Context
from forebay_gateway.session import HEARD, Session
from forebay_history.sqlite import SqliteHistory
from forebay_market_simulator.simulator import MarketSimulator
from forebay_replay.recording import Recording
from forebay_wiring.services import HANDLERS, handler
from tests.counterparts.trading import OPENED, Traded, as_the_markets_have_it, linked_case

_JUMP_S = 90
"""The simulator sends its activations and heartbeats at multiples of this."""
_REREAD_S = 3600
"""A session rereads history this seldom here, which spares a fifth of the work. It must then hear of every bid."""
_SECOND = timedelta(seconds=1)
_BUSY_FOR = timedelta(seconds=8)
_TAKE_OVER = timedelta(seconds=20)
"""A successor has the lease this long after a gateway's death."""


class Killed(BaseException):
    """Ends a gateway as a signal would: it handles nothing, and stores nothing more."""


class Gateway:
    """One link's gateway. `kills` has the times after which it dies just behind its next `send` or `answer`."""

    def __init__(self, training, link, kills):
        self._training, self._link, self.kills = training, link, sorted(kills)
        self.session, self._back_at = None, training.now

    def turn(self):
        training = self._training
        if training.now < self._back_at:
            return
        unpublished = []
        self.session = self.session or self._begin()
        self._unpublished = unpublished
        try:
            while self.session.turn(training.run) == 0:
                pass
        except Killed:
            self.close()
            self._back_at = training.now + _TAKE_OVER
            training.wake_at.append(self._back_at)
        else:
            training.publish(unpublished)

    def close(self):
        if self.session:
            self.session.close()
        self.session = None

    def _begin(self):
        training, self._unpublished = self._training, []
        context = Context(training.run.portfolio, training.time, lambda: True, training.environment, TRAINING_PREFIX)
        counterpart = counterparts.connect(self._link, context)
        for name in ("send", "answer"):
            setattr(counterpart, name, partial(self._then_die, name, getattr(counterpart, name)))
        session = Session(training.run, self._link.service, counterpart, training.history, self._put, training.time)
        training.publish(self._unpublished)
        return session

    def _put(self, events):
        self._unpublished.extend(events)

    def _then_die(self, name, call, *arguments):
        result = call(*arguments)
        if kill := next((k for k in self.kills if k[0] <= self._training.now and k[1] == name), None):
            self.kills.remove(kill)
            raise Killed
        return result


class Training:
    def __init__(self, case, history):
        period, settings = case.portfolio.period, RunSettings(live=True, market_simulator=True)
        recording = Recording(case, "training", settings, period.first_day, period.last_day)
        self.now, self.history = OPENED.astimezone(UTC), history
        self.run = Run(recording.started.model_copy(update={"known_at": self.now}))
        self._runtime = EmbeddedRuntime([handler(name)() for name in HANDLERS], history.write)
        self._clock = LiveClock(self.run, recording.round, self.run.first_round)
        self.environment, self.gateways, self.wake_at = {}, [], []

    def time(self):
        return self.now

    def publish(self, events):
        heard = [event for event in self._runtime.publish(events) if isinstance(event, HEARD)] if events else []
        for gateway in self.gateways:
            if gateway.session:
                gateway.session.hear(heard)

    def operate(self, simulator):
        self.publish([self.run.started])
        while self._clock.next_round <= step_of(self.now):
            self.publish(self._clock.rehearse())
        post, busy_until = simulator.operator.post, self.now
        while due := self._clock.next_time:
            while events := self._clock.due(self.now):
                self.publish(events)
            simulator.advance()
            for gateway in self.gateways:
                gateway.turn()
            orders = simulator.operator.activations.orders.values()
            is_unanswered = any(self.now - o.sent_at[-1] < _BUSY_FOR for o in orders if not o.answered_at)
            if is_unanswered or any(post.outbox.glob("*.xml")):
                busy_until = self.now + _SECOND
            jump = self.now + timedelta(seconds=_JUMP_S - self.now.timestamp() % _JUMP_S)
            self.now = min(time for time in (due, jump, busy_until, *self.wake_at) if time > self.now)


def trade(folder, operator="fingrid", days=1, faults=(), kills=()):
    """Each kill names a time, a link's service, and the call after which its gateway dies."""
    case, history = linked_case(operator, days), SqliteHistory(folder / "history.sqlite", durable=False)
    training = Training(case, history)
    simulator = MarketSimulator(as_the_markets_have_it(case), folder / "ecp", training.time, faults)
    stepped = SimpleNamespace(monotonic=lambda: training.now.timestamp())
    patched = patch.multiple("forebay_gateway.session", time=stepped, _REREAD_S=_REREAD_S)
    with closing(history), simulator.open() as training.environment, patched:
        for link in case.portfolio.market.links:
            own = [(time, call) for time, service, call in kills if service == link.service]
            training.gateways.append(Gateway(training, link, own))
        try:
            training.operate(simulator)
        finally:
            for gateway in training.gateways:
                gateway.close()
    assert not [kill for gateway in training.gateways for kill in gateway.kills], "a kill did not take place"

    def read(kind, **more):
        with SqliteHistory(history.path) as stored:
            return list(stored.read(**training.run.address, kind=kind, **more))

    return Traded(read, simulator, days)
