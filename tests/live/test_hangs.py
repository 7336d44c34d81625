"""A service that never comes to the end of an event."""

import shutil
import subprocess
import sys
import threading
from datetime import UTC, date, datetime

import pytest

from forebay.errors import RunError
from forebay.events import Alarm, Tick
from forebay.runtime import watchdog
from forebay.runtime.guard import Guard
from forebay.steps import STEP, step_of, time_of
from forebay_ingest.service import Ingest
from forebay_live.bus import embedded
from tests.console import rooms
from tests.console.test_live import live_case, wall  # noqa: F401
from tests.stack.running import eventually
from tests.support import portfolio, run_started

WORKER = """
import threading
from forebay.events import Tick
from forebay.runtime import watchdog

watchdog._LIMIT_S, watchdog._LOOK_S = 0.05, 0.01
tick = Tick(run="live", portfolio="river", time="2025-01-01T00:00Z", known_at="2025-01-01T00:00Z")
with watchdog.Watchdog(watchdog.end_process).watching("control", tick, lambda: print("blamed", flush=True)):
    threading.Event().wait()
"""


def test_a_worker_blames_the_event_says_where_it_hangs_and_ends():
    ended = subprocess.run([sys.executable, "-c", WORKER], capture_output=True, text=True, timeout=60)
    assert (ended.returncode, ended.stdout) == (1, "blamed\n")
    assert "Control has been at one event" in ended.stderr and "in wait" in ended.stderr


@pytest.mark.parametrize(
    ("live", "name", "barks"), [(True, "ingest", True), (True, "bidding", False), (False, "ingest", False)]
)
def test_bidding_has_longer_and_a_replay_has_no_limit(monkeypatch, live, name, barks):
    class Slow(Ingest):
        def advance(self):
            barked.wait(30 if barks else 0.2)
            return []

    monkeypatch.setattr(watchdog, "_LIMIT_S", 0.02)
    monkeypatch.setattr(watchdog, "_LOOK_S", 0.01)
    Slow.name, barked = name, threading.Event()
    Guard(Slow, watchdog=watchdog.Watchdog(barked.set)).handle(run_started(portfolio(), date(2025, 1, 1), live=live))
    assert barked.is_set() == barks


def test_one_process_tells_of_a_hang_and_sets_the_event_aside_at_its_next_start(tmp_path, wall, monkeypatch):  # noqa: F811
    def hanging(self, event):
        if isinstance(event, Tick):
            monkeypatch.setattr(watchdog, "_LIMIT_S", 0)
            released.wait(60)
        accept(self, event)

    accept, released, first = Ingest.accept, threading.Event(), step_of(datetime.now(UTC)) + 2
    monkeypatch.setattr(watchdog, "_LOOK_S", 0.01)
    monkeypatch.setattr(embedded, "_WAIT_S", 0.01)
    monkeypatch.setattr(Ingest, "accept", hanging)
    case = live_case(tmp_path, first, monkeypatch)
    wall(time_of(first) - STEP)
    with rooms.room(tmp_path / "state", case) as room:
        try:
            wall(time_of(first))
            eventually(lambda: room.live.clock().phase == "failed")
            monkeypatch.setattr(watchdog, "_LIMIT_S", 600)
            assert room.live.clock().detail.startswith("Ingest has been at one event")
            assert not any(service.ok for service in room.backend.services())
            with pytest.raises(RunError, match="Ingest has been at one event"):
                room.live.bus.send([])
            shutil.copytree(tmp_path / "state", tmp_path / "killed")
        finally:
            released.set()
        eventually(lambda: room.live.clock().phase == "running")

    monkeypatch.setattr(Ingest, "accept", accept)
    with rooms.room(tmp_path / "killed", case) as room:
        [alarm] = eventually(lambda: [alarm for alarm in room.read(Alarm) if alarm.code == "set_aside"])
        assert "it hung" in alarm.message
