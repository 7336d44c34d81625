import math
from datetime import timedelta

import pytest
from pytest import approx

from forebay.events import Alarm, Reading, Telemetry
from forebay.steps import time_of
from forebay_history.sqlite import SqliteHistory


def qualities(r):
    return [reading.quality for reading in r.readings]


def test_polls_are_integrated_over_time_and_the_level_is_the_last_one(rig):
    r = rig(write=True, word_order="little")
    r.order(0, 20)
    r.run(5)
    r.order(0, 80, revision=1)
    r.run(10)
    (telemetry,) = r.of(Telemetry)
    reading = telemetry.plants["upper"]
    assert (reading.turbine_m3s, reading.power_mw) == approx((60, 6))
    assert reading.level_m == approx(101 - 10 * 900 / 1.8e6, abs=1e-3)
    assert (telemetry.known_at, telemetry.estimated) == (time_of(r.first + 1), False)


def test_reserve_its_activation_and_unit_starts_are_metered(rig):
    changes = {"fcr_max_mw": 2, "units": {"count": 4, "flow_min_m3s": 5}}
    signals = {"more": ["fcr_mw", "frequency_hz", "units_on"], "orders": ["fcr_mw", "units_on"]}
    r = rig(changes, frequency_hz=[49.9], write=True, **signals)
    r.order(0, 60, fcr_mw=2, units_on=4)
    r.run(15)
    (reading,) = r.readings
    assert (reading.fcr_mw, reading.activation_mw, reading.power_mw) == approx((2, 1, 7))
    assert (reading.units_on, reading.starts) == (4, 2)


def test_pumping_is_negative_power(rig):
    r = rig({"pump": {"flow_max_m3s": 80, "power_max_mw": 10}}, more=["pump_m3s"], orders=["pump_m3s"], write=True)
    r.order(0, 0, pump_m3s=40)
    r.run(15)
    assert (r.readings[0].pump_m3s, r.readings[0].power_mw, r.readings[0].quality) == (40, -5, "good")


def test_inflow_and_available_output_are_passed_on_even_before_operation_starts(rig):
    r = rig(farm={"more": ["available_mw"]}, more=["inflow_m3s"])
    r.now -= timedelta(minutes=15)
    r.start()
    r.run(15)
    assert [(e.series, e.step, e.values) for e in r.events] == [
        ("inflow.upper", r.first - 1, [50]),
        ("output.wind", r.first - 1, [12]),
    ]


@pytest.mark.parametrize("fault", ["cut", "silent"])
def test_a_lost_link_raises_an_alarm_is_estimated_and_comes_back(rig, fault):
    r = rig(write=True, timeout_s=0.5 if fault == "silent" else 2, more=["inflow_m3s"])
    for k in range(4):
        r.order(k, 60 + k)
    r.run(20)
    r.line = fault
    for _ in range(2):
        r.now += timedelta(minutes=14)
        r.events += r.bridge.poll()
    r.line = "whole"
    r.run(27)
    assert qualities(r) == ["good", "stale", "stale", "estimated", "good"]
    assert [t.estimated for t in r.of(Telemetry)] == [False, True, True, True, False]
    assert r.readings[2].turbine_m3s == approx(61)
    assert [reading.step - r.first for reading in r.of(Reading)] == [0, 4]
    assert r.flows == [60, 61, 63] and r.alarms[:2] == [("link_lost", True), ("link_lost", False)]


def test_one_lost_poll_or_one_spike_is_bridged(rig):
    r = rig()
    r.run(5)
    r.line = "cut"
    r.run(0.5)
    r.line, r.site.false = "whole", {}
    r.run(5)
    r.site.false = {"upper": {"power_mw": 1e6}}
    r.run(0.5)
    r.site.false = {}
    r.run(4)
    assert (r.readings[0].power_mw, qualities(r), r.alarms) == (5, ["good"], [])


@pytest.mark.parametrize(
    "false",
    [{"level_m": 0}, {"power_mw": math.nan}, {"power_mw": -math.inf}, {"power_mw": 16}, {"turbine_m3s": 655.35}],
)
def test_impossible_readings_are_flagged_and_never_used(rig, false):
    r = rig()
    r.run(5)
    r.site.false = {"upper": false}
    r.run(10)
    (reading,), (alarm,) = r.readings, r.of(Alarm)
    assert (reading.quality, reading.level_m, reading.turbine_m3s, reading.power_mw) == ("impossible", 101, 50, 5)
    assert (alarm.code, alarm.severity) == ("reading_impossible", "critical") and next(iter(false)) in alarm.message


def test_a_flood_above_the_top_level_is_believed(rig):
    r = rig(more=["spill_m3s"])
    r.site.false = {"upper": {"level_m": 104, "spill_m3s": 4000}}
    r.run(15)
    assert (r.readings[0].level_m, r.readings[0].spill_m3s, qualities(r)) == (104, 4000, ["good"])


def test_a_broken_inflow_gauge_warns_but_does_not_blind_control(rig):
    r = rig(more=["inflow_m3s"])
    r.site.false = {"upper": {"inflow_m3s": -9999}}
    r.run(15)
    assert (qualities(r), r.of(Reading), r.of(Alarm)[0].severity) == (["good"], [], "warning")


def test_a_controller_whose_life_counter_stops_is_frozen(rig):
    r = rig(more=["life_counter"], frozen_s=300)
    r.run(20)
    r.site.false = {"upper": {"life_counter": 7}}
    r.run(10)
    assert (qualities(r), r.alarms) == (["good", "frozen"], [("reading_frozen", True)])


@pytest.mark.parametrize(("power_mw", "quality"), [(5, "frozen"), (0, "good")])
def test_without_a_life_counter_only_a_running_plant_can_be_frozen(rig, power_mw, quality):
    r = rig(frozen_s=1200)
    r.site.false = {"upper": {"power_mw": power_mw}}
    r.run(30)
    assert qualities(r) == ["good", quality]


def test_one_stuck_sensor_is_frozen_where_its_register_says_how_long_is_too_long(rig):
    r = rig(more=["life_counter"])
    content = r.started.model_dump()
    content["spec"]["plants"][0]["scada"]["readings"]["level_m"]["frozen_s"] = 600
    r.started = type(r.started).model_validate(content)
    r.start()
    r.run(15)
    assert qualities(r) == ["frozen"] and r.of(Alarm)[0].message == "Frozen readings from upper: level_m = 101"


def hour_with_a_gap(r, false=None):
    for k in range(5):
        r.order(k, 90)
    r.run(20)
    r.line = "cut"
    r.run(30)
    r.line, r.site.false = "whole", {"upper": false or {}}
    r.run(10)


def test_an_energy_counter_corrects_the_estimates_after_a_gap(rig):
    r = rig(write=True, more=["energy_mwh"])
    hour_with_a_gap(r)
    assert [(t.step - r.first, t.revision) for t in r.of(Telemetry)] == [(0, 0), (1, 0), (2, 0), (1, 1), (2, 1), (3, 0)]
    newest = {t.step: t for t in r.of(Telemetry)}
    metered_mwh = sum(t.plants["upper"].power_mw for t in newest.values()) / 4
    assert metered_mwh == approx(9 * 35 / 60 + 5 * 25 / 60, abs=1e-4)
    assert [t.estimated for t in newest.values()] == [False, True, True, True]


def test_a_counter_that_was_reset_corrects_nothing(rig):
    r = rig(write=True, more=["energy_mwh"])
    hour_with_a_gap(r, {"energy_mwh": 0.0})
    assert [t.revision for t in r.of(Telemetry)] == [0] * 4


def test_after_a_restart_it_fills_the_gap_takes_up_the_order_and_clears_its_alarms(rig, tmp_path):
    r = rig(write=True)
    r.order(0, 70)
    r.run(10)
    r.line = "cut"
    r.run(6)
    with SqliteHistory(tmp_path / "history.sqlite") as history:
        history.write([*r.events, r.setpoint(4, 30)])
        r.line, r.now = "whole", time_of(r.first + 4)
        r.start(history)
    r.run(15)
    assert [t.step - r.first for t in r.of(Telemetry)] == [0, 1, 2, 3, 4]
    assert [(x.quality, x.turbine_m3s) for x in r.readings] == [*[("stale", approx(70))] * 4, ("good", approx(30))]
    assert r.alarms == [("link_lost", True), ("link_lost", False)]
