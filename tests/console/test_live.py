"""Live operation on a wall clock that the test sets."""

import os
from datetime import UTC, date, datetime, timedelta

import pytest
import yaml

from forebay.errors import InputError
from forebay.events import Alarm, Bid, GateClosed, Nature, Position, Reading, Setpoint, Settled, Telemetry, Tick
from forebay.formats.case import load_portfolio
from forebay.steps import STEP, iso, step_of, time_of
from forebay_clock.clock import WallTime
from forebay_control.service import Control
from forebay_history.sqlite import SqliteHistory
from forebay_live.rounds.feeds import EndlessDemo
from forebay_live.runs import programme
from forebay_plant.drivers.modbus.server import serving
from tests.console import rooms
from tests.console.rooms import answer, refusal
from tests.plant.maps import WatchedSite, free_port, plant_map
from tests.stack.running import eventually
from tests.support import plant


@pytest.fixture
def wall(monkeypatch):
    shown = []
    monkeypatch.setattr(WallTime, "now", lambda self: shown[-1])
    monkeypatch.setattr(programme, "_now", lambda: shown[-1])

    def set_to(moment):
        shown.append(datetime.fromisoformat(moment) if isinstance(moment, str) else moment)
        return shown[-1]

    return set_to


def test_after_downtime_positions_remain_and_a_missed_gate_is_an_alarm_not_a_bid(tmp_path, wall):
    stopped = wall("2025-06-04T00:35+02:00")
    with rooms.room(tmp_path) as room:
        positions = room.read(Position)
        cleared = {(market, day) for market in ("fcr", "energy", "ida1", "ida2") for day in (3, 4)} | {("ida3", 3)}
        assert {(p.market, p.day.day) for p in positions} == cleared
        assert room.live.started.spec.synthetic and len(room.read(Settled)) == 98
    back = wall("2025-06-04T11:20+02:00")
    with rooms.room(tmp_path) as room:
        assert room.read(Position)[: len(positions)] == positions
        tomorrow = date(2025, 6, 5)
        [gate] = [gate for gate in room.read(GateClosed) if gate.day == tomorrow]
        assert (gate.market, gate.curves, gate.submitted_at) == ("fcr", [], None)
        [draft] = [bid for bid in room.read(Bid, superseded=True) if bid.day == tomorrow]
        assert (draft.market, draft.status, draft.known_at) == ("energy", "draft", back)
        assert ("missed_gate", "fcr") in {(a.code, a.about) for a in room.read(Alarm) if a.active}
        assert [s.step for s in room.read(Setpoint) if s.time > stopped] == [step_of(back)]
        assert [s.step for s in room.read(Settled)] == list(range(step_of(stopped) - 98, step_of(back)))


def test_the_demo_never_runs_out(tmp_path, wall):
    now = wall("2025-06-04T12:00Z")
    with SqliteHistory(tmp_path / "history.sqlite") as history:
        rounds = programme.demo(programme.Options(), history).rounds
    assert isinstance(rounds, EndlessDemo)
    for days in (0, 29, 400):
        events = rounds(step_of(now + timedelta(days=days)))
        assert len([event for event in events if isinstance(event, Reading)]) >= 5


def test_a_failing_service_raises_an_alarm_while_the_run_goes_on_and_it_recovers_by_itself(state, case, monkeypatch):
    with rooms.room(state, case, speed=1000) as room:
        with monkeypatch.context() as broken:
            broken.setattr(Control, "_round", lambda self, step: 1 / 0)
            alarm = eventually(lambda: [alarm for alarm in room.read(Alarm) if alarm.code == "set_aside"])[0]
            assert (alarm.service, "ZeroDivisionError" in alarm.message) == ("control", True)
            assert room.live.clock().phase == "running"
            done = len(room.read(Setpoint))
        eventually(lambda: len(room.read(Setpoint)) >= done + 2)


def test_without_auto_submit_an_unapproved_bid_misses_its_gate(tmp_path):
    case = rooms.write_case(tmp_path / "case", auto_submit=False)
    with rooms.room(tmp_path / "state", case, speed=10_000, start=rooms.BEFORE_THE_GATE) as room:
        eventually(lambda: len(room.read(GateClosed)) == 4)
        assert [(g.market, g.day) for g in room.read(GateClosed) if not g.curves] == [("energy", rooms.TOMORROW)]
        assert answer(room.viewer.get(rooms.ENERGY))["status"] == "missed"
        assert "no bid" in refusal(room.viewer.get(f"{rooms.ENERGY}/bid.csv"), 404)


def test_a_changed_start_does_not_resume_the_run(state, case):
    with (
        pytest.raises(InputError, match="another start"),
        rooms.room(state, case, start=datetime(2025, 3, 26, tzinfo=UTC)),
    ):
        pass


def test_two_servers_cannot_share_a_state_folder(room, state, case):
    with pytest.raises(InputError, match="another server is using it"), rooms.room(state, case):
        pass


def live_case(folder, first, monkeypatch, **changes):
    """One plant, whose price and inflow are in a watched folder."""
    files = {"price": "price.csv", "inflow.upper": "flow.csv"}
    for name, value, steps in (("price.csv", 80, range(-960, 192)), ("flow.csv", 33, range(-960, -2))):
        (folder / name).write_text("time,value\n" + "".join(f"{iso(time_of(first + k))},{value}\n" for k in steps))
        os.utime(folder / name, (time_of(first - 4).timestamp(),) * 2)
    monkeypatch.setenv("FOREBAY_WATCHED_FOLDER", str(folder))
    sources = [{"service": "folder", "series": series, "files": name} for series, name in files.items()]
    spec = {"name": "river", "timezone": "UTC", "plants": [plant(**changes)], "sources": sources}
    (folder / "case").mkdir(exist_ok=True)
    (folder / "case/portfolio.yaml").write_text(yaml.safe_dump(spec))
    return folder / "case"


def test_a_portfolio_runs_on_its_live_sources_with_the_trades_that_the_operator_enters(tmp_path, wall, monkeypatch):
    first = step_of(datetime.now(UTC)) + 2
    case = live_case(tmp_path, first, monkeypatch)
    wall(time_of(first) - STEP)
    with rooms.room(tmp_path / "state", case) as room:
        assert not room.live.clock().training
        eventually(lambda: {reading.series for reading in room.read(Reading)} == {"price", "inflow.upper"})
        wall(time_of(first))
        eventually(lambda: room.read(Setpoint))
        url = f"/api/v1/portfolios/river/auctions/{time_of(first).date()}/energy/trades"
        answer(room.operator.put(url, json={"sold_mw": [3] * 24}))
        wall(time_of(first + 1))
        [settled] = eventually(lambda: room.read(Settled))
        assert (settled.price, settled.sold_mw, room.read(Tick)[0].step) == (80, 3, first + 1)
        [reading] = room.read(Telemetry)[0].plants.values()
        assert reading.level_m == pytest.approx(101 + (33 - reading.turbine_m3s) * 900 / 1_800_000)


def test_real_plants_are_only_advised_until_a_restart_with_writing_enabled(tmp_path, wall, monkeypatch):
    first, port = step_of(datetime.now(UTC)) + 2, free_port()

    def case(write):
        return live_case(tmp_path, first, monkeypatch, scada=plant_map(port, write=write, poll_s=0.1))

    def weather(step):
        stamp = {"run": "site", "portfolio": "river", "time": time_of(step), "known_at": time_of(step)}
        return Nature(**stamp, inflow_m3s={"upper": 33}, output_mw={})

    spec = load_portfolio(case(write=True) / "portfolio.yaml")
    site = WatchedSite(spec, weather, wall(time_of(first) - STEP).timestamp(), 600)
    with serving(spec, site, lambda: WallTime().now()):
        with rooms.room(tmp_path / "state", case(write=False)) as room:
            described = answer(room.viewer.get("/api/v1/portfolios/river"))
            assert (described["advisory"], described["plants"][0]["scada"]) == (["upper"], None)
            wall(time_of(first))
            [setpoint] = eventually(lambda: room.read(Setpoint))
        assert site.handed == []
        with rooms.room(tmp_path / "state", case(write=True)) as room:
            eventually(lambda: site.handed)
            assert site.handed[0][1]["expires_at"] == setpoint.expires_at.timestamp()
