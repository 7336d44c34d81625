"""Events of every kind are dropped, doubled, delayed and poisoned, and services restart. Then the weather clears.

FOREBAY_STORM_SEEDS="2 3 4" tries other storms.
"""

import os
from collections import defaultdict
from random import Random

import pytest

from forebay.events import EVENT_TYPES, Alarm, GateClosed, RunEnded, RunFailed, Setpoint, Settled, Statement, Telemetry
from forebay.market.products import PRODUCTS
from forebay.steps import STEPS_PER_HOUR
from forebay_wiring.services import HANDLERS, handler
from tests.failure.cases import every_market
from tests.failure.inventing import garbled, invented
from tests.failure.network import Died, Network

SEEDS = [int(seed) for seed in os.environ.get("FOREBAY_STORM_SEEDS", "1").split()]
FAULTS = ("drop", "double", "delay", "garble", "raise", "kill")
FAULTY_SHARE, RESTART_SHARE = 0.03, 0.1
HEARD = {topic for name in HANDLERS for topic in handler(name).topics}
KINDS = [kind for kind in EVENT_TYPES.values() if kind.topic in HEARD and kind is not RunEnded]
"""All that a service hears, but the one that retires a portfolio."""
DAY_STEPS = 24 * STEPS_PER_HOUR


class Storm(Network):
    """Each kind meets each fault at its first chances, and after that now and then."""

    def __init__(self, case, seed):
        super().__init__(case)
        self.random, self.raging = Random(seed), True
        self.to_meet = {kind: self.random.sample(FAULTS, len(FAULTS)) for kind in KINDS}
        self.delayed = defaultdict(list)

    def route(self, service, event):
        to_meet, random = self.to_meet[type(event)], self.random
        if not self.raging or not (to_meet or random.random() < FAULTY_SHARE):
            return [event]
        match to_meet.pop() if to_meet else random.choice(FAULTS):
            case "drop":
                return []
            case "double":
                self.delayed[self.clock.next_round + random.randint(1, 200)].append((service, event))
                return [event, event]
            case "delay":
                self.delayed[self.clock.next_round + random.randint(1, 12)].append((service, event))
                return []
            case "garble":
                # A service cannot tell a wrong portfolio from the right one.
                return [event if event.topic == "clock" and not event.transient else garbled(event, random)]
            case fault:
                self.poison[service, event.id] = ZeroDivisionError if fault == "raise" else Died
                self.delayed[self.clock.next_round + 1].append((service, event.id))
                return [event]

    def round_opened(self):
        random = self.random
        for service, event in self.delayed.pop(self.clock.next_round, ()):
            if isinstance(event, str):
                self.poison.pop((service, event), None)
            else:
                self.publish(*self.deliver(service, event))
        if not self.raging:
            return
        if random.random() < RESTART_SHARE:
            self.restart(random.choice(HANDLERS))
        # The kinds that this run does not bring by itself are made up, once it has had the time to.
        unmet = [kind for kind, faults in self.to_meet.items() if faults]
        if self.clock.next_round > self.run.first_step + 4:
            for kind in random.sample(unmet, min(len(unmet), 2)):
                self.make_up(kind)

    def make_up(self, kind):
        """What is made up reaches the services alone: history is the judge, and has only what really happened."""
        event = invented(kind, self.run, self.now, self.random)
        for service in [name for name, guard in self.guards.items() if event and event.topic in guard.topics]:
            for arriving in self.route(service, event):
                self.publish(*self.deliver(service, arriving))


@pytest.mark.parametrize("seed", SEEDS)
def test_a_live_run_recovers_from_a_storm_by_itself(seed):
    storm = Storm(every_market(), seed)
    run, first = storm.run, storm.run.first_step
    storm.play_until(calm := first + 2 * DAY_STEPS)
    assert {kind.__name__: faults for kind, faults in storm.to_meet.items() if faults} == {}
    assert set(run.markets) == set(PRODUCTS) - {"fcr_d_up", "fcr_d_down"}
    assert storm.deaths and any(alarm.code == "set_aside" for alarm in storm.read(Alarm))
    storm.raging = False
    storm.play_until(end := calm + DAY_STEPS + 2 * STEPS_PER_HOUR)

    assert not storm.read(RunFailed)
    recovered = set(range(calm + STEPS_PER_HOUR, end - 1))
    assert recovered <= {setpoint.step for setpoint in storm.read(Setpoint) if not setpoint.fallback}
    assert recovered <= {telemetry.step for telemetry in storm.read(Telemetry) if not telemetry.estimated}

    bids = {(gate.market, gate.day) for gate in storm.read(GateClosed) if gate.submitted_at}
    later = {(a.market, a.day) for a in run.auctions(calm) if calm < a.draft_round and a.gate < end - 1}
    assert {market for market, _ in later} == set(run.markets) and later <= bids

    statements = {s.first_day: s for s in storm.read(Statement) if s.span == "day"}
    settled = {each.step: each for each in storm.read(Settled)}
    estimated = {telemetry.step for telemetry in storm.read(Telemetry) if telemetry.estimated}
    for step in range(first, calm + DAY_STEPS):
        spans = [span for spans in statements[run.calendar.day_of(step)].lacks.values() for span in spans]
        is_named = any(start <= settled[step].time < stop for start, stop in spans)
        assert is_named or not settled[step].estimated or step in estimated, step

    for service in HANDLERS:
        storm.retry(service)
        storm.retry(service, discard=True)
    storm.play(2)
    assert not [alarm.message for alarm in storm.alarms().values() if alarm.code in ("set_aside", "halted")]
