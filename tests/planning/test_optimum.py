"""`forebay optimum`: the best schedule in hindsight, on invented rivers."""

import json

import numpy as np
import pandas as pd
import pytest

import forebay
from forebay.formats.case import save_case
from forebay_cli.main import main
from tests.replay.cases import case_of, peaks
from tests.support import ROOT, plant

HEAD = {"nominal_m": 12, "tailwater_m": 89}
UNITS = [
    {"name": "big", "flow_min_m3s": 25, "flow_max_m3s": 70, "forbidden_m3s": [[35, 50]], "start_cost": 40},
    {"name": "small", "flow_min_m3s": 10, "flow_max_m3s": 30, "efficiency": [[10, 0.7], [24, 0.93], [30, 0.88]]},
]
BATTERY = {"name": "cells", "power_mw": 2, "energy_mwh": 4, "start_mwh": 2, "efficiency": 0.85, "fcr_max_mw": 2}
RIVER = {"inflow.upper": 40}


def test_a_whole_unit_runs_in_the_one_peak_that_pays_for_its_start():
    """The pond must release 2 hours of full flow. The two dearest hours would need two starts."""
    units = {"flow_min_m3s": 100, "start_cost": 300}
    prices = {5: 120, 12: 110, 13: 105, 20: 120}
    case = case_of(plant(units=units), series={"price": lambda h: np.array([prices.get(int(t), 10.0) for t in h])})
    found = forebay.optimum(case, end_levels_m={"upper": 100.6})
    assert list(found.plants.query("turbine_m3s > 0").index.hour) == [12] * 4 + [13] * 4
    assert found.summary["profit"] == pytest.approx(10 * (110 + 105) - 300)
    assert found.summary["bound"] == pytest.approx(found.summary["storage_adjusted_profit"])


def test_a_long_period_keeps_its_water_and_comes_close_to_its_bound(tmp_path, capsys):
    cascade = plant(downstream="lower", delay_minutes=50, ramp_m3s_per_hour=60), plant("lower")
    save_case(case_of(*cascade, series=RIVER, days=10), tmp_path / "case")
    ends = ["--end-level", "upper=101.5", "--end-level", "lower=100.25"]
    assert main(["optimum", str(tmp_path / "case"), "--to", "2024-06-19", "--out", str(tmp_path / "out"), *ends]) == 0
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    rows = pd.read_csv(tmp_path / "out/plants.csv").pivot(index="time", columns="plant")
    released, steps = rows.turbine_m3s + rows.spill_m3s, np.arange(9 * 96)
    arrived = np.interp(steps - 50 / 15, [-1, *steps], [40, *released.upper])
    for name, gained in (("upper", 40 - released.upper), ("lower", arrived - released.lower)):
        np.testing.assert_allclose(rows.level_m[name], 101 + np.cumsum(gained) * 900 / 1.8e6, atol=1e-5)
    assert list(rows.level_m.iloc[-1]) == pytest.approx([100.25, 101.5]) and not summary["notes"]
    assert np.abs(np.diff(rows.turbine_m3s.upper, prepend=40)).max() <= 15 + 1e-6
    assert summary["profit"] == pytest.approx(peaks(steps / 4) @ rows.turbine_m3s.sum(axis=1) / 10 / 4)
    assert 0 <= summary["gap"] < 0.001 and "Below the bound" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("changes", "largest_gap"),
    [
        ({"head": HEAD | {"friction_m": 1, "efficiency": [[0.2, 0.7], [0.8, 0.92], [1, 0.88]]}}, 0.05),
        ({"power_curve": [[0, 0], [20, 0], [45, 4.8], [60, 5], [100, 10]]}, 0.01),
        ({"head": HEAD, "pump": {"flow_max_m3s": 60}}, 0.07),
        ({"head": {"nominal_m": 12, "tailwater_curve": [[0, 88], [200, 90]]}, "units": UNITS, "fcr_max_mw": 2}, 0.15),
        ({"flow_max_by_level": [[100, 30], [102, 100]]}, 0.05),
    ],
)
def test_the_bound_holds_for_a_plant_of_any_kind_at_prices_of_either_sign(changes, largest_gap):
    series = RIVER | {"price": lambda hours: 2 * peaks(hours) - 75, "fcr_price": 9}
    found = forebay.optimum(case_of(plant(**changes), series=series), hourly=True)
    assert 0 <= found.summary["gap"] < largest_gap and not found.summary["notes"]
    plants, units = found.plants, found.units
    if "units" in changes:
        big = units.query("unit == 'big'").turbine_m3s.round(6)
        assert big.any() and (big.between(25, 35) | big.between(50, 70) | (big == 0)).all()
        np.testing.assert_allclose(units.groupby("time").power_mw.sum(), plants.power_mw, atol=1e-6)
    if "power_curve" in changes:
        np.testing.assert_allclose(
            plants.power_mw, np.interp(plants.turbine_m3s, *zip(*changes["power_curve"], strict=True)), atol=1e-6
        )
    if "flow_max_by_level" in changes:
        assert (plants.turbine_m3s < 30.1 + 35 * (plants.level_m.shift(fill_value=101) - 100)).all()


def test_fcr_is_sold_in_whole_megawatts_that_are_held():
    case = case_of(plant(fcr_max_mw=2.6), series=RIVER | {"fcr_price": 30}, batteries=[BATTERY])
    found = forebay.optimum(case)
    sold_mw = found.market.fcr_sold_mw
    assert sold_mw.max() == 4 and (sold_mw % 1 == 0).all() and (sold_mw.resample("4h").nunique() == 1).all()
    assert (found.plants.fcr_mw + found.batteries.fcr_mw > sold_mw - 1e-6).all()
    assert forebay.optimum(case, fcr=False).summary["bound"] < found.summary["storage_adjusted_profit"]
    assert found.plot().data


def test_a_station_and_a_wind_farm_stay_within_their_connection():
    case = forebay.load_case(ROOT / "examples/real-station")
    day, (connection,) = case.portfolio.period.first_day, case.portfolio.connections
    found = forebay.optimum(case, day, day)
    assert found.market.injected_mw.max() == pytest.approx(connection.export_max_mw, rel=1e-3)
    assert 0 <= found.summary["gap"] < 0.05 and not found.summary["notes"]


def test_a_battery_alone_has_an_optimum():
    case = case_of(batteries=[BATTERY])
    case = forebay.Case(case.portfolio.model_copy(update={"plants": []}), case.series)
    found = forebay.optimum(case)
    assert found.summary["profit"] > 0 and 0 <= found.summary["gap"] < 1e-4 and found.plants.empty


def test_a_least_flow_that_the_river_cannot_give_is_noted():
    found = forebay.optimum(case_of(plant(flow_min_m3s=80), series=RIVER), hourly=True)
    assert "upper passes less than its least flow" in found.summary["notes"][0]


@pytest.mark.parametrize(
    ("levels_m", "fault"),
    [
        ({"uper": 101}, "there is no plant 'uper'"),
        ({"upper": 103}, "outside its band of 100 to 102 m"),
        ({"upper": 102}, r"no schedule reaches the end levels: at best, upper ends at 101\.480 m"),
        ({"upper": "full"}, "metres by plant"),
    ],
)
def test_an_end_level_that_cannot_be_had_is_refused(levels_m, fault):
    with pytest.raises(forebay.InputError, match=fault):
        forebay.optimum(case_of(series={"inflow.upper": 10}), end_levels_m=levels_m, hourly=True)
