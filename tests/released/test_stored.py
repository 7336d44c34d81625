"""What each release stored opens whole, and its runs go on from the middle of their day."""

import hashlib
import json
import sqlite3
from contextlib import closing
from datetime import date, datetime, timedelta
from decimal import Decimal

import pytest
from fastapi.testclient import TestClient

from forebay.events import (
    EVENT_TYPES,
    Alarm,
    GateClosed,
    Position,
    RunStarted,
    Setpoint,
    Settled,
    Statement,
    Telemetry,
    decode,
    encode,
)
from forebay.steps import step_of
from forebay_api.access.roles import Grant
from forebay_history.sqlite import SqliteHistory
from forebay_wiring.services import HANDLERS, handler
from tests.console import rooms
from tests.console.rooms import answer
from tests.released.stored import PASSWORD, RELEASES, VALLEY, lacks, shown, unpack
from tests.stack.running import eventually

STOPPED = datetime.fromisoformat("2025-03-26T11:05+01:00")
ONE_O_CLOCK = datetime.fromisoformat("2025-03-26T13:00+01:00")
TODAY, TOMORROW = date(2025, 3, 26), date(2025, 3, 27)
EVENT_KINDS = {1: 28, 2: 39}
REPLAYED_TOTAL = {1: 22787.03, 2: 22233.5}
from_the_second_release = pytest.mark.parametrize("release", [release for release in RELEASES if release >= 2])


@pytest.fixture(params=RELEASES)
def release(request):
    return request.param


@pytest.fixture
def stored(release, tmp_path):
    return unpack(release, tmp_path)


def read_as_written(bodies):
    """Each stored event says, once it is read and written again, all that it said."""
    assert bodies
    assert [fault for body in bodies for fault in lacks(json.loads(body), json.loads(encode(decode(body))))] == []


def shows_the_same(room, before):
    """The words of the audit trail and of alarms may have changed, but not what happened."""
    for path in [path for path in before if path not in ("token", "routes", "audit", "alarms")]:
        reader = room.administrator if path == "amendments" else room.viewer
        # A bid's shortfalls are judged anew. The second release's own check overlooked its derating to 9 MW.
        stored = before[path] | {"shortfalls": None} if "shortfalls" in before[path] else before[path]
        now = answer(reader.get(f"{VALLEY}/{path}"))
        assert lacks(stored, now | {"shortfalls": None} if "shortfalls" in now else now) == []
    trail = [(entry["kind"], entry["by"], entry["time"]) for entry in answer(room.viewer.get(f"{VALLEY}/audit"))]
    assert {(entry["kind"], entry["by"], entry["time"]) for entry in before["audit"]} <= set(trail)
    alarms = {alarm["id"]: alarm for alarm in answer(room.viewer.get(f"{VALLEY}/alarms"))}
    for alarm in before["alarms"]:
        handling = {key: alarm[key] for key in alarm.keys() & {"id", "acknowledged_by", "shelved_by", "shelved_until"}}
        assert lacks(handling, alarms.get(alarm["id"])) == []


def goes_on_to_the_afternoon(room, release):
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
    if release >= 2:
        keeps_what_was_agreed_for_one_o_clock(room)
        has_the_brook_but_not_the_weir(room)


def keeps_what_was_agreed_for_one_o_clock(room):
    """The limit and the trade hold for their hour, the amendment from then on, and the battery keeps its reserves."""
    hours = {"start": ONE_O_CLOCK - timedelta(hours=1), "end": ONE_O_CLOCK + timedelta(hours=2)}
    eventually(lambda: len(room.read(Settled, **hours)) == 12)
    settled, setpoints = room.read(Settled, **hours), room.read(Setpoint, **hours)
    assert [step.elsewhere_revenue for step in settled] == pytest.approx([0] * 4 + [1.5 * 80 / 4] * 4 + [0] * 4)
    lower = [each.plants["lower"] for each in room.read(Telemetry, **hours)]
    assert [reading.power_mw for reading in lower[:8]] == pytest.approx([4.2] * 4 + [3.78] * 4)
    assert [reading.spill_m3s for reading in lower] == pytest.approx([0] * 4 + [7] * 4 + [0] * 4, abs=0.01)

    sold = {each.market: each for each in room.read(Position) if each.day == TODAY}
    for step in settled:
        for market in ("ida1", "ida2", "ida3", "afrr_up", "afrr_down", "mfrr_up", "mfrr_down"):
            booked_mw = step.trades[market].mw if market in step.trades else 0
            assert booked_mw == sold[market].sold_mw[step.step - sold[market].step]
    assert [each.batteries["yard"].reserve_mw["afrr_up"] for each in setpoints] == pytest.approx([2] * 12)


def has_the_brook_but_not_the_weir(room):
    """Both were added through the API. The brook runs from the case in the roster, and the weir stays retired."""
    phases = {each["name"]: each["clock"]["phase"] for each in answer(room.viewer.get("/api/v1/portfolios"))}
    assert (set(phases), phases["brook"]) == ({"valley", "brook"}, "running")
    assert {started.portfolio for started in room.backend.history.runs()} == {"valley", "brook", "weir"}


def test_an_event_of_every_kind_reads_as_it_was_written(release, stored):
    written = (stored / "events.jsonl").read_text().splitlines()
    assert len({json.loads(body)["kind"] for body in written} & set(EVENT_TYPES)) == EVENT_KINDS[release]
    with closing(sqlite3.connect(stored / "state" / "history.sqlite")) as database:
        read_as_written(written + [body for (body,) in database.execute("SELECT body FROM events")])


@from_the_second_release
def test_patches_make_the_very_checkpoints_that_they_made(stored):
    with closing(sqlite3.connect(path := stored / "state" / "history.sqlite")) as database:
        patched = {key for (key,) in database.execute("SELECT key FROM state_patches")}
    with SqliteHistory(path) as history:
        for name, digest in shown(stored, "checkpoints").items():
            assert (key := f"training/valley/{name}") in patched
            assert hashlib.sha256(history.state(key).encode()).hexdigest() == digest


@pytest.mark.parametrize("name", HANDLERS)
def test_a_checkpoint_opens_and_is_saved_again_in_todays_form(stored, name):
    with SqliteHistory(stored / "state" / "history.sqlite") as history:
        text = history.state(f"training/valley/{name}")
    service = handler(name)(text)
    assert service.run.portfolio.name == "valley"
    assert json.loads(handler(name)(service.checkpoint()).checkpoint())["version"] == len(service.upgraders) + 1


def test_a_state_folder_shows_what_it_showed_to_those_it_showed_it_to(release, stored):
    before = shown(stored, "state")
    with rooms.room(stored / "state", stored / "case", speed=0.01) as room:
        shows_the_same(room, before)
        routes = {f"{method} {path}" for path, methods in room.app.openapi()["paths"].items() for method in methods}
        assert set(before["routes"]) <= routes

        reports = TestClient(room.app, headers={"Authorization": f"Bearer {before['token']}"})
        [replay] = answer(reports.get("/api/v1/replays"))
        assert (replay["status"], replay["outcome"]["figures"]["statement_total"]) == ("done", REPLAYED_TOTAL[release])
        assert reports.get(f"/api/v1/replays/{replay['id']}/files/report.html").status_code == 200
        assert reports.post(f"{VALLEY}/outages", json={"plant": "upper"}).status_code == 403
        assert room.accounts.log_in("night-shift", PASSWORD)

        # Yesterday's books are still open: one more MW sold in one hour is paid, and is short at 30 more.
        [old] = [each for each in room.read(Statement) if each.span == "day"]
        answer(room.operator.put(f"{VALLEY}/auctions/2025-03-25/energy/trades", json={"sold_mw": [29] * 24}))
        [high] = [each for each in room.read(Statement) if each.span == "day"]
        answer(room.operator.put(f"{VALLEY}/auctions/2025-03-25/energy/trades", json={"sold_mw": [30] + [29] * 23}))
        [higher] = [each for each in room.read(Statement) if each.span == "day"]
        assert higher.total - high.total == pytest.approx(Decimal(-30), abs=Decimal("0.011"))
        assert (higher.revision, higher.lines["fcr"]) == (old.revision + 2, old.lines["fcr"])
        assert higher.metered_steps == (4 if release >= 2 else 0)


@from_the_second_release
def test_a_state_folder_keeps_its_journal_its_roles_and_its_retired_portfolio(stored):
    journal = shown(stored, "journal")
    with rooms.room(stored / "state", stored / "case", speed=0.01) as room:
        days = {"from": journal[-1]["time"][:10], "to": journal[0]["time"][:10]}
        assert lacks(journal, answer(room.administrator.get("/api/v1/audit", params=days))[-len(journal) :]) == []
        assert list(room.accounts.find("brook-trader").grants) == [Grant("trader", "brook")]

        [opening] = room.backend.history.latest("training", "weir", RunStarted)
        answer(room.administrator.post("/api/v1/portfolios", json={"case": "weir"}), 202)
        eventually(lambda: "weir" in room.backend.runs and room.backend.runs["weir"].clock().phase == "running")
        assert room.backend.runs["weir"].started == opening


def test_a_state_folder_resumes_in_the_middle_of_its_day(release, stored):
    with rooms.room(stored / "state", stored / "case", speed=10_000) as room:
        goes_on_to_the_afternoon(room, release)


def test_a_result_folder_is_still_a_history_to_calibrate_on(stored):
    done = rooms.forebay("calibrate", stored / "case", stored / "result", "--out", stored / "fitted")
    assert done.returncode == 0, done.stderr
    assert (stored / "fitted" / "portfolio.yaml").exists()
