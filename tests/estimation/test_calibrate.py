"""`forebay calibrate`, on a history that is invented here with its own water balance."""

import json

import numpy as np
import pandas as pd
import pytest

from forebay.formats.case import load_portfolio, save_case
from forebay_cli.main import main
from tests.replay.cases import case_of
from tests.support import plant

PORTFOLIO = """\
name: test
timezone: Europe/Paris
plants:
  - name: upper  # surveyed in 1962
    downstream: lower
    surface_m2: 1800000
    level_min_m: 100
    level_max_m: 102
    level_start_m: 101
    power_max_mw: 10
    flow_max_m3s: 100
  - {name: lower, curve: {table: [[100, 0], [102, 3600000]]}, level_min_m: 100, level_max_m: 102, level_start_m: 101,
     power_max_mw: 10, flow_max_m3s: 100}
"""


def history(minutes=15, noise_m=0.003, swing=30, days=14):
    """Really, the ponds have 1.3 and 2.4 km², water takes 100 minutes, and the plants give 9.4 and 10.5 MW."""
    rng, minute = np.random.default_rng(5), np.arange(days * 1440)
    upper, lower = (50 + swing * np.repeat(rng.uniform(-1, 1, days * 12), 120) for _ in range(2))
    inflow = 50 + 4 * np.sin(minute / 3000)
    gains = {"upper": inflow - upper, "lower": np.interp(minute - 100, minute, upper) + 0.02 * inflow - lower}
    times = pd.date_range("2024-03-25", periods=len(minute) // minutes, freq=f"{minutes}min", tz="UTC")
    tables = []
    for name, flow, surface_m2, mw in (("upper", upper, 1.3e6, 9.4), ("lower", lower, 2.4e6, 10.5)):
        level_m = 101 + np.cumsum(gains[name])[minutes - 1 :: minutes] * 60 / surface_m2
        mean = flow.reshape(-1, minutes).mean(axis=1)
        columns = {"level_m": level_m + rng.normal(0, noise_m, len(times)), "turbine_m3s": mean, "spill_m3s": 0}
        power_mw = mean * mw / 100 * rng.normal(1, 0.01, len(times))
        tables.append(pd.DataFrame({"time": times, "plant": name, **columns, "power_mw": power_mw}))
    return pd.concat(tables, ignore_index=True)


def calibrated(folder, table, portfolio=PORTFOLIO, status=0, **csv):
    save_case(case_of(plant(), plant("lower")), folder / "case")
    (folder / "case" / "portfolio.yaml").write_text(portfolio)
    table.to_csv(folder / "past.csv", index=False, **csv)
    assert main(["calibrate", str(folder / "case"), str(folder / "past.csv"), "--out", str(folder / "out")]) == status
    if not status:
        return {
            (f["plant"], f["quantity"]): f for f in json.loads((folder / "out/calibration.json").read_text())["fits"]
        }


@pytest.mark.parametrize("minutes", [5, 15, 60])
def test_an_ungauged_noisy_history_with_spikes_and_gaps_gives_the_real_river(minutes, tmp_path):
    table = history(minutes)
    table.loc[7::211, "level_m"] = 0
    fits = calibrated(tmp_path, table.drop(table.index[40::301]), sep=";", decimal=",")
    real = {("upper", "surface"): 1.3e6, ("lower", "surface"): 2.4e6, ("upper", "delay"): 100}
    for key, value in (real | {("upper", "power"): 9.4, ("lower", "power"): 10.5}).items():
        assert abs(fits[key]["fitted"] - value) < 4 * fits[key]["standard_error"] < 0.07 * value, key
    upper, lower = load_portfolio(tmp_path / "out" / "portfolio.yaml").plants
    assert (upper.surface_m2, lower.curve.table[1][1]) == pytest.approx((1.3e6, 4.8e6), rel=0.03)
    assert upper.delay_minutes == pytest.approx(100, abs=4) and upper.power_max_mw == pytest.approx(9.4, rel=0.003)
    assert "name: upper  # surveyed in 1962" in (tmp_path / "out" / "portfolio.yaml").read_text()
    assert "By the fit" in (tmp_path / "out" / "report.html").read_text()


@pytest.mark.parametrize("column", ["level_m", "turbine_m3s"])
def test_a_stuck_span_is_named_and_left_out(column, tmp_path, capsys):
    table = history(minutes=60)
    table.loc[100:199, column] = table.loc[100, column]
    fits = calibrated(tmp_path, table)
    assert fits["upper", "surface"]["fitted"] == pytest.approx(1.3e6, rel=0.02)
    assert fits["lower", "surface"]["fitted"] == pytest.approx(2.4e6, rel=0.02)
    (span,) = json.loads((tmp_path / "out/calibration.json").read_text())["distrusted"]
    assert (span["plant"], span["start"][:10], span["end"][:10]) == ("upper", "2024-03-29", "2024-04-02")
    assert "of upper is stuck from 2024-03-29" in capsys.readouterr().out


def test_an_error_covers_how_the_fit_varies_through_the_history(tmp_path):
    table = history(minutes=60)
    table.loc[:335, "power_mw"] *= np.linspace(0.97, 1.03, 336)
    power = calibrated(tmp_path, table)["upper", "power"]
    assert power["standard_error"] == pytest.approx(9.4 * 0.0173 / 7**0.5, rel=0.25)  # seven parts of two days


def test_a_pond_that_cannot_be_determined_claims_no_exact_inflow_and_no_noise(tmp_path, capsys):
    calibrated(tmp_path, history(swing=0, days=3, noise_m=0))
    (said,) = (line for line in capsys.readouterr().out.splitlines() if line.startswith("The level of upper"))
    assert "± 0.5 m³/s" in said and "Its noise cannot be told" in said


def test_what_steady_flows_cannot_determine_is_said_and_left_as_it_was(tmp_path, capsys):
    fits = calibrated(tmp_path, history(swing=0, days=3))
    assert [key for key, fit in fits.items() if fit["fitted"]] == [("upper", "power"), ("lower", "power")]
    assert "The delay of upper is not determined" in capsys.readouterr().out
    upper = load_portfolio(tmp_path / "out" / "portfolio.yaml").plants[0]
    assert (upper.surface_m2, upper.delay_minutes) == (1.8e6, 0)


def test_plants_that_share_an_anchor_each_get_their_own_values(tmp_path):
    shared = PORTFOLIO.partition("  - {name: lower")[0].replace("- name: upper", "- &first\n    name: upper")
    calibrated(tmp_path, history(days=4, noise_m=0), shared + "  - {<<: *first, name: lower, downstream: null}\n")
    surfaces = [plant.surface_m2 for plant in load_portfolio(tmp_path / "out" / "portfolio.yaml").plants]
    assert surfaces == pytest.approx([1.3e6, 2.4e6], rel=0.01)


@pytest.mark.parametrize(
    ("spoil", "fault"),
    [
        (lambda table: table.drop(columns="level_m"), "level_m"),
        (lambda table: table.replace("upper", "uper"), "line 2: unknown plant 'uper'"),
        (lambda table: pd.concat([table, table[:1].assign(level_m=5)]), "given again, with other values"),
        (lambda table: table[::8], "120 minutes apart"),
    ],
)
def test_a_history_that_cannot_be_used_is_refused_with_the_cause(spoil, fault, tmp_path, capsys):
    calibrated(tmp_path, spoil(history(days=1)), status=2)
    assert fault in capsys.readouterr().err and not (tmp_path / "out").exists()
