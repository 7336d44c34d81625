import socket
import time
from datetime import timedelta

import pytest
from pytest import approx

from forebay.errors import InputError
from forebay.events import Alarm, PlantOrder, Reading, Telemetry
from forebay.portfolio import Plant
from forebay.portfolio.scada import Scada
from forebay_plant.drivers.modbus.link import Link, LinkError
from forebay_plant.field.background import hosted
from forebay_plant.field.bridge import Bridge
from forebay_plant.field.orders import OperatingPoint, clamp
from tests.plant.maps import plant_map
from tests.services.harness import DAY
from tests.support import plant, portfolio, run_started

PUMP = {"pump": {"flow_max_m3s": 80, "power_max_mw": 10}}
UNITS = {"units": {"count": 4, "flow_min_m3s": 15}}


def test_by_default_it_reads_and_writes_nothing(rig):
    r = rig()
    r.order(0, 80)
    r.run(15)
    assert r.site.handed == [] and r.alarms == []
    assert (r.readings[0].turbine_m3s, r.readings[0].quality) == (approx(50), "good")


def test_writing_is_enabled_plant_by_plant(rig):
    r = rig(farm={"write": True})
    r.order(0, 80, limits={"wind": 5})
    r.run(15)
    r.order(1, 80)
    r.run(15)
    assert [(t.plants["upper"].turbine_m3s, t.renewable_mw["wind"]) for t in r.of(Telemetry)] == [(50, 5), (50, 12)]
    assert [(reading.step - r.first, reading.values) for reading in r.of(Reading)] == [(1, [12])]


def test_expired_older_early_and_foreign_set_points_are_not_written(rig):
    r = rig(write=True)
    r.order(-1, 11)
    r.order(1, 44)
    r.order(0, 99, revision=5, run="a-replay")
    r.run(1)
    assert r.flows == []
    r.order(0, 33, revision=2)
    r.run(1)
    r.order(0, 22, revision=1)
    r.run(14)
    assert r.flows == [33, 44]


def test_a_clock_that_is_set_back_revives_no_order(rig):
    r = rig(write=True)
    r.order(0, 80)
    r.run(16)
    handed, r.now = len(r.site.handed), r.now - timedelta(minutes=10)
    r.run(1)
    assert len(r.site.handed) == handed and len(r.of(Telemetry)) == 1


def test_an_order_that_could_expire_on_its_way_is_not_written(rig):
    r = rig(write=True)
    setpoint = r.setpoint(0, 80)
    times = iter([r.now, r.now])
    bridge = Bridge(r.started, lambda: next(times, setpoint.expires_at - timedelta(seconds=1)))
    bridge.accept(setpoint)
    bridge.poll()
    bridge.close()
    assert r.site.handed == []


def test_an_unanswered_write_resets_the_connection_so_that_it_cannot_arrive_later():
    with socket.create_server(("127.0.0.1", 0)) as mute:
        link = Link(Scada(**plant_map(mute.getsockname()[1], timeout_s=0.1)))
        with pytest.raises(LinkError, match=r"no valid answer in 0\.1 s to writing turbine_m3s"):
            link.write("turbine_m3s", 80)
        with mute.accept()[0] as connection, pytest.raises(ConnectionResetError):
            while connection.recv(100):
                pass


def test_the_heartbeat_stops_with_the_set_points_and_the_watchdog_takes_over(rig):
    r = rig(write=True)
    r.order(0, 80)
    r.run(45)
    assert len(r.site.handed) == 31
    assert [reading.turbine_m3s for reading in r.readings] == approx([80, 59, 50])
    r.order(3, 60)
    r.run()
    assert r.alarms == [("local_control", True), ("local_control", False)]


def test_an_order_beyond_the_limits_is_clamped_under_an_alarm(rig):
    r = rig({"flow_max_m3s": 87.659}, write=True)
    r.order(0, 5000)
    r.run(2)
    assert r.flows == [87.65] and "turbine_m3s from 5000 to 87.66" in r.of(Alarm)[0].message
    r.order(0, 60, revision=1)
    r.run()
    assert r.alarms == [("setpoint_clamped", True), ("setpoint_clamped", False)]


def test_the_ramp_counts_from_the_flow_at_the_start_of_the_step_unless_an_outage_begins(rig):
    r = rig({"ramp_m3s_per_hour": 40}, write=True)
    for k, (flow, share) in enumerate([(100, 1), (100, 1), (0, 1), (0, 0.9)]):
        r.order(k, flow, available_share=share)
    r.run(50)
    assert r.flows == [60, 70, 60, 0]


@pytest.mark.parametrize(
    ("changes", "order", "standing", "expected"),
    [
        ({}, {"turbine_m3s": -5, "pump_m3s": 9, "fcr_mw": 1}, {}, (0, 0, 0, 0)),
        ({"fcr_max_mw": 2}, {"turbine_m3s": 90, "fcr_mw": 7, "available_share": 0.4}, {}, (40, 0, 2, 0)),
        (PUMP, {"turbine_m3s": 0, "pump_m3s": 500}, {}, (0, 80, 0, 0)),
        (PUMP, {"turbine_m3s": 10, "pump_m3s": 50}, {}, (10, 0, 0, 0)),
        (UNITS, {"turbine_m3s": 10}, {}, (0, 0, 0, 0)),
        (UNITS, {"turbine_m3s": 27}, {}, (25, 0, 0, 1)),
        (UNITS, {"turbine_m3s": 50, "units_on": 9}, {}, (50, 0, 0, 3)),
        (UNITS, {"turbine_m3s": 50, "available_share": 0}, {}, (0, 0, 0, 0)),
        ({"head": {"nominal_m": 9, "tailwater_m": 90}}, {"turbine_m3s": 100}, {"head_m": 2.25}, (50, 0, 0, 0)),
        ({"ramp_m3s_per_hour": 40}, {"turbine_m3s": 0}, {"level_m": 101, "ramp_from_m3s": 80}, (70, 0, 0, 0)),
        ({"ramp_m3s_per_hour": 40}, {"turbine_m3s": 0}, {"level_m": 100.01, "ramp_from_m3s": 80}, (0, 0, 0, 0)),
    ],
)
def test_each_limit_is_clamped(changes, order, standing, expected):
    values = clamp(Plant(**plant(**changes)), PlantOrder(**order), OperatingPoint(**{"head_m": 0} | standing))
    assert tuple(values.values()) == approx(expected)


def test_a_controller_that_refuses_the_order_gets_no_heartbeat_and_raises_an_alarm(rig):
    r = rig(write=True)
    content = r.started.model_dump()
    content["spec"]["plants"][0]["scada"]["orders"]["turbine_m3s"]["address"] = 500
    r.started = type(r.started).model_validate(content)
    r.start()
    r.order(0, 80)
    r.run(15)
    assert r.site.handed == [] and r.readings[0].quality == "good"
    assert "refused writing turbine_m3s to register 500: illegal address" in r.of(Alarm)[0].message


@pytest.mark.parametrize(
    ("settings", "cause"),
    [({"plant": "modbus"}, "not live"), ({"live": True}, "not live"), ({"live": True, "plant": "modbus"}, "'upper'")],
)
def test_only_live_operation_with_every_map_can_be_bridged(settings, cause):
    started = run_started(portfolio(), DAY, **settings)
    with pytest.raises(InputError, match=cause):
        Bridge(started, lambda: started.time)


def test_a_training_on_recorded_days_may_not_write_beyond_this_machine():
    spec = portfolio(plant(scada=plant_map(502, write=True) | {"host": "plc.invalid"}))
    started = run_started(spec, DAY, DAY, live=True, plant="modbus")
    with pytest.raises(InputError, match="a training must not write to 'upper'"):
        Bridge(started, lambda: started.time)


def test_a_hosted_bridge_goes_on_polling_and_loses_nothing_while_publishing_fails(rig):
    r, published, failures = rig(write=True), [], [OSError("no broker")]

    def publish(events):
        if failures:
            raise failures.pop()
        published.extend(event for event in events if isinstance(event, Telemetry))

    def wait_for(condition):
        deadline = time.monotonic() + 20
        while not condition():
            assert time.monotonic() < deadline
            time.sleep(0.01)

    with hosted(r.bridge, publish, speed=200):
        for k in range(3):
            r.order(k, 60 + k)
            wait_for(lambda k=k: 60 + k in r.flows)
            r.now += timedelta(minutes=15)
        wait_for(lambda: len(published) == 3)
    assert [telemetry.step - r.first for telemetry in published] == [0, 1, 2] and not failures
