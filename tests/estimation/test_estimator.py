"""Bids and control on a river that differs from its portfolio."""

import random
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from forebay.estimation.estimator import Estimator
from forebay.estimation.mismatch_alarms import MismatchWatch
from forebay.estimation.noise import Noise
from forebay.estimation.pond_filter import PondFilter
from forebay.events import Alarm, Bid, Future, Outlook, PlantReading, Setpoint, Telemetry
from forebay.planning.week import WaterCourse
from forebay.portfolio.truth import Reality
from forebay.run import Run
from forebay.steps import time_of
from tests.replay.cases import DAY, case_of
from tests.replay.test_honesty import full_case, local, otherwise_after, play
from tests.river import operated
from tests.support import plant, run_started

WRONG = {
    "plants": {
        "upper": {"surface_m2": 700_000, "delay_minutes": 80},
        "lower": {"surface_m2": 600_000, "power_max_mw": 9.3},
    },
    "gauges": {"inflow.upper": {"scale": 1.15}, "inflow.lower": {"missing": True}},
}


def river(days=1, **reality):
    sizes = {"surface_m2": 900_000, "level_max_m": 101, "level_start_m": 100.5, "ramp_m3s_per_hour": 60}
    plants = plant(downstream="lower", delay_minutes=30, **sizes), plant("lower", flow_min_m3s=10, **sizes)
    series = {"inflow.upper": lambda hours: 45 + 3 * np.sin(hours / 30), "inflow.lower": 9}
    return replace(case_of(*plants, series=series, days=days), reality=Reality.model_validate(reality))


def estimator_of(operation, service="control"):
    return operation.services[service].state.knowledge.estimator


@pytest.mark.parametrize(("noise_m", "within"), [(0, 0.012), (0.005, 0.06)])
def test_a_wrong_river_is_learnt_and_then_bid_and_run_without_an_offset(noise_m, within):
    operation = operated(river(days=3, **WRONG, level_noise_m=noise_m))
    for service in ("control", "bidding"):
        estimator = estimator_of(operation, service)
        upper, lower = estimator.corrections["upper"], estimator.corrections["lower"]
        assert (upper.surface_scale, lower.surface_scale) == pytest.approx((7 / 9, 6 / 9), rel=within)
        assert upper.delay_minutes == pytest.approx(80, abs=100 * within)
        assert (upper.power_scale, lower.power_scale) == pytest.approx((1, 0.93))
        assert estimator.beliefs["upper"].inflow.gauge_factor == pytest.approx(1 / 1.15, rel=0.01)
        assert estimator.beliefs["lower"].offset_m3s == pytest.approx(9, abs=0.5)
    assert min(rows.level_m.min() for rows in operation.plants.values()) > 100.002
    assert abs(operation.imbalance_mw[-96:].mean()) < 0.3  # of 10 MW; the gauge alone would give 1.3
    assert sorted(alarm.about for alarm in operation.alarms["model"]) == ["lower", "upper"]


@pytest.mark.parametrize(
    ("reality", "about", "words"),
    [
        ({"gauges": {"inflow.upper": {"scale": 1.09}}}, "upper", "less inflow than its gauge"),
        ({"plants": {"upper": {"delay_minutes": 75}}}, "lower", "water from upper takes 75 minutes, not 30"),
        ({"plants": {"upper": {"surface_m2": 675_000}}}, "upper", "its pond is 25 % smaller"),
        ({"plants": {"lower": {"power_max_mw": 9.5}}}, "lower", "5 % less power"),
    ],
)
def test_one_cause_raises_one_alarm(reality, about, words):
    operation = operated(river(**reality), controller="schedule")
    assert [alarm.about for alarm in operation.alarms["model"]] == [about]
    assert words in operation.services["control"].state.watch.found[about][1]


def test_the_week_ahead_expects_the_inflow_that_was_learnt(monkeypatch):
    plans, course_of = [], WaterCourse.of
    monkeypatch.setattr(WaterCourse, "of", lambda plan: plans.append(plan) or course_of(plan))
    operated(river(gauges={"inflow.lower": {"missing": True}}))
    newest = [plan for plan in plans if plan.by == "control"][-1]
    assert newest.inflow_m3s["lower"] == pytest.approx([9] * len(newest.period_steps), abs=0.1)


def test_a_river_that_equals_its_model_is_run_as_if_there_were_no_estimator(monkeypatch):
    learning = operated(river())
    monkeypatch.setattr(Estimator, "learn", lambda self, run, sight, now: sight)
    assert learning.plants["lower"].equals(operated(river()).plants["lower"])
    assert "model" not in learning.alarms


def test_noise_and_spikes_alone_raise_no_alarm_and_change_no_parameter():
    def spiked(event):
        if not isinstance(event, Telemetry) or event.step % 37:
            return event
        upper = event.plants["upper"]
        wrong = upper.model_copy(update={"level_m": upper.level_m + (-3, 0.4)[event.step % 2]})
        return event.model_copy(update={"plants": event.plants | {"upper": wrong}})

    operation = operated(river(days=2, level_noise_m=0.01), spiked)
    estimator = estimator_of(operation)
    assert not {"model", "level_high", "level_low"} & set(operation.alarms)
    assert not estimator.corrections and abs(estimator.beliefs["upper"].excess_m3s) < 1
    assert min(rows.level_m.min() for rows in operation.plants.values()) > 100


@pytest.mark.parametrize(
    ("extra", "offset_m3s", "stored_m3s"),
    [([500, 0, 0], 0, 0), ([500, 500, 500], 0, 500), ([40, 80, 120], 40, 120)],
    ids=["a spike", "a sensor that shifts", "a flood"],
)
def test_the_next_reading_tells_what_a_surprise_was(extra, offset_m3s, stored_m3s):
    tracker = PondFilter(flow_max_m3s=100)
    for stored in [0] * 50 + extra:
        tracker.step(stored, 0, Noise(level=1))
    assert (tracker.offset_m3s, tracker.believed_m3s) == pytest.approx((offset_m3s, stored_m3s), abs=1)


def wrong_case():
    plants = {"upper-gorge": {"surface_m2": 1.5e6, "delay_minutes": 70}, "mill-bend": {"power_max_mw": 40}}
    gauges = {"inflow.upper-gorge": {"scale": 0.9}, "inflow.lower-lock": {"missing": True}}
    return replace(
        full_case(), reality=Reality.model_validate({"plants": plants, "gauges": gauges, "level_noise_m": 0.003})
    )


@cache
def until_the_second_bid():
    return play(wrong_case(), until=local(3, 13))


def test_what_is_learnt_owes_nothing_to_the_future():
    now = local(3, 11, 45)
    base, other = until_the_second_bid(), play(otherwise_after(wrong_case(), now, "forecast"), until=local(3, 13))

    def known(events):
        return {name: event for name, event in events.items() if event.known_at <= now}

    assert any(isinstance(event, Alarm) and event.code == "model" for event in known(base).values())
    assert any(isinstance(event, Bid) and event.known_at == now for event in base.values())
    assert known(other) == known(base)
    assert any(event != base[name] for name, event in other.items() if isinstance(event, Setpoint))


def test_what_is_learnt_owes_nothing_to_the_order_of_events():
    assert (
        play(wrong_case(), until=local(3, 13), rounds_at_once=24, disorder=random.Random(2)) == until_the_second_bid()
    )


def test_what_is_learnt_survives_a_restart():
    control = operated(river(**WRONG, level_noise_m=0.005), controller="schedule").services["control"]
    restored = type(control)(control.checkpoint())
    before, after = (service.state.knowledge.estimator for service in (control, restored))
    assert before.corrections and (after.corrections, after.beliefs) == (before.corrections, before.beliefs)
    assert restored.checkpoint() == control.checkpoint()


@pytest.mark.parametrize("seed", range(4))
def test_absurd_readings_gaps_and_corrections_leave_a_finite_outlook(seed):
    rng, spec = np.random.default_rng(seed), river().portfolio
    run, estimator = Run(run_started(spec, DAY)), Estimator()
    absurd = [0, -1, 1e-300, 100.5, 9999, 1e12, 1e300][: 4 + seed]

    def value(usual):
        return float(rng.choice(absurd)) if rng.random() < 0.1 * seed + 0.02 else usual + rng.normal(0, 0.01)

    for now in range(run.first_step + 1, run.first_step + 120):
        stamp = {**run.address, "time": time_of(now), "known_at": time_of(now)}
        fields = {"level_m": 100.5, "turbine_m3s": 30 + now % 7, "spill_m3s": 0, "power_mw": 3}
        plants = {p.name: PlantReading(**{k: value(usual) for k, usual in fields.items()}) for p in spec.plants}
        read_at = {"time": time_of(now - int(rng.choice([1, 1, 1, 9]))), "revision": now}
        estimator.record.note_telemetry(Telemetry(**stamp | read_at, plants=plants, renewable_mw={}))
        expected = Future(price=[50] * 8, inflow_m3s={"upper": [33] * 8}, output_mw={})
        outlook = Outlook(**stamp, expected=expected, recent_inflow_m3s={"upper": [value(33)]})
        Outlook.model_validate(estimator.learn(run, outlook, now).model_dump())  # which refuses NaN and infinity
        MismatchWatch().conditions(spec, estimator, now)
    assert Estimator.model_validate_json(estimator.model_dump_json()).corrections == estimator.corrections
