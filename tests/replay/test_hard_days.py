"""Whole replays of days that are hard for water or for money. `replayed` checks both balances in each."""

from dataclasses import replace
from datetime import date

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from forebay.series import Series
from tests.replay.cases import case_of, peaks, replayed
from tests.support import plant

UPPER = plant(downstream="lower", delay_minutes=40, flow_min_m3s=10, spill_min_m3s=5, ramp_m3s_per_hour=120)
LOWER = plant("lower", surface_m2=500_000, fcr_max_mw=2, spill_min_m3s=5)
WIND = [{"name": "wind", "capacity_mw": 8}]


def gusts(hours):
    return 4 + 3 * np.sin(hours / 2.3)


def river(series=None, **changes):
    return case_of(UPPER, LOWER, series={"inflow.upper": 50, **(series or {})}, **changes)


def test_a_flood_far_above_the_turbines_goes_over_the_barrage_with_the_turbines_at_full(tmp_path):
    result = replayed(river({"inflow.upper": lambda hours: np.where(hours < 3, 50, 3000)}), tmp_path)
    for rows in result.plants.values():
        assert rows.spill_m3s.iloc[-1] == pytest.approx(2900) and rows.turbine_m3s.iloc[-1] == pytest.approx(100)
    assert result.summary["fallback_steps"] == 0


def test_a_drought_stops_the_turbines_before_the_level_leaves_its_band_and_says_so(tmp_path):
    case = case_of({**UPPER, "level_start_m": 100.1}, LOWER, series={"inflow.upper": 6})
    result = replayed(case, tmp_path)
    upper = result.plants["upper"]
    assert upper.turbine_m3s.iloc[-1] < 10 and (upper.spill_m3s == 5).all()
    assert "upper" in set(result.alarms.about)


@pytest.mark.parametrize("controller", ["empc", "rtmpc", "schedule"])
def test_a_plant_that_is_fully_out_gives_nothing_and_runs_again_afterwards(controller, tmp_path):
    case = river({"fcr_price": 30}, outages=[("lower", 6, 16, 1)])
    result = replayed(case, tmp_path, controller=controller)
    lower = result.plants["lower"]
    assert not lower.turbine_m3s[24:64].any() and not lower.fcr_mw[24:64].any() and lower.turbine_m3s[64:].any()
    assert (result.market.fcr_revenue[24:64] < 0).all() and result.summary["fcr_shortfall_mwh"] > 0


@pytest.mark.parametrize("level_m", [99.6, 102.3])
def test_a_level_that_starts_outside_its_band_comes_back_and_stays(level_m, tmp_path):
    result = replayed(case_of(plant(level_start_m=level_m), series={"inflow.upper": 50}), tmp_path)
    assert result.plants["upper"].level_m[17:].between(100, 102).all() and result.summary["fallback_steps"] == 0


def test_at_negative_prices_the_wind_is_curtailed_and_the_water_is_kept(tmp_path):
    series = {"price": lambda hours: np.where((hours % 24 >= 11) & (hours % 24 < 15), -80, 60), "output.wind": 6}
    case = case_of(plant(), series=series | {"inflow.upper": 40}, renewables=WIND)
    market = replayed(case, tmp_path).market
    assert (market.injected_mw[market.price < 0] < 1e-6).all() and (market.renewable_mw[market.price > 0] == 6).all()


def test_a_long_price_above_the_short_one_is_settled_as_published(tmp_path):
    series = {"short_price": lambda hours: peaks(hours) - 15, "long_price": lambda hours: peaks(hours) + 15}
    result = replayed(river(series | {"output.wind": gusts}, renewables=WIND), tmp_path)
    assert result.summary["long_mwh"] > 0 and result.summary["fallback_steps"] == 0


def test_with_alpha_above_one_a_surplus_costs_money_and_so_is_curtailed(tmp_path):
    case = river({"output.wind": gusts}, renewables=WIND, market={"imbalance_alpha": 3})
    result = replayed(case, tmp_path)
    assert (result.market.long_price < 0).all() and result.summary["long_mwh"] < 0.001 * result.summary["sold_mwh"]


def test_quarter_hour_products_are_bid_and_sold_one_by_one(tmp_path):
    case = river({"price": lambda hours: 60 + 30 * np.sin(2 * np.pi * hours / 3)}, market={"day_ahead_minutes": 15})
    result = replayed(case, tmp_path)
    assert result.bids.time.nunique() == 96 and np.ptp(result.market.sold_mw.to_numpy().reshape(24, 4), axis=1).any()


@pytest.mark.parametrize(("day", "hours"), [(date(2024, 3, 31), 23), (date(2024, 10, 27), 25)])
def test_a_day_on_which_the_clocks_change_has_a_product_for_each_of_its_hours(day, hours, tmp_path):
    result = replayed(river({"fcr_price": 30}, day=day), tmp_path)
    assert len(result.market) == 4 * hours
    assert result.bids.groupby("market").time.nunique().to_dict() == {"energy": hours, "fcr": 6}


def test_a_kilowatt_and_a_gigawatt_earn_the_same_share_of_their_optimum(tmp_path):
    def share(size):
        sized = plant(surface_m2=900_000 * size, power_max_mw=10 * size, flow_max_m3s=100 * size)
        case = case_of(sized, series={"inflow.upper": 50 * size}, market={"volume_tick_mw": 0})
        return replayed(case, tmp_path / str(size)).summary["share_of_optimum"]

    assert 0.9 < share(1e-4) == pytest.approx(share(100), abs=0.002)


def test_a_portfolio_of_renewables_alone_is_replayed(tmp_path):
    case = case_of(series={"output.wind": gusts}, renewables=WIND)
    result = replayed(replace(case, portfolio=case.portfolio.model_copy(update={"plants": []})), tmp_path)
    assert not result.plants and result.summary["injected_mwh"] == pytest.approx(gusts(np.arange(96) / 4).sum() / 4)


def test_the_answer_to_the_frequency_is_delivered_and_not_charged_as_imbalance(tmp_path):
    case = river({"fcr_price": 200})
    start_s = int(case.series["price"].start_s[96 * 10])
    case.series["frequency"] = Series.regular(start_s, 60, np.tile([49.9, 49.9, 49.5] * 5 + [50.1] * 15, 48))
    result = replayed(case, tmp_path)
    market = result.market
    assert market.fcr_held_mw.mean() > 1.9
    np.testing.assert_allclose(market.activation_mw, market.fcr_held_mw * np.tile([2 / 3, -1 / 2], 48), atol=1e-6)


@st.composite
def forests(draw):
    plants, series = [], {}
    for number in range(draw(st.integers(1, 4))):
        flow_m3s = draw(st.sampled_from([0.5, 20, 800]))
        sizes = {
            "flow_max_m3s": flow_m3s,
            "power_max_mw": flow_m3s * draw(st.sampled_from([0.02, 0.1, 1])),
            "surface_m2": flow_m3s * 1800 * draw(st.sampled_from([0.3, 4, 100])),
            "flow_min_m3s": flow_m3s * draw(st.sampled_from([0, 0.1])),
            "spill_min_m3s": flow_m3s * draw(st.sampled_from([0, 0.05])),
            "ramp_m3s_per_hour": draw(st.sampled_from([None, flow_m3s])),
            "fcr_max_mw": draw(st.sampled_from([0, 2])),
            "downstream": draw(st.sampled_from([*(p["name"] for p in plants), None])),
            "delay_minutes": draw(st.sampled_from([0, 4, 15, 37.5, 200])),
        }
        plants.append(plant(f"pond-{number}", **sizes))
        mean_m3s = flow_m3s * draw(st.sampled_from([0.4, 0, 1.5]))
        series[f"inflow.pond-{number}"] = lambda hours, mean_m3s=mean_m3s: mean_m3s * (1 + 0.5 * np.sin(hours / 5))
    offset = draw(st.sampled_from([0, -70]))
    series |= {"price": lambda hours: peaks(hours) + offset, "fcr_price": 20}
    outages = draw(st.sampled_from([[], [("pond-0", 5.1, 9, 0.7)]]))
    return case_of(*plants, series=series, outages=outages, market={"volume_tick_mw": 0})


@settings(max_examples=12)
@given(forests(), st.sampled_from(["empc", "rtmpc", "schedule"]))
def test_water_and_money_add_up_on_any_forest_and_hindsight_is_never_beaten(tmp_path_factory, case, controller):
    summary = replayed(case, tmp_path_factory.mktemp("forest"), controller=controller).summary
    if not summary["alarms"]:  # a plant that cannot keep its limits may earn more than one that must
        assert summary["storage_adjusted_profit"] <= summary["hindsight_profit"] + 1e-3 * abs(summary["profit"]) + 1e-3
