"""A sensor that sticks, jumps or drifts is found, stood in for and trusted again. A sound one is left alone."""

import random
from functools import cache

import numpy as np
import pytest

from forebay.estimation.estimator import Estimator
from forebay.estimation.sensors.trust import SensorTrust
from forebay.portfolio.corrections import Correction
from tests.estimation.watched_river import flood, two_plants, watched
from tests.river import sensor_fault

UNGAUGED = {"gauges": {"inflow.upper": {"missing": True}, "inflow.lower": {"missing": True}}}
WRONG = {
    "plants": {"upper": {"surface_m2": 1.3e6, "delay_minutes": 80, "power_max_mw": 9.4}},
    "gauges": {"inflow.upper": {"scale": 1.15}, "inflow.lower": {"missing": True}},
}
NOISY = {"level_noise_m": 0.005, "noise": 0.005}
HEAD = {"nominal_m": 12, "tailwater_m": 89, "efficiency": [[0, 0.6], [0.7, 0.92], [1, 0.88]]}
RIVERS = {
    "exact": {},
    "noisy": NOISY,
    "wrong": WRONG,
    "advised": {"orders": "unknown", **UNGAUGED},
    "with a head": {"spec": two_plants(head=HEAD, power_max_mw=11)},
}


def spans(seen):
    return [
        (s.plant, s.sensor, seen.hour(s.start), s.end and seen.hour(s.end)) for s in seen.estimator.sensors.suspicions
    ]


@pytest.mark.parametrize(
    ("river", "sensor", "fault", "amount", "within_hours"),
    [
        *((river, "level", "stuck", None, 3) for river in RIVERS),
        *((river, "flow", "scale", 0.75, 1) for river in RIVERS),
        ("exact", "level", "stuck", 0, 1),
        ("noisy", "level", "offset", 0.3, 1),
        ("with a head", "level", "offset", -0.9, 1),
        ("exact", "level", "scale", 1.3, 1),
        ("wrong", "level", "drift", 0.02, 3),
        ("noisy", "level", "drift", -0.02, 6),
        ("wrong", "flow", "stuck", None, 5),
        ("advised", "flow", "drift", 1, 2),
        ("noisy", "power", "stuck", None, 5),
        ("advised", "power", "scale", 1.3, 1),
        ("exact", "power", "drift", -0.2, 5),
    ],
)
def test_a_faulty_sensor_is_the_only_one_named_and_is_trusted_again(river, sensor, fault, amount, within_hours):
    seen = watched(sensor_fault("upper", sensor, fault, 24, 34, amount), hours=38, **RIVERS[river])
    assert list(seen.raised) == [("upper", sensor)]
    assert 24 < seen.raised["upper", sensor] <= 24 + within_hours
    assert [end for *_, end in spans(seen)] == [34]


@pytest.mark.parametrize(
    ("sensor", "fault", "amount"), [("level", "stuck", None), ("flow", "scale", 0.7), ("power", "scale", 1.4)]
)
def test_a_sensor_that_is_wrong_from_the_first_reading_is_found(sensor, fault, amount):
    seen = watched(sensor_fault("upper", sensor, fault, 0, 99, amount), hours=12)
    assert spans(seen) == [("upper", sensor, 0, None)] and not seen.estimator.corrections


@pytest.mark.parametrize(
    "river",
    [
        {"orders": 0, **UNGAUGED, "inflow": flood},
        {"orders": 100, **UNGAUGED, "tick_m": 0.05, "inflow": flood},
        {"orders": "none", **UNGAUGED, "inflow": flood},
        {"orders": "none", **UNGAUGED, "tick_m": 0.05, "inflow": flood},
        {"spec": two_plants(surface_m2=3e8), "tick_m": 0.01},
        {"tick_m": 0.1},
        {**WRONG, **NOISY, "inflow": flood},
        {"gauges": {"inflow.upper": {"scale": 0.6}}, "inflow": lambda hours: 30 + 40 * (hours > 30)},
    ],
    ids=[
        *("a full pond spills", "a pond runs empty", "local control", "local control and a coarse sensor"),
        *("a large lake", "a coarse sensor", "a wrong and noisy river in flood", "a wrong gauge and a sudden rise"),
    ],
)
def test_sound_sensors_raise_no_alarm(river):
    assert not watched(**river).raised


@pytest.mark.parametrize("river", ["exact", "noisy", "wrong"])
def test_the_pond_is_run_from_its_own_estimate_with_a_growing_doubt(river):
    seen = watched(sensor_fault("upper", "level", "stuck", 24, 44), **RIVERS[river])
    blind = slice(4 * 28, 4 * 44)
    assert np.abs(seen.off_m[blind]).max() < 0.03
    assert (np.diff(seen.doubt_m3[blind]) > 0).all() and seen.doubt_m3[4 * 23] == seen.doubt_m3[-1] == 0


def test_an_overflow_corrects_an_estimate_that_missed_a_flood():
    seen = watched(sensor_fault("upper", "level", "stuck", 12, 99), inflow=flood, hours=36, **UNGAUGED)
    assert min(seen.off_m) < -0.3 and seen.off_m[-1] == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("unseen_m3s", [-20, 20])
def test_water_that_no_meter_shows_never_makes_a_plan_count_on_too_much(unseen_m3s, monkeypatch):
    """A sudden steady leak or side stream looks just like a drift, until the pond's top tells them apart."""
    learn = Estimator.learn
    gauge = {"recent_inflow_m3s": {"upper": [45.0], "lower": [6.0]}}
    monkeypatch.setattr(
        Estimator, "learn", lambda self, run, sight, now: learn(self, run, sight.model_copy(update=gauge), now)
    )
    seen = watched(inflow=lambda hours: 45 + unseen_m3s * (hours >= 12), hours=70, orders=45 + min(unseen_m3s, 0) - 5)
    assert list(seen.raised) == [("upper", "level")] and max(seen.off_m) < 0.02
    assert not seen.estimator.sensors.open


def test_a_sensor_stays_distrusted_after_its_last_good_reading_is_forgotten():
    seen = watched(sensor_fault("upper", "level", "stuck", 12, 200), hours=203, **UNGAUGED, inflow=lambda hours: 45)
    assert spans(seen) == [("upper", "level", 12, 200)]
    assert np.abs(seen.off_m[4 * 16 : 4 * 200]).max() < 0.01


def test_a_wrong_scale_is_not_trusted_again_while_a_small_flow_hides_it():
    seen = watched(sensor_fault("upper", "flow", "scale", 10, 99, 0.8), hours=24, **NOISY)
    assert [end for *_, end in spans(seen)] == [None]


def test_what_a_drifting_meter_taught_is_unlearnt():
    fault = sensor_fault("upper", "power", "drift", 1, 99, 0.03)
    assert watched(fault, hours=10, orders=45).estimator.corrections["upper"].power_scale > 1.01
    seen = watched(fault, hours=40, orders=45)
    assert list(seen.raised) == [("upper", "power")]
    assert seen.estimator.corrections.get("upper", Correction()).power_scale < 1.01


@cache
def with_two_faults():
    faults = sensor_fault("upper", "flow", "offset", 10, 20, 8), sensor_fault("lower", "level", "stuck", 14, 99)
    return watched(*faults, hours=24, **NOISY)


def test_a_restart_in_any_round_changes_no_verdict():
    seen, estimator = with_two_faults(), Estimator()
    assert spans(seen) == [("upper", "flow", 10, 20), ("lower", "level", 14, None)]
    for telemetry, outlook in seen.told:
        estimator = Estimator.model_validate_json(estimator.model_dump_json())
        estimator.record.note_telemetry(telemetry)
        estimator.learn(seen.run, outlook, outlook.step)
    assert estimator.sensors == seen.estimator.sensors


def test_a_bidder_that_looks_once_a_day_finds_the_same_in_any_order():
    seen, estimator = with_two_faults(), Estimator()
    for telemetry, outlook in random.Random(1).sample(seen.told, len(seen.told)):
        estimator.record.note_telemetry(telemetry)
        estimator.record.note_gauges(outlook)
    estimator.learn(seen.run, seen.told[-1][1], seen.estimator.step)
    assert estimator.sensors.verdicts() == seen.estimator.sensors.verdicts()


def test_corrected_readings_withdraw_a_verdict():
    seen = with_two_faults()
    estimator = seen.estimator.model_copy(deep=True)
    for telemetry, _ in seen.told:
        estimator.record.note_telemetry(telemetry.without_sensor_faults().model_copy(update={"revision": 1}))
    estimator.learn(seen.run, seen.told[-1][1], estimator.step)
    assert estimator.sensors.suspicions == []


def test_readings_that_fit_the_model_are_not_even_checked(monkeypatch):
    checked, check = [], SensorTrust.check
    monkeypatch.setattr(
        SensorTrust, "check", lambda self, read, *a: checked.append(read.steps.stop) or check(self, read, *a)
    )
    seen = watched(hours=12)
    assert checked and seen.hour(max(checked)) <= 2  # until then, the water on its way is unknown
