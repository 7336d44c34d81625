"""The console, the clock, the sources and the bridge are killed and frozen while Modbus plants run.

With FULL_DRILL=1 leases have their usual life, each service is struck by itself, and hand-over must take under 30 s.
PostgreSQL is then stopped too.
"""

import json
import os
import signal
import socket
import time
from collections import defaultdict
from contextlib import ExitStack, closing
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from itertools import count, groupby
from types import SimpleNamespace

import httpx
import pytest

from forebay.events import GateClosed, Nature, Reading, RunSettings, Setpoint, Telemetry, Tick
from forebay.formats.case import save_case
from forebay.steps import step_of, time_of
from forebay_history.postgres_roster import PostgresRoster
from forebay_live.runs.programme import Options
from forebay_live.stack_runtime import on_stack
from forebay_plant.drivers.modbus.server import serving
from forebay_replay.recording import Recording
from forebay_wiring.stack import open_database
from tests.console import rooms
from tests.console.test_live import live_case
from tests.plant import test_live_day
from tests.plant.maps import Cable, WatchedSite, free_port, moved
from tests.stack.running import eventually

FULL = bool(os.environ.get("FULL_DRILL"))
DAY = test_live_day.DAY
START = datetime.fromisoformat(f"{DAY}T10:45+02:00")
SPEED = 120 if FULL else 240
SERVICES = ("clock", "sources", "bridge")
WRITE_REGISTERS = 16
HOLDER = "SELECT address FROM run_leases JOIN copies ON id = holder WHERE copies.service = %s AND key = %s"


class WatchedCable(Cable):
    """Notes over which connection each unit is written."""

    def __init__(self, far_port):
        self.writers = defaultdict(list)
        super().__init__(far_port, lambda: "whole")

    def _forward(self, end):
        try:
            request, toward_plants = end.recv(8, socket.MSG_PEEK), end.getsockname()[1] == self.port
            if toward_plants and request[7:] == bytes([WRITE_REGISTERS]):
                self.writers[request[6]].append(end.getpeername())
        except OSError:
            pass
        return super()._forward(end)


class Copies:
    def __init__(self, stack, database, arguments):
        self._stack, self._database, self._arguments = stack, database, arguments
        self._environment = stack.environment | ({} if FULL else {"FOREBAY_LEASE_S": "8"})
        self._numbers, self.running = count(), defaultdict(list)

    def start(self, *services):
        """Returns once they stand by."""
        for service in services:
            name, arguments = f"{service}-{next(self._numbers)}", self._arguments.get(service, [])
            process = self._stack.start_command(name, "run", service, *arguments, environment=self._environment)
            self.running[service].append(process)
        for service in services:
            eventually(lambda log=self.running[service][-1].log: '"operating"' in log.read_text(), 180)

    def address(self, process):
        return [json.loads(line) for line in process.log.read_text().splitlines() if '"address"' in line][-1]["address"]

    def holder(self, service, key):
        rows = self._database.transact(lambda db: db.execute(HOLDER, [service, key]).fetchall())
        return next((process for process in self.running[service] if rows == [(self.address(process),)]), None)

    def close(self):
        processes = [process for processes in self.running.values() for process in processes]
        for process in processes:
            process.signal(signal.SIGCONT)
        self._stack.stop_services(*(process.name for process in processes))


@pytest.fixture
def world(stack, client, run_id, tmp_path, monkeypatch):
    """A training on Modbus plants from the clock's command line, and a river on live sources that is added to it."""
    monkeypatch.setitem(test_live_day.TIMING, "stale_s", 900)
    port, key = free_port(), f"training-{run_id}/river-cascade"
    recording = Recording(test_live_day.mapped_case(port), "plants", RunSettings(), DAY, DAY)
    with ExitStack() as exits:
        database = exits.enter_context(closing(open_database(stack.settings)))
        roster = PostgresRoster(database)
        exits.callback(lambda: [roster.retire(entry) for entry in roster.entries() if run_id in entry.run])
        watcher = exits.enter_context(on_stack(client, (), Options(run=run_id), "test"))
        watcher.start()

        def now():
            return live.time.now() if (live := watcher.get("river-cascade")) else START

        def weather(step):
            return next(event for event in recording.round(step + 1) if isinstance(event, Nature))

        cable = exits.enter_context(closing(WatchedCable(port)))
        case = test_live_day.mapped_case(cable.port)
        period = case.portfolio.period.model_copy(update={"last_day": DAY + timedelta(1)})
        case = replace(case, portfolio=case.portfolio.model_copy(update={"period": period}))
        save_case(case, tmp_path / "plants")
        site = WatchedSite(case.portfolio, weather, START.timestamp(), 900)
        exits.enter_context(serving(moved(case.portfolio, port), site, now))
        watcher.add(live_case(tmp_path, step_of(datetime.now(UTC)), monkeypatch))

        heard = {"clock": [], "sources": []}
        followers = {
            "clock": exits.enter_context(closing(client.follow(*key.split("/"), ["clock"]))),
            "sources": exits.enter_context(closing(client.follow(f"live-{run_id}", "river", ["feeds"]))),
        }

        def sent(service):
            """What a service has put out so far, with any repeats."""
            if service == "bridge":
                return site.handed
            while events := followers[service].poll(0.05):
                heard[service] += events
            return heard[service]

        options = [f"--speed={SPEED}", f"--start={START.isoformat()}", "--plant=modbus", f"--run={run_id}"]
        copies = exits.enter_context(closing(Copies(stack, database, {"clock": [*options, str(tmp_path / "plants")]})))
        keys = {"clock": key, "bridge": key, "sources": f"live-{run_id}/river"}

        def read(kind):
            return list(watcher.history.read(*key.split("/"), kind))

        yield SimpleNamespace(copies=copies, keys=keys, sent=sent, read=read, now=now, site=site, cable=cable)


def lose_the_console_for_an_hour(world, state):
    with rooms.served(state, "--stack", "--console-only") as console:
        world.copies.start("clock")
        eventually(lambda: len(rooms.answer(console.client.get("/api/v1/portfolios"))) == 2 and world.site.handed)
        console.process.kill()
        first = step_of(world.now()) + 1
    hour = range(first, max(first + 4, step_of(START) + 6))
    eventually(lambda: {*hour} <= {telemetry.step for telemetry in world.read(Telemetry)}, 300)
    assert not any(telemetry.estimated for telemetry in world.read(Telemetry) if telemetry.step in hour)
    assert {*hour} <= {setpoint.step for setpoint in world.read(Setpoint) if not setpoint.fallback}
    for plant in ("upper-lock", "lower-lock"):
        beats = {values["expires_at"] for name, values, _ in world.site.handed if name == plant}
        assert {time_of(step + 1).timestamp() for step in hour} <= beats
    [gate] = [gate for gate in world.read(GateClosed) if gate.market == "energy" and gate.day > DAY]
    assert gate.curves and step_of(gate.submitted_at) in hour


def strike(world, services, number):
    """Returns the seconds until each one's successor was heard from."""
    copies, keys, seconds = world.copies, world.keys, {}
    struck = {service: eventually(lambda s=service: copies.holder(s, keys[s])) for service in services}
    handed = len(world.site.handed)
    eventually(lambda: len(world.site.handed) > handed)
    for process in struck.values():
        process.signal(number)
    began_s = time.monotonic()
    time.sleep(1)
    before = {service: len(world.sent(service)) for service in services}

    def handed_over():
        for service in set(services) - set(seconds):
            successor = copies.holder(service, keys[service])
            if successor not in (None, struck[service]) and len(world.sent(service)) > before[service]:
                seconds[service] = round(time.monotonic() - began_s, 1)
        return len(seconds) == len(services)

    eventually(handed_over, 180)
    step = step_of(world.now())
    eventually(lambda: any(setpoint.step > step for setpoint in world.read(Setpoint)), 180)
    for process in struck.values():
        process.signal(signal.SIGCONT)
    eventually(lambda: any(setpoint.step > step + 1 for setpoint in world.read(Setpoint)), 180)
    return seconds


def lose_postgresql_for_longer_than_a_lease(world, stack):
    stack.postgres.stop()
    try:
        time.sleep(1.5 * stack.settings.lease_s)
        later_s = time_of(step_of(world.now()) + 2).timestamp()
        eventually(lambda: world.site.handed[-1][1].get("expires_at", 0) >= later_s, 180)
    finally:
        stack.start_servers()


def test_nothing_is_missed_without_the_console_and_a_second_copy_takes_over_from_a_dead_or_frozen_one(
    world, stack, tmp_path
):
    copies = world.copies
    copies.start("sources", "bridge")
    lose_the_console_for_an_hour(world, tmp_path / "console")
    copies.start(*SERVICES)
    eventually(lambda: len({copies.holder("clock", key) for key in world.keys.values()} - {None}) == 2)
    for number in (signal.SIGSTOP, signal.SIGKILL):
        for services in [[service] for service in SERVICES] if FULL else [SERVICES]:
            seconds = strike(world, services, number)
            print(f"{number.name}: {seconds}")
            assert not FULL or max(seconds.values()) < 30
    if FULL:
        lose_postgresql_for_longer_than_a_lease(world, stack)
        step = step_of(world.now())
        eventually(lambda: any(telemetry.step >= step for telemetry in world.read(Telemetry)), 180)

    ticks = [event.step for event in world.sent("clock") if isinstance(event, Tick)]
    assert ticks == list(range(ticks[0], ticks[-1] + 1))
    assert set(range(step_of(START), ticks[-1] - 1)) <= {telemetry.step for telemetry in world.read(Telemetry)}
    assert any(isinstance(event, Reading) for event in world.sent("sources"))
    for unit, connections in world.cable.writers.items():
        turns = [connection for connection, _ in groupby(connections)]
        assert len(turns) == len(set(turns)) >= 3, f"two bridges took turns at writing to unit {unit}"
    survivor = copies.address(copies.holder("bridge", world.keys["bridge"]))
    assert httpx.get(f"http://{survivor}/healthz", trust_env=False).text == "ok\n"
    assert 'forebay_leases_wanted{service="bridge"} 1' in httpx.get(f"http://{survivor}/metrics", trust_env=False).text
