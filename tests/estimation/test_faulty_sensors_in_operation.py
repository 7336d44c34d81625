"""Bids and control with a faulty sensor, and the ratings that learning must keep."""

from dataclasses import replace

import pytest

from forebay import hydraulics
from forebay.amendments import revise
from forebay.estimation.estimator import Estimator
from forebay.events import Alarm, Amended, Position
from forebay.portfolio import Plant
from forebay.portfolio.changes import Change
from forebay.portfolio.corrections import Correction, learned_portfolio
from forebay.portfolio.truth import Reality
from forebay.steps import time_of
from tests.estimation.watched_river import watched
from tests.replay.cases import case_of
from tests.river import operated, sensor_fault
from tests.support import plant, portfolio


def weir(days, **reality):
    spec = plant(flow_min_m3s=12, level_start_m=100.9, surface_m2=1_200_000, ramp_m3s_per_hour=120)
    return replace(case_of(spec, series={"inflow.upper": 35}, days=days), reality=Reality(**reality))


def most_sold_mw(operation):
    return max(max(event.sold_mw) for event in operation.events if isinstance(event, Position))


def test_a_stuck_level_is_alarmed_and_the_pond_is_not_emptied():
    operation = operated(weir(2, sensors=[sensor_fault("upper", "level", "stuck", 3, 44)]))
    assert operation.plants["upper"].level_m[:176].min() > 100.02
    assert abs(operation.imbalance_mw.mean()) < 0.3
    raised, cleared = (event for event in operation.events if isinstance(event, Alarm))
    assert (raised.code, raised.about, raised.severity, cleared.active) == ("sensor_level", "upper", "critical", False)
    assert raised.message.startswith("The level sensor of upper is stuck. It reads ")


def test_a_wrong_flow_meter_changes_no_order():
    sound, faulty = (
        operated(weir(1, sensors=faults)) for faults in ([], [sensor_fault("upper", "flow", "scale", 0, 99, 0.8)])
    )
    assert list(faulty.alarms) == ["sensor_flow"]
    assert faulty.plants["upper"].level_m[24:].to_numpy() == pytest.approx(sound.plants["upper"].level_m[24:], abs=0.02)


def test_a_plant_that_is_better_than_stated_is_never_bid_or_run_above_its_rating():
    operation = operated(weir(3, plants={"upper": {"power_max_mw": 11.5}}))
    assert operation.services["bidding"].state.knowledge.estimator.corrections["upper"].power_scale == pytest.approx(
        1.15
    )
    assert most_sold_mw(operation) == pytest.approx(10)
    assert operation.plants["upper"].power_mw[96:].max() == pytest.approx(10)


@pytest.mark.parametrize(
    ("changes", "flow_max_m3s"),
    [
        ({}, 80),
        ({"flow_min_m3s": 90}, 90),
        ({"units": {"count": 2, "flow_min_m3s": 45}}, 90),
        ({"pump": {"flow_max_m3s": 100, "power_max_mw": 11}}, 100 / 1.1),
        ({"head": {"nominal_m": 11.4, "tailwater_m": 90, "efficiency": 0.75}}, 100),
    ],
)
def test_more_power_for_a_flow_leaves_a_valid_plant_within_its_rating(changes, flow_max_m3s):
    stated = portfolio(plant(**changes))
    (learned,) = learned_portfolio(stated, {"upper": Correction(power_scale=1.25)}).plants
    assert (learned.power_max_mw, learned.flow_max_m3s) == pytest.approx((10, flow_max_m3s))
    assert hydraulics.mw_per_m3s(learned) > 1.09 * hydraulics.mw_per_m3s(stated.plants[0])
    Plant.model_validate(learned.model_dump())


@pytest.mark.parametrize(
    ("key", "value"), [("power_max_mw", 7), ("power_max_mw", 13), ("surface_m2", 900_000), ("delay_minutes", 120)]
)
def test_readings_from_before_an_amendment_neither_undo_it_nor_blame_a_sensor(key, value):
    def amended(run):
        changes, now = [Change(path=("plants", "upper", key), after=value)], run.first_step + 80
        stamp = {**run.address, "time": time_of(now - 1), "known_at": time_of(now - 1)}
        return [Amended(**stamp, action="1", by="someone", changes=changes, revisions=revise(run, changes, now))]

    for hours in (22, 32):
        seen = watched(hours=hours, amendments=amended)
        assert not seen.raised and not seen.estimator.corrections


def test_an_estimator_that_was_stored_without_orders_or_suspicions_finds_a_stuck_sensor():
    seen = watched(sensor_fault("upper", "level", "stuck", 10, 99), hours=20)
    stored = seen.estimator.model_dump(exclude={"sensors", "replaced"})
    stored["record"]["tables"] = {name: table[:, :-1] for name, table in seen.estimator.record.tables.items()}
    estimator = Estimator.model_validate(stored)
    estimator.learn(seen.run, seen.told[-1][1], estimator.step)
    assert estimator.sensors.verdicts() == seen.estimator.sensors.verdicts() != set()
