"""Whole days on stations, where they meet the other features."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from forebay.events import RunSettings
from forebay.portfolio.truth import Reality
from forebay_study.replay import replay
from tests.replay.cases import Result, case_of
from tests.stations.plants import HUMPS, check_units, station, with_head
from tests.support import plant

LOWER = {"name": "lower", "level_min_m": 86, "level_max_m": 88, "level_start_m": 87}
RESERVE = {"fcr_price": 25, "frequency": lambda hours: 50 + 0.15 * np.sin(hours * 3)}


def run(case, out, **settings):
    replay(case, out, RunSettings(**settings))
    check_units(case.portfolio, out)
    result = Result.of(out)
    assert result.summary["fallback_steps"] == 0
    return result


@pytest.mark.parametrize("controller", ["empc", "rtmpc", "schedule"])
def test_a_station_holds_what_it_sold_and_raises_no_alarm(controller, tmp_path):
    upper = with_head(fcr_max_mw=2, ramp_m3s_per_hour=120, flow_min_m3s=5)
    upper["units"][0] |= {"least_up_minutes": 120, "least_down_minutes": 60}
    case = case_of(upper, series={"inflow.upper": 45, **RESERVE})
    result = run(case, tmp_path, controller=controller, prices="known")
    market = result.market
    assert result.alarms.empty and result.summary["imbalance_share"] < 0.06
    assert market.fcr_sold_mw.sum() > 0 and market.fcr_held_mw.sum() > 0.97 * market.fcr_sold_mw.sum()


def test_a_station_runs_beside_equal_units_a_pump_and_a_plain_head(tmp_path):
    upper = with_head(downstream="lower", delay_minutes=20, pump={"flow_max_m3s": 40})
    lower = plant(**LOWER, power_curve=HUMPS, units={"count": 2, "flow_min_m3s": 20, "start_cost": 5})
    plain = plant("side", head={"nominal_m": 11, "tailwater_m": 90})
    case = case_of(upper, lower, plain, series={"inflow.upper": 35, "inflow.side": 50})
    result = run(case, tmp_path, prices="known")
    assert result.alarms.empty and result.summary["imbalance_share"] < 0.03


def test_a_connection_binds_a_station_and_its_wind(tmp_path):
    case = case_of(
        station(fcr_max_mw=2),
        series={"inflow.upper": 60, "output.wind": lambda hours: 3 + 3 * np.sin(hours / 3), **RESERVE},
        renewables=[{"name": "wind", "capacity_mw": 6}],
        connections=[{"name": "line", "assets": ["upper", "wind"], "export_max_mw": 8}],
    )
    result = run(case, tmp_path)
    assert 7.9 < result.market.injected_mw.max() <= 8 + 1e-6
    assert not {"model", "sensor", "bid_cut_back"} & set(result.alarms.code)


def test_a_station_that_is_weaker_than_its_curves_is_found_out(tmp_path):
    case = case_of(station(), series={"inflow.upper": 50})
    result = run(replace(case, reality=Reality(plants={"upper": {"power_max_mw": 9.4}})), tmp_path)
    (message,) = result.alarms.query("code == 'model'").message
    assert "6 % less power" in message
    assert result.plants["upper"].power_mw.max() == approx(0.94 * 9.8)
