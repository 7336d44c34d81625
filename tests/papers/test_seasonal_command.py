"""`forebay seasonal`, as a user runs it."""

import json
import shutil

import pandas as pd
import pytest

from forebay.formats.case import load_case
from forebay_cli.main import main
from tests.support import ROOT, reference

LAKE = ROOT / "examples/seasonal-reservoir"
FLOW, PRICE = LAKE / "history/flow.csv", LAKE / "history/price.csv"


def seasonal(*arguments):
    return main(["seasonal", *map(str, arguments)])


def test_the_default_dam_earns_nearly_all_of_hindsight_on_atnasjo(tmp_path):
    flow = reference("cases", "atnasjo-daily-flow.csv")
    assert seasonal(flow, "--train", "1980-2007", "--test", "2008-2015", "--out", tmp_path) == 0
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert 0.985 <= summary["mean_share_of_optimum"] < 1
    assert [year["year"] for year in summary["years"]] == list(range(2008, 2016))
    assert all(year["profit"] <= year["hindsight_profit"] for year in summary["years"])


def test_options_set_the_plant_and_the_prices_and_a_files_name_stays_text(tmp_path, capsys):
    flow = shutil.copy(FLOW, tmp_path / "<img src=x>.csv")
    options = ["--kind", "run-of-river", "--flow-max-m3s", 12, "--forecast-days", 3, "--prices", PRICE]
    assert seasonal(flow, "--train", "2019-2022", "--test", 2023, "--out", tmp_path / "out", *options) == 0
    summary, days = json.loads((tmp_path / "out/summary.json").read_text()), pd.read_csv(tmp_path / "out/days.csv")
    assert (summary["format_version"], summary["forecast_days"]) == (1, 3)
    assert len(days) == 365 and set(days["mode"]) == {0, 1, 2} and days.turbine_m3s.max() == 24
    assert 0 < summary["years"][0]["profit"] < 365 * 24 * 1.1 * 105
    assert f"{summary['mean_share_of_optimum']:.2%}" in capsys.readouterr().out
    report = (tmp_path / "out/report.html").read_text()
    assert "<img src=x>" not in report and "&lt;img src=x&gt;" in report and "<script src=" not in report


def test_water_values_are_written_where_the_case_can_name_them_and_match_the_examples(tmp_path):
    case = shutil.copytree(LAKE, tmp_path / "case")
    (case / "water-values.lake.csv").write_text("day_of_year,fill,value_per_mwh\n1,0,2\n1,1,1\n")
    assert seasonal(FLOW, "--train", "2019-2023", "--prices", PRICE, "--case", case, "--plant", "lake") == 0
    derived, shipped = (load_case(folder).portfolio.plant("lake").water_values for folder in (case, LAKE))
    assert derived.days == shipped.days
    for row, expected in zip(derived.per_mwh, shipped.per_mwh, strict=True):
        assert row == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ([], "give --test and --out"),
        (["--test", 2023, "--dam-days", 0], "--dam-days: Input should be greater than or equal to 1"),
        (["--test", 2023, "--head-m", "nan"], "--head-m: Input should be a finite number"),
        (["--test", 2023, "--flow-min-m3s", 11], "must be in rising order"),
        (["--test", 2023, "--head-m", 0.5], "running_cost_kw must be below the output"),
        (["--test", 2023, "--timezone", "Mars/Olympus"], "unknown time zone"),
        (["--test", 2030], "no flow for 2030"),
        (["--test", 2023, "--prices", LAKE / "series/price.csv"], "no training year has a price"),
        (["--case", LAKE], "both --case and --plant"),
        (["--case", LAKE, "--plant", "loch"], "no plant 'loch'; its plants are: lake, valley"),
        (["--case", LAKE, "--plant", "lake", "--dam-days", 5], "--dam-days does not go with --case"),
    ],
)
def test_bad_options_exit_2_with_the_cause_and_write_nothing(tmp_path, capsys, options, message):
    assert seasonal(FLOW, "--train", "2019-2022", "--out", tmp_path / "out", *options) == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "out").exists()
