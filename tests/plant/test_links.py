"""One suite for every driver, over real sockets: what the bridge counts on, whatever the protocol."""

from contextlib import ExitStack, closing
from datetime import date, timedelta
from types import SimpleNamespace

import pytest
from pytest import approx

from forebay.events import Alarm, PlantOrder, Setpoint, Telemetry
from forebay.events.lookback import Samples
from forebay.steps import STEP
from forebay_plant.drivers import LinkError, connect, serving
from forebay_plant.field.bridge import Bridge
from tests.plant.maps import Cable, WatchedSite, farm_map, free_port, moved, plant_map
from tests.plant.nodes import as_nodes, opcua_keys
from tests.plant.rivers import nature
from tests.support import plant, portfolio, run_started


@pytest.fixture(scope="module", params=["modbus", "opcua"])
def works(request, tmp_path_factory):
    """A server that lasts, as one for OPC UA is slow to start, and a cable to it. Each test gives it new plants."""
    works, port = SimpleNamespace(protocol=request.param, line="whole"), free_port()
    with ExitStack() as stack:
        cable = Cable(port, lambda: works.line)
        stack.callback(cable.close)
        maps = [plant_map(cable.port, more=["energy_mwh"], write=True), farm_map(cable.port, write=True)]
        if works.protocol == "opcua":
            pinned = stack.enter_context(opcua_keys(tmp_path_factory.mktemp("keys")))
            maps = [as_nodes(scada, name, pinned) for scada, name in zip(maps, ("Upper", "Wind"), strict=True)]
        farms = [{"name": "wind", "capacity_mw": 20, "scada": maps[1]}]
        works.spec = portfolio(plant(scada=maps[0]), renewables=farms)
        works.started = run_started(works.spec, date(2024, 6, 4), live=True, plant="modbus")
        present = SimpleNamespace(readings=lambda *a: works.site.readings(*a), latch=lambda *a: works.site.latch(*a))
        stack.enter_context(serving(moved(works.spec, port), present, lambda: works.now))
        yield works


@pytest.fixture
def site(works):
    works.line, works.now = "whole", works.started.operation_start
    weather = {"inflow": {"upper": 50}, "output": {"wind": 12}}
    works.site = WatchedSite(works.spec, lambda step: nature(step, **weather), works.now.timestamp())
    return works.site


@pytest.fixture
def link(works, site):
    with closing(connect(works.spec.plants[0].scada)) as link:
        yield link


def changed_map(works, group, signal, **changes):
    scada = works.spec.plants[0].scada
    content = scada.model_dump()
    content[group][signal] |= changes
    return type(scada).model_validate(content | {"timeout_s": 1})


def bridged(works, minutes, flow=60, each_poll=lambda minute: None):
    start, events = works.now, []
    with closing(Bridge(works.started, lambda: works.now, samples=True)) as bridge:
        for time in (start + k * STEP for k in range(minutes // 15)):
            address = {"run": "test", "portfolio": "test", "time": time, "known_at": time, "expires_at": time + STEP}
            orders = {"plants": {"upper": PlantOrder(turbine_m3s=flow)}, "renewable_limit_mw": {"wind": 5}}
            bridge.accept(Setpoint(**address, **orders))
        events += bridge.poll()
        for half_minutes in range(2 * minutes + 1):
            works.now = start + timedelta(seconds=30 * half_minutes)
            each_poll(half_minutes / 2)
            events += bridge.poll()
    return lambda kind: [event for event in events if isinstance(event, kind)]


def test_readings_come_scaled(link):
    assert link.read() == approx({"level_m": 101, "turbine_m3s": 50, "power_mw": 5, "energy_mwh": 0})
    assert link.flagged == {}


def test_an_order_is_rounded_down_and_taken_on_its_heartbeat(link, site):
    link.write("turbine_m3s", 70.129)
    assert site.handed == []
    link.write("heartbeat", 30_000)
    assert [(name, values["turbine_m3s"]) for name, values, _ in site.handed] == [("upper", approx(70.12))]


def test_nothing_is_written_without_leave(works, site):
    with closing(connect(works.spec.plants[0].scada, lambda: False)) as link:
        with pytest.raises(LinkError, match="has lapsed"):
            link.write("heartbeat", 30_001)
        assert link.read() and site.handed == []


@pytest.mark.parametrize(("group", "signal"), [("readings", "level_m"), ("orders", "turbine_m3s")])
def test_a_wrong_map_is_refused_by_name(works, site, group, signal):
    wrong = {"address": 500} if works.protocol == "modbus" else {"node": "ns=2;s=Nothing.500"}
    with closing(connect(changed_map(works, group, signal, **wrong))) as link, pytest.raises(LinkError) as refusal:
        link.read()
        link.write("turbine_m3s", 1)
    assert "refused" in str(refusal.value) and "500" in str(refusal.value)


@pytest.mark.parametrize(("fault", "cause"), [("cut", "closed the connection"), ("silent", "no valid answer in 1 s")])
def test_a_lost_link_names_its_cause_and_comes_back_without_the_lost_order(works, site, fault, cause):
    with closing(connect(changed_map(works, "readings", "level_m"))) as link:
        link.read()
        works.line = fault
        with pytest.raises(LinkError, match=cause):
            link.write("heartbeat", 30_002)
        works.line = "whole"
        assert link.read()["level_m"] == approx(101) and site.handed == []


def test_a_controller_that_is_not_there_cannot_be_reached(works):
    scada = works.spec.plants[0].scada.model_copy(update={"port": free_port()})
    with closing(connect(scada)) as link, pytest.raises(LinkError, match="cannot be reached: Connection refused"):
        link.read()


def test_the_bridge_clamps_writes_meters_and_samples(works, site):
    found = bridged(works, 15, flow=5000)
    [telemetry] = found(Telemetry)
    assert (telemetry.plants["upper"].turbine_m3s, telemetry.renewable_mw["wind"]) == approx((100, 5))
    assert [alarm.code for alarm in found(Alarm)] == ["setpoint_clamped"]
    levels = [level for samples in found(Samples) for level in samples.values["upper"]["level_m"]]
    assert len(levels) == 30 and levels == sorted(levels, reverse=True) and levels[-1] < levels[0] == 101


def test_a_broken_sensor_is_never_believed(works, site):
    site.false["upper"] = {"power_mw": float("nan")}
    found = bridged(works, 15)
    assert found(Telemetry)[0].plants["upper"].quality == "impossible"
    assert [alarm.code for alarm in found(Alarm)] == ["reading_impossible"]


@pytest.mark.parametrize(
    ("minutes", "false_mwh"), [((14.5, 15), 0), ((15, 15), 3), ((30, 30), 4), ((0, 16), 0), ((25, 30), 2.5)]
)
def test_a_false_energy_counter_beside_a_gap_changes_no_power(works, site, minutes, false_mwh):
    def meddle(minute):
        site.false["upper"] = {"energy_mwh": false_mwh} if minutes[0] <= minute <= minutes[1] else {}
        if 17 <= minute < 25:
            site.false["upper"]["power_mw"] = float("nan")

    powers = [telemetry.plants["upper"].power_mw for telemetry in bridged(works, 45, 60, meddle)(Telemetry)]
    assert len(powers) >= 3 and powers == approx([6] * len(powers), abs=0.01)
