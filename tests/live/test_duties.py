"""The sources and the bridge follow amendments, and tell of their own trouble."""

from contextlib import ExitStack
from datetime import UTC, datetime

import pytest

from forebay.amending import revise
from forebay.errors import InputError
from forebay.events import Alarm, Amended, Nature, Reading, Telemetry
from forebay.formats.case import load_portfolio
from forebay.portfolio import Portfolio
from forebay.portfolio.changes import differences
from forebay.steps import STEP, step_of, time_of
from forebay_clock.clock import WallTime
from forebay_ingest.live import Poller
from forebay_live import duty, polling
from forebay_plant.drivers.modbus.server import serving
from tests.console import rooms
from tests.console.test_live import live_case, wall  # noqa: F401
from tests.plant.maps import WatchedSite, free_port, plant_map
from tests.stack.running import eventually
from tests.support import plant


@pytest.fixture
def first(wall, monkeypatch):  # noqa: F811
    monkeypatch.setattr(duty, "RETRY_S", 0.1)
    monkeypatch.setattr(polling, "_EVERY_S", 0.1)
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
