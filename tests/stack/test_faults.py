"""Every fault during one replay. FULL_DRILL=1 takes a month, one fault at a time; by default they come in groups."""

import os
import signal
from collections import Counter
from datetime import date
from functools import partial

import pytest
import redis

from forebay.events import Bid, GateClosed, RunSettings, Setpoint, Settled, Statement, Telemetry
from forebay.formats.case import load_case
from forebay.runtime.topics import WORKERS
from forebay_study.replay import replay
from infra.processes import Process
from tests.stack.running import eventually
from tests.stack.samples import audit, profit, rows
from tests.support import reference

FULL = os.environ.get("FULL_DRILL") == "1"
FIRST_DAY, LAST_DAY = date(2017, 6, 1), date(2017, 6, 30 if FULL else 6)


class Faults:
    """Each returns when it has struck; the replay's services have a window of rounds in hand at that moment."""

    def __init__(self, stack, client):
        self.stack, self.client = stack, client

    def kill(self, *services):
        for service in services:
            process = Process(self.stack.folder, service)
            process.signal(signal.SIGKILL)
            process.wait_stopped()
        for service in services:
            self.stack.start_worker(service)

    def second_control_joins(self):
        self.stack.start_worker("control", "-2")
        self._control_workers(2)

    def first_control_leaves(self):
        """Whichever of the two had the run, it moves at least once."""
        self.stack.stop_services("control")
        self._control_workers(1)

    def second_control_leaves(self):
        self.stack.start_worker("control")
        self._control_workers(2)
        self.stack.stop_services("control-2")

    def freeze_control(self):
        """For longer than its session: it wakes up with partitions that are no longer its own."""
        frozen = Process(self.stack.folder, "control")
        frozen.signal(signal.SIGSTOP)
        self._control_workers(0)
        self.stack.start_worker("control", "-2")
        self._control_workers(1)
        frozen.signal(signal.SIGCONT)
        self._control_workers(2)
        self.stack.stop_services("control-2")

    def restart(self, server, how=None):
        if how:
            server.process.signal(how)
        server.stop()
        self.stack.start_servers(server)

    def empty_redis(self):
        with redis.Redis.from_url(self.stack.redis.url) as cache:
            assert cache.keys("forebay:checkpoints:*")
            cache.flushall()

    def empty_redis_and_kill(self, *services):
        self.empty_redis()
        self.kill(*services)

    def _control_workers(self, count):
        def settled():
            [control] = [health for health in self.client.health() if health.name == "control"]
            return len(control.workers) == count and control.ok == bool(count)

        eventually(settled)

    def drill(self):
        scaling = [self.second_control_joins, self.first_control_leaves, self.second_control_leaves]
        restarts = [partial(self.restart, server) for server in (self.stack.kafka, self.stack.postgres)]
        if not FULL:
            kills = [partial(self.kill, *WORKERS[::2]), partial(self.empty_redis_and_kill, *WORKERS[1::2])]
            return [*kills, *scaling, *restarts]
        kills = [partial(self.kill, service) for service in WORKERS]
        harder = [
            partial(self.restart, self.stack.kafka, signal.SIGKILL),
            partial(self.restart, self.stack.redis),
            self.freeze_control,
            partial(self.empty_redis_and_kill, *WORKERS),
        ]
        return [*kills, *scaling, *restarts, self.empty_redis, *harder]


def test_a_replay_comes_through_every_fault(stack, client, history, tmp_path):
    folder = reference("cases", "rhone-2017")
    case, faults = load_case(folder), Faults(stack, client).drill()
    spacing, struck = 0.8 / len(faults), []

    def strike(done, total):
        if faults and done / total > 0.15 + spacing * len(struck):
            assert done < total, "the replay ended before the faults did"
            struck.append(faults.pop(0)())

    replay(case, tmp_path / "drilled", RunSettings(), FIRST_DAY, LAST_DAY, strike, stack=True)
    replay(case, tmp_path / "calm", RunSettings(), FIRST_DAY, LAST_DAY)

    assert not faults
    audit(folder, tmp_path / "drilled")
    assert profit(tmp_path / "drilled") == pytest.approx(profit(tmp_path / "calm"), rel=0.001)
    for name in ("plants.csv", "market.csv"):
        places = [
            [(row["time"], row.get("plant")) for row in rows(tmp_path / run / name)] for run in ("drilled", "calm")
        ]
        assert places[0] == places[1]

    started, days = history.runs()[-1], (LAST_DAY - FIRST_DAY).days + 1
    every = partial(history.read, started.run, started.portfolio, superseded=True)
    for kind in (Setpoint, Telemetry, Settled):
        assert list(Counter(event.time for event in every(kind)).values()) == [1] * 96 * days
    daily = [statement for statement in every(Statement) if statement.span == "day"]
    assert [statement.first_day.day for statement in daily] == list(range(1, days + 1))
    assert float(sum(statement.total for statement in daily)) == pytest.approx(
        profit(tmp_path / "drilled"), abs=0.02 * days
    )
    submitted = {(bid.day, bid.market): bid.curves for bid in every(Bid) if bid.status == "submitted"}
    assert {(gate.day, gate.market): gate.curves for gate in every(GateClosed)} == submitted
    print(f"{len(struck)} faults:", {run: profit(tmp_path / run) for run in ("drilled", "calm")})
