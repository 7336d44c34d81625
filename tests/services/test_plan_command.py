import json

import pandas as pd
import pytest

from forebay.formats.case import load_case
from forebay.steps import time_of
from forebay_cli.main import main
from tests.support import ROOT

CASE = ROOT / "examples" / "river-cascade"


def plan(out, day, *options):
    return main(["plan", str(CASE), "--day", str(day), "--out", str(out), *options])


@pytest.mark.parametrize("method", ["optimal", "closed-form"])
def test_a_days_plan_keeps_the_levels_and_its_bids_are_in_time(tmp_path, method):
    assert plan(tmp_path, "2024-06-11", "--method", method) == 0
    bids, rows = pd.read_csv(tmp_path / "bids.csv"), pd.read_csv(tmp_path / "plan.csv")
    assert bids.groupby("market").submitted_at.max().to_dict() == {
        "energy": "2024-06-10T09:45:00Z",
        "fcr": "2024-06-10T05:45:00Z",
    }
    for plant in load_case(CASE).portfolio.plants:
        assert rows[rows.plant == plant.name].level_m.between(plant.level_min_m, plant.level_max_m + 1e-6).all()
    assert rows.water_value_per_m3.notna().all() == (method == "optimal")
    assert json.loads((tmp_path / "summary.json").read_text())["expected_energy_revenue"] > 0


def test_the_day_after_the_data_can_be_planned_but_not_a_later_month(tmp_path, capsys):
    last = time_of(int(load_case(CASE).series["price"].end_s[-1]) // 900)
    assert plan(tmp_path, (last + pd.Timedelta(hours=12)).date()) == 0
    assert plan(tmp_path, (last + pd.Timedelta(days=30)).date()) == 2
    assert "price" in capsys.readouterr().err
