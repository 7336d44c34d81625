"""Each kind of plant through bidding, control, the simulator and settlement."""

import runpy
from datetime import UTC, date, datetime

import numpy as np
import pandas as pd
import pytest

from benchmarks.pumped_week import compare
from benchmarks.reservoir_season import with_and_without
from forebay.case import Case
from forebay.formats.case import load_case
from forebay.series import Series
from forebay_cli.main import main
from tests.support import ROOT, plant, portfolio, reference

EXAMPLES = ROOT / "examples"
NEGATIVE_PRICES = "2024-06-15"


@pytest.mark.parametrize("example", sorted(path.parent.name for path in EXAMPLES.glob("*/portfolio.yaml")))
def test_each_example_checks_and_replays_a_day_within_its_limits(example, tmp_path):
    folder, day = str(EXAMPLES / example), ["--from", NEGATIVE_PRICES, "--to", NEGATIVE_PRICES]
    assert main(["check", folder]) == 0
    assert main(["replay", folder, "--out", str(tmp_path / "out"), *day]) == 0
    spec, steps = load_case(EXAMPLES / example).portfolio, pd.read_csv(tmp_path / "out/plants.csv")
    assert spec.synthetic and steps.power_mw.max() > 0
    assert (steps.power_mw.min() < 0) == any(p.pump for p in spec.plants)
    for p in spec.plants:
        own = steps[steps.plant == p.name]
        assert len(own) == 96 and own.level_m.between(p.level_min_m - 1e-6, p.level_max_m + 1e-6).all()
        assert not own.turbine_m3s.between(1e-6, p.units.flow_min_m3s - 1e-6 if p.units else 0).any()


def test_the_examples_series_are_what_their_script_generates(tmp_path):
    runpy.run_path(str(EXAMPLES / "generate.py"))["generate"](tmp_path)
    generated = {path.relative_to(tmp_path) for path in tmp_path.glob("*/*/*.csv")}
    assert generated and generated == {path.relative_to(EXAMPLES) for path in EXAMPLES.glob("*/*/*.csv")}
    for name in generated:
        pd.testing.assert_frame_equal(pd.read_csv(tmp_path / name), pd.read_csv(EXAMPLES / name), rtol=2e-3)


def pumped(first, last, prices):
    price = load_case(reference("cases", "rhone-2023")).series["price"]
    heads, fixed = compare(price, date(2023, 7, first), date(2023, 7, last), prices)
    assert heads.pumped_mwh > 1000 and heads.pumping_while_generating_steps == 0
    assert heads.level_breach_m < 1e-6 and heads.flow_breach_share < 1e-4
    assert heads.power_error_share < 0.01 < fixed.power_error_share
    return heads, fixed


def test_a_weeks_plan_with_heads_holds_in_the_simulator_and_earns_more_than_one_with_fixed_heads():
    heads, fixed = pumped(1, 7, "hindsight")
    assert heads.storage_adjusted_profit > 1.005 * fixed.storage_adjusted_profit


def test_control_plans_each_steps_power_within_a_hundredth_on_a_day_of_negative_prices():
    heads, _ = pumped(2, 2, "forecast")
    assert heads.worst_power_error_share < 0.01


def test_a_reservoir_earns_more_with_water_values_that_make_room_for_the_yearly_flood():
    start_s, day = int(datetime(2021, 1, 1, tzinfo=UTC).timestamp()), np.arange(730) % 365
    flow = Series.regular(start_s, 86400, np.where((day >= 142) & (day < 170), 600.0, 20))
    price = Series.regular(start_s, 3600, 60 + 20 * np.sin(np.arange(730 * 24) * np.pi / 12))
    lake = plant("lake", surface_m2=6e7, level_start_m=101.4)  # two weeks of its largest flow
    spec = portfolio(lake, timezone="UTC", period={"from": "2022-05-20", "to": "2022-05-24"})
    case = Case(spec, {"price": price, "inflow.lake": flow})
    valued, plain = with_and_without(case, flow, price, range(2021, 2022))
    assert valued > 1.05 * plain
