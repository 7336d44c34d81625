"""What version 1 stored opens whole, and its runs go on from the middle of their day."""

import json
import sqlite3
from contextlib import closing
from datetime import date, datetime
from decimal import Decimal

import pytest
from fastapi.testclient import TestClient

from forebay.events import EVENT_TYPES, Alarm, GateClosed, Position, Setpoint, Statement, decode, encode
from forebay.steps import step_of
from forebay_wiring.services import HANDLERS, handler
from tests.console import rooms
from tests.console.rooms import answer
from tests.released.stored import VALLEY, lacks, shown, unpack
from tests.stack.running import eventually

STOPPED = datetime.fromisoformat("2025-03-26T11:05+01:00")
TODAY, TOMORROW = date(2025, 3, 26), date(2025, 3, 27)


@pytest.fixture
def stored(tmp_path):
    return unpack(tmp_path)


def shows_the_same(room, before):
    """The words of the audit trail and of alarms may have changed, but not what happened."""
    for path in [path for path in before if path not in ("token", "routes", "audit", "alarms")]:
        assert lacks(before[path], answer(room.viewer.get(f"{VALLEY}/{path}"))) == []
    trail = [(entry["kind"], entry["by"], entry["time"]) for entry in answer(room.viewer.get(f"{VALLEY}/audit"))]
    assert {(entry["kind"], entry["by"], entry["time"]) for entry in before["audit"]} <= set(trail)
    alarms = {alarm["id"]: alarm["acknowledged_by"] for alarm in answer(room.viewer.get(f"{VALLEY}/alarms"))}
    assert {alarm["id"]: alarm["acknowledged_by"] for alarm in before["alarms"]}.items() <= alarms.items()


def goes_on_to_the_afternoon(room):
    """The approved edit is what clears, and the outage and the manual order hold until they end."""
    eventually(lambda: room.read(Setpoint)[-1].time > datetime.fromisoformat("2025-03-26T15:00+01:00"), 240)
    [gate] = [gate for gate in room.read(GateClosed) if (gate.market, gate.day) == ("energy", TOMORROW)]
    [position] = [each for each in room.read(Position) if (each.market, each.day) == ("energy", TOMORROW)]
    assert (gate.curves[8].points[-1][1], position.sold_mw[32:36]) == (3.3, [3.3] * 4)
    orders = [setpoint.plants for setpoint in room.read(Setpoint) if setpoint.step >= step_of(STOPPED)][:17]
    assert [order["upper"].available_share for order in orders] == pytest.approx([0.1] * 16 + [1])
    assert [order["lower"].turbine_m3s for order in orders[:12]] == pytest.approx([42] * 12)
    assert not orders[12]["lower"].manual
    assert not [alarm.message for alarm in room.read(Alarm) if alarm.code in ("set_aside", "halted")]


def test_an_event_of_every_kind_reads_as_it_was_written(stored):
    written = [json.loads(line) for line in (stored / "events.jsonl").read_text().splitlines()]
    assert len({event["kind"] for event in written} & set(EVENT_TYPES)) == 28
    for event in written:
        assert lacks(event, json.loads(encode(decode(json.dumps(event))))) == []


@pytest.mark.parametrize("name", HANDLERS)
def test_a_checkpoint_opens_and_is_saved_again_in_todays_form(stored, name):
    with closing(sqlite3.connect(stored / "state" / "history.sqlite")) as database:
        [(text,)] = database.execute("SELECT value FROM state WHERE key = ?", [f"training/valley/{name}"])
    service = handler(name)(text)
    assert service.run.portfolio.name == "valley"
    assert json.loads(handler(name)(service.checkpoint()).checkpoint())["version"] == len(service.upgraders) + 1


def test_a_state_folder_shows_what_it_showed_to_those_it_showed_it_to(stored):
    before = shown(stored, "state")
    with rooms.room(stored / "state", stored / "case", speed=0.01) as room:
        shows_the_same(room, before)
        routes = {f"{method} {path}" for path, methods in room.app.openapi()["paths"].items() for method in methods}
        assert set(before["routes"]) <= routes

        reports = TestClient(room.app, headers={"Authorization": f"Bearer {before['token']}"})
        [replay] = answer(reports.get("/api/v1/replays"))
        assert (replay["status"], replay["outcome"]["figures"]["statement_total"]) == ("done", 22787.03)
        assert reports.get(f"/api/v1/replays/{replay['id']}/files/report.html").status_code == 200
        assert reports.post(f"{VALLEY}/outages", json={"plant": "upper"}).status_code == 403
        assert room.accounts.log_in("night-shift", "an invented password")

        # Yesterday's books are still open: one more MW sold in one hour is paid, and is short at 30 more.
        [old] = [each for each in room.read(Statement) if each.span == "day"]
        answer(room.operator.put(f"{VALLEY}/auctions/2025-03-25/energy/trades", json={"sold_mw": [29] * 24}))
        [high] = [each for each in room.read(Statement) if each.span == "day"]
        answer(room.operator.put(f"{VALLEY}/auctions/2025-03-25/energy/trades", json={"sold_mw": [30] + [29] * 23}))
        [higher] = [each for each in room.read(Statement) if each.span == "day"]
        assert higher.total - high.total == pytest.approx(Decimal(-30), abs=Decimal("0.011"))
        assert (higher.revision, higher.lines["fcr"]) == (old.revision + 2, old.lines["fcr"])


def test_a_state_folder_resumes_in_the_middle_of_its_day(stored):
    with rooms.room(stored / "state", stored / "case", speed=10_000) as room:
        goes_on_to_the_afternoon(room)


def test_a_result_folder_is_still_a_history_to_calibrate_on(stored):
    done = rooms.forebay("calibrate", stored / "case", stored / "result", "--out", stored / "fitted")
    assert done.returncode == 0, done.stderr
    assert (stored / "fitted" / "portfolio.yaml").exists()
