"""An outage takes a share of a battery's 4 MW, and leaves its energy."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from forebay.case import Outage
from forebay.events import Alarm, RunSettings, Setpoint
from forebay.events.operation import BatteryOrder
from forebay.formats.case import load_case, save_case
from forebay.market.calendar import Calendar
from forebay.planning.hindsight import hindsight_profit
from forebay.planning.safe_rule import follow
from forebay.portfolio import Battery
from forebay.steps import time_of
from forebay_control.service import Control
from forebay_plant.batteries import run_battery
from forebay_plant.field.orders import clamp_battery
from forebay_study.replay import replay
from tests.assets.fleet import battery, problem, spec_of
from tests.assets.test_balancing_days import spring, without_plants
from tests.replay.cases import DAY, case_of
from tests.services.harness import Harness

CELL = battery(fcr_max_mw=1, energy_mwh=40, start_mwh=20)


@pytest.mark.parametrize("by_rule", [False, True])
def test_a_plan_delivers_and_holds_only_what_is_in_service(by_rule):
    spec, shares = spec_of(batteries=[CELL]), np.repeat([[1, 0.5, 0]], 4, axis=1)
    planner, grid, situation = problem(
        spec, [50] * 3, end_price=30, sold_mw=3, reserves={"fcr": (1, 20)}, step_lengths=1
    )
    situation = replace(situation, battery_share=shares)
    schedule = follow(planner.cascade, situation, np.zeros((0, 12))) if by_rule else planner.plan(grid, situation)
    assert schedule.batteries.power_mw[0] == approx(np.repeat([3, 1, 0], 4), abs=1e-6)
    assert schedule.batteries.held_mw["fcr"][0] == approx(np.repeat([1, 1, 0], 4), abs=1e-6)


@pytest.mark.parametrize(("real", "declared"), [(0.5, 1), (1, 0.5), (0.75, 0.5)])
def test_the_lower_of_the_real_and_the_declared_share_counts(real, declared):
    order = BatteryOrder(power_mw=-3, fcr_mw=1, available_share=declared)
    read = run_battery(Battery(**CELL), 20, order, 0, {}, real)
    assert (read.power_mw, read.fcr_mw) == (-2, 0)
    assert clamp_battery(Battery(**CELL), order)["power_mw"] == (-2 if declared < 1 else -3)


def test_control_stops_a_battery_that_is_out_and_alarms_for_what_it_has_sold():
    h = Harness(Control, spec_of(batteries=[CELL]), ("price", "fcr_price"), live=True)
    outlook = h.outlook(h.first).model_copy(update={"available_share": {"cell": [0.0] * 148}})
    events = h.send(*h.sold(1), h.position("fcr", 1), outlook)
    (order,) = (event.batteries["cell"] for event in events if isinstance(event, Setpoint))
    assert (order.power_mw, order.fcr_mw, order.available_share, order.binding) == (0, 0, 0, ["outage"])
    assert {"position", "fcr_shortfall"} <= {event.code for event in events if isinstance(event, Alarm)}


def test_a_case_s_outage_idles_its_battery_in_the_replay_and_in_hindsight(tmp_path):
    case = without_plants(case_of(batteries=[battery()], series={"price": spring}))
    steps = Calendar(case.portfolio).steps(DAY)
    case = replace(case, series={"price": case.series["price"]})
    save_case(replace(case, outages=[Outage("cell", time_of(steps[40]), time_of(steps[64]), 1)]), tmp_path / "case")
    case = load_case(tmp_path / "case")
    replay(case, tmp_path / "out", RunSettings(prices="known", controller="schedule"))
    rows, market = (pd.read_csv(tmp_path / "out" / f"{name}.csv") for name in ("batteries", "market"))
    assert market.sold_mw[40:64].min() < -1 and rows.power_mw[40:64].abs().max() == 0 < rows.power_mw[64:].abs().max()
    assert hindsight_profit(case, steps, fcr=False) < 0.9 * hindsight_profit(
        replace(case, outages=[]), steps, fcr=False
    )
