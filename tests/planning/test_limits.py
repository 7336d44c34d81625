"""Dated limits, level rates and least times, kept in closed loop by every controller."""

from datetime import UTC, datetime, timedelta
from itertools import groupby
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from forebay.capability.bands import Bands
from forebay.market.calendar import Calendar
from forebay.planning.hindsight import hindsight_profit
from forebay.steps import step_of
from tests.replay.cases import DAY, case_of
from tests.river import operated
from tests.support import plant, portfolio

PARIS = ZoneInfo("Europe/Paris")
MIDNIGHT = datetime(DAY.year, DAY.month, DAY.day, tzinfo=PARIS)
RIVER = {"inflow.upper": 50, "fcr_price": 12}


def limit(kind, first_hour, last_hour, value):
    start, end = (MIDNIGHT + timedelta(hours=hour) for hour in (first_hour, last_hour))
    return {"limit": kind, "start": start, "end": end, "value": value}


def hours(first, last):
    return slice(round(first * 4), round(last * 4))


def cascade(upper=(), lower=(), days=1, **changes):
    sizes = {"ramp_m3s_per_hour": 30, "flow_min_m3s": 5, "spill_min_m3s": 2, "fcr_max_mw": 1} | changes
    limits = [{str(k): each for k, each in enumerate(own)} for own in (upper, lower)]
    above = plant(downstream="lower", delay_minutes=50, limits=limits[0], **sizes)
    return case_of(above, plant("lower", limits=limits[1], **sizes), series=RIVER, days=days)


@pytest.mark.parametrize("controller", ["empc", "rtmpc", "schedule"])
def test_each_kind_of_limit_is_met_in_time_within_the_ramp_and_without_spilling(controller):
    upper = [
        limit("level_min_m", 9.25, 12, 101.5),
        limit("flow_max_m3s", 14.5, 16, 10),
        limit("spill_min_m3s", 18, 20, 25),
    ]
    lower = [limit("level_max_m", 10.75, 13, 100.5), limit("flow_min_m3s", 20.25, 22, 70)]
    river = operated(cascade(upper, lower), controller=controller)
    above, below = river.plants["upper"], river.plants["lower"]
    assert above.level_m[hours(9.25, 12)].min() >= 101.5 - 1e-6
    assert (above.turbine_m3s + above.fcr_mw * 10)[hours(14.5, 16)].max() <= 10 + 1e-6
    assert below.level_m[hours(10.75, 13)].max() <= 100.5 + 1e-6
    assert (below.turbine_m3s - below.fcr_mw * 10)[hours(20.25, 22)].min() >= 70 - 1e-4
    np.testing.assert_allclose(above.spill_m3s, np.where(np.arange(96) // 8 == 9, 25, 2), atol=1e-4)
    np.testing.assert_allclose(below.spill_m3s, 2, atol=1e-4)
    assert max(rows.turbine_m3s.diff().abs().max() for rows in (above, below)) <= 7.5 + 1e-6
    assert not {"limit_low", "limit_high", "minimum_flow", "fallback"} & set(river.alarms)


@pytest.mark.parametrize("controller", ["empc", "schedule"])
def test_a_level_far_beyond_the_horizon_is_approached_days_before(controller):
    case = cascade([limit("level_min_m", 60, 72, 101.8)], days=3, surface_m2=9e6)
    assert operated(case, controller=controller).plants["upper"].level_m[hours(60, 72)].min() >= 101.8 - 1e-6


def test_a_limit_out_of_reach_raises_an_alarm_ahead_and_the_barrage_spills_at_a_lowered_top():
    river = operated(cascade([limit("level_min_m", 3, 5, 101.9)], [limit("level_max_m", 0, 2, 100.8)]))
    assert river.alarms["limit_low"][0].time <= MIDNIGHT and "101.9 m" in river.alarms["limit_low"][0].message
    assert river.plants["lower"].level_m[0] == pytest.approx(100.8) and river.plants["lower"].spill_m3s[0] > 300
    assert len(river.alarms["limit_high"]) == 1


def test_a_lowered_top_out_of_reach_is_warned_of_hours_before_the_barrage_spills():
    river = operated(cascade([limit("level_max_m", 6, 9, 100.3)], surface_m2=9e6))
    [alarm] = river.alarms["limit_high"]
    assert alarm.time == MIDNIGHT and "100.3 m, in 6 hours" in alarm.message
    assert river.plants["upper"].spill_m3s.idxmax() == 6 * 4


def test_hindsight_keeps_the_limits_too():
    free, held = cascade(), cascade([limit("flow_max_m3s", 0, 24, 20)])
    steps = Calendar(free.portfolio).steps(DAY)
    assert hindsight_profit(held, steps, fcr=False) < 0.95 * hindsight_profit(free, steps, fcr=False)


@pytest.mark.parametrize("controller", ["empc", "schedule"])
def test_a_level_changes_no_faster_than_allowed(controller):
    free = operated(cascade(), controller=controller).plants["upper"].level_m.diff() * 4
    river = operated(cascade(level_rise_m_per_hour=0.04, level_fall_m_per_hour=0.02), controller=controller)
    assert free.max() > 0.05 and free.min() < -0.03
    for rows in river.plants.values():
        assert (rows.level_m.diff() * 4).dropna().between(-0.02 - 1e-6, 0.04 + 1e-6).all()
    assert "level_rate" not in river.alarms


def test_a_flood_that_raises_the_level_too_fast_raises_an_alarm():
    river = operated(case_of(plant(level_rise_m_per_hour=0.02), series={"inflow.upper": 140}))
    assert river.alarms["level_rate"][0].message == "upper rises 0.08 m an hour; its limit is 0.02"


@pytest.mark.parametrize("controller", ["empc", "schedule"])
def test_a_unit_runs_and_rests_for_its_least_times(controller):
    def spells(**least):
        series = {"inflow.upper": 45, "price": lambda hours: 40 + 50 * (np.floor(hours) % 2)}
        river = operated(case_of(plant(units={"flow_min_m3s": 60, **least}), series=series), controller=controller)
        assert "least_time" not in river.alarms and "fallback" not in river.alarms
        runs = [(on, len(list(steps))) for on, steps in groupby(river.plants["upper"].units_on)][1:-1]
        return [min(length for on, length in runs if on == state) for state in (1, 0)]

    up, down = spells(least_up_minutes=170, least_down_minutes=120)
    assert max(spells()) <= 4 and up >= 12 and down >= 8


def test_a_yearly_limit_returns_at_the_same_local_time_and_spans_new_year():
    winter = {"start": datetime(2023, 10, 28, 6, tzinfo=PARIS), "end": datetime(2024, 2, 29, tzinfo=PARIS)}
    spec = portfolio(plant(limits={"ice": {"limit": "level_max_m", "value": 101.5, "yearly": True, **winter}}))
    bands = Bands(spec.plants[0], spec.timezone)

    def holds(*utc):
        return bands.at(step_of(datetime(*utc, tzinfo=UTC))).level_max_m == 101.5

    assert not holds(2022, 12, 1) and not holds(2023, 10, 28, 3, 45) and holds(2023, 10, 28, 4)
    assert not holds(2030, 10, 28, 4, 45) and holds(2030, 10, 28, 5) and holds(2031, 1, 15)
    assert holds(2031, 2, 28, 22, 45) and not holds(2031, 2, 28, 23)


@pytest.mark.parametrize("controller", ["empc", "schedule"])
def test_a_gate_draws_a_pond_down_in_a_flood_and_its_water_takes_its_own_way(controller):
    gate = {"flow_max_m3s": 60, "downstream": "last", "delay_minutes": 100}
    upper = plant(downstream="middle", spillway=gate, limits={"works": limit("level_max_m", 12, 18, 100.4)})
    plants = upper, plant("middle", downstream="last"), plant("last", flow_max_m3s=200, surface_m2=5e6)
    river = operated(case_of(*plants, series={"inflow.upper": 100}), controller=controller)
    upper, middle, last = river.plants.values()
    assert upper.level_m[hours(12, 18)].max() <= 100.4 + 1e-6 and 0 < upper.gate_m3s.max() <= 60 + 1e-6
    np.testing.assert_allclose(upper.spill_m3s[hours(0, 12)], upper.gate_m3s[hours(0, 12)], atol=1e-4)
    step = np.arange(96)
    arrived = np.interp(step - 100 / 15, [-1, *step], [0, *upper.gate_m3s]) + middle.turbine_m3s + middle.spill_m3s
    gained_m3 = np.cumsum(arrived - last.turbine_m3s - last.spill_m3s) * 900
    np.testing.assert_allclose(last.level_m, 101 + gained_m3 / 5e6, atol=1e-6)
    assert not {"model", "limit_high", "fallback"} & set(river.alarms)


def test_a_gate_cannot_lead_upstream():
    with pytest.raises(ValueError, match=r"spillway\.downstream must be one of null"):
        portfolio(plant(downstream="lower"), plant("lower", spillway={"flow_max_m3s": 5, "downstream": "upper"}))
