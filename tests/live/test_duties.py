"""The sources and the bridge follow amendments, and tell of their own trouble."""

import os
from contextlib import ExitStack, closing
from datetime import UTC, datetime

import pytest
import yaml

from forebay.amendments import revise
from forebay.errors import InputError, RunError
from forebay.events import Alarm, Amended, Nature, Reading, Setpoint, Telemetry, Tick
from forebay.formats.case import load_portfolio
from forebay.portfolio import Portfolio
from forebay.portfolio.changes import differences
from forebay.steps import STEP, iso, step_of, time_of
from forebay_clock.clock import WallTime
from forebay_history.sqlite import SqliteHistory
from forebay_ingest.live import Poller
from forebay_live.duties import duty, notifications, sources
from forebay_live.duties.host import DutyHost
from forebay_live.notify import fallback
from forebay_live.runs import programme
from forebay_plant.drivers.modbus.server import serving
from tests.console import rooms
from tests.console.test_live import live_case, wall  # noqa: F401
from tests.failure.receivers import webhook
from tests.plant.maps import WatchedSite, free_port, plant_map
from tests.plant.nodes import as_nodes
from tests.stack.running import eventually
from tests.support import plant


@pytest.fixture
def first(wall, monkeypatch):  # noqa: F811
    monkeypatch.setattr(duty, "RETRY_S", 0.1)
    monkeypatch.setattr(sources, "_EVERY_S", 0.1)
    first = step_of(datetime.now(UTC)) + 2
    wall(time_of(first) - STEP)
    return first


def amend(live, spec, step):
    changes, now = differences(live.run.at(step).portfolio, spec), live.time.now()
    stamp = {**live.run.address, "time": now, "known_at": now, "action": f"{step:020}", "by": "test"}
    live.act(Amended(**stamp, changes=changes, revisions=revise(live.run, changes, step)))


def test_a_poller_that_breaks_is_an_alarm_until_it_works_again(tmp_path, first, monkeypatch):
    def stopped(room):
        return [alarm.active for alarm in room.read(Alarm, superseded=True) if alarm.code == "stopped"]

    case = live_case(tmp_path, first, monkeypatch)
    with ExitStack() as fault:
        fault.enter_context(monkeypatch.context()).setattr(Poller, "poll", lambda self, now: 1 / 0)
        with rooms.room(tmp_path / "state", case) as room:
            eventually(lambda: stopped(room) == [True])
            fault.close()
            eventually(lambda: stopped(room) == [True, False] and room.read(Reading))


def test_a_plant_added_by_amendment_is_fed_read_and_written_with_no_restart(tmp_path, first, wall, monkeypatch):  # noqa: F811
    port = free_port()
    link = {"write": True, "poll_s": 0.1}
    case = live_case(tmp_path, first, monkeypatch, scada=plant_map(port, **link))
    content = load_portfolio(case / "portfolio.yaml").model_dump(by_alias=True)
    content["plants"].append(plant("side", scada=plant_map(port, 2, **link)))
    content["sources"].append({"service": "folder", "series": "inflow.side", "files": "flow.csv"})
    larger = Portfolio.model_validate(content)

    def weather(step):
        stamp = {"run": "site", "portfolio": "river", "time": time_of(step), "known_at": time_of(step)}
        return Nature(**stamp, inflow_m3s={"upper": 33, "side": 33}, output_mw={})

    site = WatchedSite(larger, weather, WallTime().now().timestamp(), 600)
    with serving(larger, site, lambda: WallTime().now()), rooms.room(tmp_path / "state", case) as room:
        wall(time_of(first))
        eventually(lambda: site.handed)
        amend(room.live, larger, first + 1)
        eventually(lambda: "inflow.side" in {reading.series for reading in room.read(Reading)})
        assert {name for name, *_ in site.handed} == {"upper"}
        wall(time_of(first + 1))
        eventually(lambda: "side" in {name for name, *_ in site.handed})
        wall(time_of(first + 2))
        eventually(lambda: len(room.read(Telemetry)) == 2)
        assert [set(telemetry.plants) for telemetry in room.read(Telemetry)] == [{"upper"}, {"upper", "side"}]


def test_two_portfolios_cannot_write_to_one_plant_but_one_may_advise(tmp_path, first, monkeypatch):
    def case(name, write):
        (tmp_path / name).mkdir(exist_ok=True)
        folder = live_case(tmp_path / name, first, monkeypatch, scada=plant_map(port, write=write))
        file = folder / "portfolio.yaml"
        file.write_text(file.read_text().replace("name: river", f"name: {name}"))
        return folder

    port, refusal = free_port(), "'upper' at 127.0.0.1:.* is written by the run 'live' of one"
    with pytest.raises(InputError, match=refusal), rooms.room(tmp_path / "state", case("one", True), case("two", True)):
        pass
    with rooms.room(tmp_path / "state", case("one", True)) as room:
        fleet = room.app.state.room.backend.fleet
        with pytest.raises(InputError, match=refusal):
            fleet.add(case("two", True))
        assert fleet.add(case("two", False)) == "two"
        writing = {"settings": [{"path": ["plants", "upper", "scada", "write"], "value": True}]}
        eventually(lambda: room.backend.runs["two"].clock().phase == "running")
        refused = room.administrator.post("/api/v1/portfolios/two/amendments", json=writing)
        assert "is written by the run 'live' of one" in rooms.refusal(refused, 422)

        # A plant can change hands, but only from the quarter-hour in which the other run lets go of it.
        letting_go = {"settings": [writing["settings"][0] | {"value": False}], "effective_at": iso(time_of(first + 8))}
        rooms.answer(room.administrator.post("/api/v1/portfolios/one/amendments", json=letting_go), 201)
        for step, status in ((first + 7, 422), (first + 8, 201)):
            form = writing | {"effective_at": iso(time_of(step))}
            rooms.answer(room.administrator.post("/api/v1/portfolios/two/amendments", json=form), status)


def test_the_past_is_fetched_again_only_for_an_amendment_that_bears_on_the_sources(tmp_path, first, monkeypatch):
    pollers, poll = [], Poller.poll
    monkeypatch.setattr(Poller, "poll", lambda self, now: pollers.append(self) or poll(self, now))

    def pollers_after(step, **changes):
        spec = room.live.run.portfolio_at(step)
        amend(room.live, spec.model_copy(update={"plants": [spec.plants[0].model_copy(update=changes)]}), step)
        polls = len(pollers)
        eventually(lambda: len(pollers) > polls + 3)
        return len(set(pollers))

    with rooms.room(tmp_path / "state", live_case(tmp_path, first, monkeypatch)) as room:
        assert pollers_after(first - 1, flow_min_m3s=1) == 1
        assert pollers_after(first + 96, flow_min_m3s=2) == 1
        assert pollers_after(first, flow_max_m3s=90) == 2


def messages(room, code):
    return [alarm.message for alarm in room.backend.history.latest("live", "river", Alarm) if alarm.code == code]


def test_a_file_whose_name_is_not_utf8_is_an_alarm_and_holds_up_no_reading(tmp_path, first, monkeypatch):
    case = live_case(tmp_path, first, monkeypatch)
    (case / "portfolio.yaml").write_text((case / "portfolio.yaml").read_text().replace("flow.csv", "flow*.csv"))
    (foreign := tmp_path / os.fsdecode("flow-débit.csv".encode("latin-1"))).write_text("nothing of use")
    os.utime(foreign, (0, 0))
    with rooms.room(tmp_path / "state", case) as room:
        eventually(lambda: {reading.series for reading in room.read(Reading)} == {"price", "inflow.upper"})
        assert "flow-d?bit.csv" in messages(room, "source_failed")[0]


def test_an_event_that_can_never_be_sent_is_an_alarm_and_holds_up_no_other(tmp_path, first, monkeypatch):
    def spoilt(self, now):
        events = poll(self, now)
        return [event.model_copy(update={"source": "\udce9"}) for event in events[:1]] + events[1:]

    poll = Poller.poll
    monkeypatch.setattr(Poller, "poll", spoilt)
    with rooms.room(tmp_path / "state", live_case(tmp_path, first, monkeypatch)) as room:
        eventually(lambda: room.read(Reading))
        assert messages(room, "event_lost")[0].startswith("Sources has lost an event, on reading")


def test_people_are_told_once_when_history_cannot_be_read_and_once_when_it_can(tmp_path, first, monkeypatch):
    def away(*_, **__):
        raise RunError("the database is away")

    def told():
        return [(each["type"], each["message"]) for each in web.at("shift") if "alarms not sent" in each["title"]]

    for module, name in ((fallback, "_PATIENCE_S"), (fallback, "_RETRY_S"), (notifications, "_QUIET_S")):
        monkeypatch.setattr(module, name, 0.1)
    with webhook() as web:
        monkeypatch.setenv("FOREBAY_NOTIFY_CRITICAL", web.address("shift"))
        with rooms.room(tmp_path / "state", live_case(tmp_path, first, monkeypatch)) as room:
            with monkeypatch.context() as outage:
                outage.setattr(room.backend.history, "latest", away)
                eventually(told)
            eventually(lambda: told()[-1][0] == "success")
        [(_, failure), _] = told()
    assert failure.startswith("No alarm can be sent: the database is away")


def test_a_clock_that_takes_over_goes_on_despite_a_tick_from_the_future(tmp_path, first, wall, monkeypatch):  # noqa: F811
    monkeypatch.setattr(notifications, "_SILENCE_PATIENCE_S", 0)
    case, later = live_case(tmp_path, first, monkeypatch), time_of(first + 96 * 365)
    with rooms.room(tmp_path / "state", case) as room:
        wall(time_of(first))
        eventually(lambda: room.read(Setpoint))
        room.live.bus.send([[Tick(**room.live.run.address, time=later, known_at=later)]])
    wall(time_of(first + 1))
    with rooms.room(tmp_path / "state", case) as room:
        eventually(lambda: [setpoint.step for setpoint in room.read(Setpoint)] == [first, first + 1])
        assert not messages(room, "silent")


def test_services_that_a_wrong_clock_has_led_into_the_future_are_an_alarm(tmp_path, first, wall, monkeypatch):  # noqa: F811
    monkeypatch.setattr(notifications, "_SILENCE_PATIENCE_S", 0)
    case = live_case(tmp_path, first, monkeypatch)
    with rooms.room(tmp_path / "state", case) as room:
        wall(time_of(first + 4))
        eventually(lambda: room.read(Setpoint))
    wall(time_of(first))
    with rooms.room(tmp_path / "state", case) as room:
        eventually(lambda: any("a server's time is or was wrong" in each for each in messages(room, "silent")))


def test_a_start_on_the_wall_clock_names_the_files_that_it_does_not_use(tmp_path, first, monkeypatch, caplog):
    case = live_case(tmp_path, first, monkeypatch)
    with SqliteHistory(tmp_path / "history.sqlite") as history:
        programme.of_case(case, programme.Options(), history)
        assert not caplog.messages
        (case / "outages.csv").write_text(
            f"plant,start,end,unavailable_share\nupper,{iso(time_of(first))},{iso(time_of(first + 8))},1\n"
        )
        programme.of_case(case, programme.Options(), history)
    assert caplog.messages == ["river: outages.csv is not used on the wall clock: declare outages in the control room"]


def test_only_the_process_with_the_bridge_needs_the_plants_keys(tmp_path, first, monkeypatch):
    def check(service):
        with closing(DutyHost({service: duty.SoleHolder()})) as host:
            host.check(wanted, history)

    monkeypatch.delenv("FOREBAY_OPCUA_KEYS", raising=False)
    case = live_case(tmp_path, first, monkeypatch, scada=as_nodes(plant_map(free_port()), "upper", "0" * 64))
    with SqliteHistory(tmp_path / "history.sqlite") as history:
        wanted = programme.of_case(case, programme.Options(), history)
        check("clock")
        with pytest.raises(InputError, match="secure OPC UA needs keys"):
            check("bridge")


def test_a_restart_needs_no_token_for_a_source_that_an_amendment_has_removed(tmp_path, first, monkeypatch):
    monkeypatch.setattr(Poller, "poll", lambda self, now: [])
    monkeypatch.setenv("FOREBAY_NVE_TOKEN", "invented")
    monkeypatch.setenv("FOREBAY_NVE_URL", f"http://127.0.0.1:{free_port()}")
    file = live_case(tmp_path, first, monkeypatch) / "portfolio.yaml"
    content = yaml.safe_load(file.read_text())
    content["sources"].append({"service": "nve", "series": "inflow.upper", "gauge": "2.11.0"})
    file.write_text(yaml.safe_dump(content))
    with rooms.room(tmp_path / "state", file.parent) as room:
        spec = room.live.run.portfolio
        amend(room.live, spec.model_copy(update={"sources": spec.sources[:-1]}), first)
    monkeypatch.delenv("FOREBAY_NVE_TOKEN")
    with rooms.room(tmp_path / "state", file.parent) as room:
        assert {source.service for source in room.live.run.portfolio_at(first).sources} == {"folder"}
