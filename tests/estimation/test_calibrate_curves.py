"""`forebay calibrate` on tailwaters, efficiencies and biased meters, and its check on a later history."""

import json

import numpy as np
import pandas as pd
import pytest

from forebay import hydraulics
from forebay.formats.case import load_portfolio
from forebay_cli.main import main
from tests.support import reference

PORTFOLIO = """\
name: test
timezone: UTC
plants:
- name: upper
  downstream: middle
  curve: pond.csv  # surveyed
  level_min_m: 119
  level_max_m: 121
  level_start_m: 120
  power_max_mw: 25
  flow_max_m3s: 100
  head:
    nominal_m: 19
    efficiency:
    - [0.1, 0.6]
    - [1, 0.9]
  # the next plant is older
- {name: middle, downstream: lower, surface_m2: 4e6, level_min_m: 99, level_max_m: 101, level_start_m: 100,
   power_max_mw: 10, flow_max_m3s: 100, power_curve: power.csv}
- {name: lower, surface_m2: 4e6, level_min_m: 79, level_max_m: 81, level_start_m: 80, power_max_mw: 10,
   flow_max_m3s: 100, head: {nominal_m: 10, tailwater_m: 70}}
"""


def upper_tailwater_m(flow_m3s, below_m):
    return 100.5 + 0.6 * (below_m - 100) + flow_m3s / 80


def upper_efficiency(flow_m3s):
    return 0.92 - 0.5 * (flow_m3s / 100 - 0.7) ** 2


def history(start, seed, days=30):
    """An invented river with 4 km² ponds and no delays. The middle plant's flow meter reads 6 % high."""
    rng, hours = np.random.default_rng(seed), np.arange(days * 24)
    river_m3s = 60 + 20 * np.sin(hours / 50)
    flows, levels, arriving_m3s = {}, {}, river_m3s
    for k, (name, middle_m) in enumerate((("upper", 120), ("middle", 100), ("lower", 80))):
        flows[name] = river_m3s + rng.uniform(-8, 8, len(hours)) + 12 * np.sin(hours / (9 + 4 * k))
        levels[name] = middle_m + np.cumsum(np.append(0, arriving_m3s - flows[name])) * 3600 / 4e6
        arriving_m3s = flows[name]
    mean_m = {name: (level[1:] + level[:-1]) / 2 for name, level in levels.items()}
    tailwater = {"upper": upper_tailwater_m(flows["upper"], mean_m["middle"]), "lower": 69 + flows["lower"] / 50}
    power = {
        "upper": 9.81e-3 * upper_efficiency(flows["upper"]) * flows["upper"] * (mean_m["upper"] - tailwater["upper"]),
        "middle": 9 * np.sin(flows["middle"] / 70),
        "lower": 9.81e-3 * 0.85 * flows["lower"] * (mean_m["lower"] - tailwater["lower"]),
    }
    times = pd.date_range(start, periods=len(hours), freq="h", tz="UTC")
    tables = [
        pd.DataFrame({"time": times, "plant": name, "level_m": levels[name][1:], "spill_m3s": 0, "operator": "day"})
        .assign(turbine_m3s=flows[name] * (1.06 if name == "middle" else 1))
        .assign(power_mw=power[name] * rng.normal(1, 0.003, len(hours)))
        .assign(tailwater_m=tailwater.get(name, np.nan) + rng.normal(0, 0.01, len(hours)))
        for name in flows
    ]
    table = pd.concat(tables, ignore_index=True)
    table.loc[5::97, "tailwater_m"] = 0
    return table


def run(case, past, later, out):
    assert main(["calibrate", str(case), str(past), "--check", str(later), "--out", str(out)]) == 0
    return json.loads((out / "calibration.json").read_text())


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("curves")
    (folder / "case").mkdir()
    (folder / "case/portfolio.yaml").write_text(PORTFOLIO)
    (folder / "case/pond.csv").write_text("Level (m),Volume (hm3)\n115,0\n125,30\n")
    (folder / "case/power.csv").write_text("Flow,Power\n0,0\n100,10\n")
    history("2024-03-01", seed=1).to_csv(folder / "past.csv", index=False)
    later = history("2024-05-01", seed=2, days=10)
    later.loc[later.plant == "lower", "power_mw"] /= 0.95
    later.assign(tailwater_m=0).to_csv(folder / "later.csv", index=False)
    run(folder / "case", folder / "past.csv", folder / "later.csv", folder / "out")
    return folder


def test_the_written_portfolio_has_the_real_curves_and_keeps_its_comments(folder):
    upper, middle, lower = load_portfolio(folder / "out/portfolio.yaml").plants
    flows_m3s = np.array([35.0, 60, 85])
    for below_m in (99.9, 100.2):
        real_m = upper_tailwater_m(flows_m3s, below_m)
        assert hydraulics.tailwater_m(upper, below_m, flows_m3s) == pytest.approx(real_m, abs=0.02)
    assert hydraulics.tailwater_m(lower, None, flows_m3s) == pytest.approx(69 + flows_m3s / 50, abs=0.01)
    efficiency = hydraulics.turbine_mw(upper, flows_m3s, 19) / (9.81e-3 * flows_m3s * 19)
    assert efficiency == pytest.approx(upper_efficiency(flows_m3s), abs=0.003)
    assert lower.head.efficiency == pytest.approx(0.85, abs=0.001)  # a flat efficiency gets no table
    assert hydraulics.turbine_mw(middle, 1.06 * flows_m3s, 0) == pytest.approx(9 * np.sin(flows_m3s / 70), rel=0.004)
    assert hydraulics.capacity_m3(upper) == pytest.approx(8e6, rel=0.02)
    text = (folder / "out/portfolio.yaml").read_text()
    assert "# surveyed" in text and "# the next plant is older" in text


def test_the_meter_that_differs_from_the_others_is_the_biased_one(folder):
    meters = json.loads((folder / "out/calibration.json").read_text())["flow_meters"]
    scales = {name: meter["scale"] for name, meter in meters.items()}
    assert scales == pytest.approx({"upper": 1, "middle": 1.06, "lower": 1}, abs=0.003)
    assert load_portfolio(folder / "out/portfolio.yaml").plant("middle").surface_m2 == pytest.approx(4.24e6, rel=0.01)
    page = (folder / "out/report.html").read_text()
    assert "The flow meters of middle read 6.0" in page and "&#39;operator&#39; is not read" in page


def test_the_check_uses_no_later_tailwater_and_shows_a_plant_that_has_changed(folder):
    check = json.loads((folder / "out/calibration.json").read_text())["check"]
    assert max(check[name]["power_error"] for name in ("upper", "middle")) < 0.004
    assert check["upper"]["stated_power_error"] > 0.03
    assert check["lower"]["power_error"] == pytest.approx(0.05, abs=0.002)
    middle = check["middle"]
    assert middle["level_error_m"] < 0.001 < 0.01 < middle["level_error_without_bias_m"] < middle["no_change_error_m"]


def test_a_check_on_the_fitted_days_is_called_flattering(folder, capsys):
    history("2024-03-01", seed=1, days=2).to_csv(short := folder / "short.csv", index=False)
    run(folder / "case", short, short, folder / "again")
    said = capsys.readouterr().out
    assert "100% of the history to check was also fitted" in said
    assert "The tailwater of upper is not fitted: there are too few readings" in said


def test_three_real_dams_are_predicted_a_year_later_through_the_written_file(tmp_path):
    case = reference("cases", "columbia")
    check = run(case, case / "history.csv", case / "history-later.csv", tmp_path)["check"]
    errors = [each["power_error"] for each in check.values()]
    assert max(errors) < 0.02 and np.mean(errors) < 0.014
    assert all(check[name]["level_error_m"] < check[name]["no_change_error_m"] for name in ("wanapum", "priest-rapids"))

    later = pd.read_csv(case / "history-later.csv", parse_dates=["time"]).pivot(index="time", columns="plant")
    later = later.asfreq("h")
    mean_m = later.level_m.rolling(2).mean()
    for plant in load_portfolio(tmp_path / "portfolio.yaml").plants:
        flow_m3s, spill_m3s, read_mw = (later[key, plant.name] for key in ("turbine_m3s", "spill_m3s", "power_mw"))
        below_m = mean_m[plant.downstream].to_numpy() if plant.downstream else None
        head_m = hydraulics.head_m(plant, mean_m[plant.name].to_numpy(), below_m, (flow_m3s + spill_m3s).to_numpy())
        miss_mw = abs(hydraulics.turbine_mw(plant, flow_m3s.to_numpy(), head_m).clip(max=plant.power_max_mw) - read_mw)
        assert miss_mw.mean() / read_mw[miss_mw.notna()].mean() == pytest.approx(check[plant.name]["power_error"], 0.01)
