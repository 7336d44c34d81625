"""Whole days behind a grid connection, with wind that the forecast does not foresee."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from forebay.events import RunSettings
from forebay.market.calendar import Calendar
from forebay.planning.actual_period import Truth
from forebay.planning.hindsight import hindsight_profit
from forebay_study.replay import replay
from tests.assets.fleet import battery
from tests.grid.stations import WIND, dated, line
from tests.replay.cases import DAY, Result, case_of
from tests.support import plant, portfolio

STEPS = Calendar(portfolio()).steps(DAY)


def gusts(hours):
    return (6 + 5 * np.sin(hours / 2.3) + 2 * np.sin(hours * 3.1)).clip(0, 12)


@pytest.mark.parametrize("controller", ["empc", "schedule"])
def test_a_day_keeps_the_line_with_reserves_called_and_the_simulator_never_has_to_step_in(tmp_path, controller):
    limits = dated(4, STEPS.start + 41, STEPS.start + 56)
    case = case_of(
        plant(fcr_max_mw=2, ramp_m3s_per_hour=60),
        renewables=[WIND],
        batteries=[battery()],
        connections=[line("upper", "wind", "cell", export_max_mw=11, import_max_mw=0, limits=limits)],
        series={"inflow.upper": 40, "output.wind": gusts, "fcr_price": 40, "frequency": lambda h: 50 + np.sin(h) / 5},
    )
    replay(case, tmp_path, RunSettings(controller=controller))
    result, cell = Result.of(tmp_path), pd.read_csv(tmp_path / "batteries.csv")
    upper, limit_mw = result.plants["upper"], np.where((np.arange(96) >= 41) & (np.arange(96) < 56), 4, 11)
    own_mw = upper.power_mw - upper.activation_mw + cell.power_mw + result.market.renewable_mw
    assert (own_mw + upper.fcr_mw <= limit_mw + 1e-6).all() and (own_mw - upper.fcr_mw >= -1e-6).all()
    assert (own_mw + upper.fcr_mw > limit_mw - 1e-3).sum() > 10 and upper.fcr_mw.max() > 0
    assert not [code for code in result.alarms.code if code.startswith(("connection", "bid_", "fallback"))]
    bids = result.bids.query("market != 'fcr'").groupby("time").mw
    assert (bids.max().to_numpy() <= limit_mw.reshape(bids.ngroups, -1).min(axis=1) + 0.05).all()
    assert bids.min().min() >= -0.05


def test_hindsight_and_free_flow_sell_no_more_than_the_line_takes():
    """The wind alone fills the line, so the day earns 5 MW at 60, and the river's 48 MWh are kept at that price."""
    series = {"price": 60, "inflow.upper": 20, "output.wind": 8}
    case = case_of(plant(), renewables=[WIND], connections=[line(export_max_mw=5)], series=series)
    assert hindsight_profit(case, STEPS, fcr=False) == approx(60 * (5 * 24 + 48))
    assert Truth(case, STEPS, fcr=False).free_flow_profit() == approx(60 * 5 * 24)
