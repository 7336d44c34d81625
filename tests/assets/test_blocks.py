from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from forebay.planning.call_prices import call_gain, energy_prices
from forebay.planning.model import Model
from forebay.planning.safe_rule import follow
from forebay.planning.solver import Solver
from forebay.problem.goal import Goal
from tests.assets.fleet import battery, plan, problem, spec_of, with_stored
from tests.support import plant

ALONE = spec_of(batteries=[battery(afrr_max_mw=4, fcr_max_mw=4)])
RESERVES = {"afrr_max_mw": 3, "mfrr_max_mw": 4, "fcr_max_mw": 1}
BOTH = spec_of(plants=[plant(flow_min_m3s=10, **RESERVES)], batteries=[battery(afrr_max_mw=2)])


@pytest.mark.parametrize(("wrong", "right"), [("discharge.gian", "discharge.gain"), ("suply", "supply")])
def test_a_misspelt_name_in_the_data_fails(wrong, right):
    planner, grid, situation = problem(BOTH, [20, 80])
    layout, inputs = planner.prepare(grid, situation, Goal())
    inputs.data[wrong] = inputs.data.pop(right)
    with pytest.raises(KeyError, match=f"{wrong}|{right}"):
        Solver(planner.cascade, layout, inputs.data)


def test_the_kept_solver_finds_plain_cvxpys_optimum_with_every_block():
    sold = {"fcr": (1, 9), "afrr_up": (np.nan, 12), "afrr_down": (2, 3), "mfrr_down": (np.nan, 30)}
    planner, grid, situation = problem(BOTH, [20, 80, -5, 60], reserves=sold)
    layout, inputs = planner.prepare(grid, situation, Goal(reserve_products={"afrr_up": (0, 0, 1, 1)}))
    plain = Model(planner.cascade, layout, {name: values.ravel() for name, values in inputs.data.items()})
    kept = Solver(planner.cascade, layout, inputs.data).solve(inputs.data, 30)
    assert kept.objective == approx(plain.problem.solve(cp.HIGHS), rel=1e-7)


def test_a_battery_buys_low_and_sells_high_and_loses_the_root_of_its_efficiency_each_way():
    planned = plan(ALONE, [10, 100]).batteries
    assert planned.power_mw[0] == approx([-4, 4])
    assert planned.energy_mwh[0] == approx([4 + 4 * 0.9, 7.6 - 4 / 0.9])


def test_a_spread_that_does_not_pay_for_the_wear_is_left():
    worn = spec_of(batteries=[battery(wear_per_mwh=20)])
    assert plan(worn, [45, 65]).batteries.power_mw[0] == approx([0, 0])
    assert plan(ALONE, [45, 65]).batteries.power_mw[0, 1] == approx(4)


def test_a_full_battery_does_not_burn_energy_at_a_negative_price():
    full = spec_of(batteries=[battery(start_mwh=8)])
    assert plan(full, [-100], goal=Goal(relaxed=True)).batteries.power_mw[0, 0] == approx(-4 * 0.19 / 1.81)
    planned = plan(full, [-100, -100, -100, -90]).batteries
    power_mw = planned.power_mw[0]
    assert planned.energy_mwh[0] == approx(8 - np.cumsum(np.where(power_mw > 0, power_mw / 0.9, power_mw * 0.9)))


def test_a_battery_takes_turns_through_negative_hours():
    """Four hours of charging store 14.4 MWh. It holds 8, so two hours give 6.4 back, which is 5.76 at the grid."""
    power_mw = plan(spec_of(batteries=[battery(start_mwh=0)]), [-150] * 6, end_price=10).batteries.power_mw[0]
    assert (power_mw.clip(None, 0).sum(), power_mw.clip(0).sum()) == approx((-16, 5.76))


def test_a_battery_holds_what_its_energy_backs_now_and_charges_for_the_next_steps():
    planner, grid, situation = problem(ALONE, [50], sold_mw=0, reserves={"afrr_up": (3, 10)}, step_lengths=1)
    planned = planner.plan(grid, with_stored(situation, 2)).batteries
    assert planned.held_mw["afrr_up"][0, 0] == approx(2 * 0.9)
    assert planned.power_mw[0, 0] == approx(-4)
    assert planned.held_mw["afrr_up"][0, -1] == approx(3)


@pytest.mark.parametrize(("called", "other"), [("mfrr_down", "afrr_up"), ("mfrr_up", "afrr_down")])
def test_a_battery_offers_only_the_mfrr_that_it_can_offset_beside_its_other_reserves(called, other):
    """1 MW of FCR and 2 of aFRR leave 1 of its 4 MW to work against a long call. Once 3 are sold, it holds them."""
    spec = spec_of(batteries=[battery(energy_mwh=40, start_mwh=20, fcr_max_mw=1, afrr_max_mw=2, mfrr_max_mw=3)])
    for sold_mw, held_mw in ((np.nan, 1), (3, 3)):
        reserves = {"fcr": (1, 30), other: (2, 30), called: (sold_mw, 20)}
        assert plan(spec, [50, 50], reserves=reserves).batteries.held_mw[called] == approx(held_mw)


def test_a_battery_without_a_trusted_reading_stands_idle_and_the_plant_holds_its_share():
    planner, grid, situation = problem(BOTH, [10, 100], reserves={"afrr_up": (3, 10)})
    situation = with_stored(situation, np.nan)
    for schedule in (planner.plan(grid, situation), follow(planner.cascade, situation, np.full((1, 2), 50.0))):
        assert schedule.batteries.power_mw[0] == approx([0, 0])
        assert schedule.reserve_mw["afrr_up"][0] == approx([3, 3])


def test_a_plant_keeps_room_for_all_its_reserves_in_each_direction():
    sold = {"fcr": (1, 5), "afrr_up": (2, 5), "mfrr_up": (1, 5), "mfrr_down": (3, 5)}
    schedule = plan(spec_of(plants=[plant(flow_min_m3s=10, **RESERVES)]), [0, 200], reserves=sold)
    assert schedule.power_mw[0] == approx([1 + 1 + 3, 10 - 1 - 2 - 1])


def test_a_plant_offers_no_more_upward_reserve_than_its_pond_can_back():
    low = spec_of(plants=[plant(level_start_m=100.04, **RESERVES)])  # 72,000 m³: 2 MW for an hour
    assert plan(low, [10], inflow=0, reserves={"mfrr_up": (np.nan, 40)}).reserve_sold_mw["mfrr_up"] == approx([2])


def test_a_plant_that_holds_upward_reserve_does_not_pump():
    pumped = spec_of(plants=[plant(pump={"flow_max_m3s": 80, "power_max_mw": 10}, **RESERVES)])
    schedule = plan(pumped, [1, 1], inflow=0, reserves={"mfrr_up": ([0, 2], 5)})
    assert (schedule.pump_m3s[0], schedule.reserve_mw["mfrr_up"][0]) == (approx([80, 0]), approx([0, 2]))


def test_the_energy_price_is_the_holders_own_prices_weighted_by_what_they_hold():
    worn = spec_of(plants=[plant(**RESERVES)], batteries=[battery(afrr_max_mw=2, wear_per_mwh=10)])
    planner, grid, situation = problem(worn, [46, 46], reserves={"afrr_up": (5, 5), "afrr_down": (5, 5)})
    prices = energy_prices(planner.cascade, planner.plan(grid, situation), ["afrr_up", "afrr_down"], 0)
    assert prices == approx({"afrr_up": (3 * 50 + 2 * 60) / 5, "afrr_down": (3 * 50 + 2 * 50 * 0.81) / 5}, abs=0.01)


def test_only_calls_in_merit_count_towards_the_expected_gain():
    calls, day_ahead, ours = [(-30, 0.1), (10, 0.2), (100, 0.05)], np.array([50.0]), np.array([70.0])
    assert call_gain("mfrr_up", calls, day_ahead, ours) == approx([0.05 * 80])
    assert call_gain("mfrr_down", calls, day_ahead, ours) == approx([0.1 * 50 + 0.2 * 10])


def test_the_safe_rule_holds_reserves_and_lets_the_battery_deliver_the_rest_of_the_sale():
    sold = {"fcr": (1, 5), "afrr_up": (4, 5), "mfrr_down": (2, 5)}
    planner, _, situation = problem(BOTH, [50], sold_mw=8, reserves=sold)
    step = follow(planner.cascade, situation, np.full((1, 1), 50.0))
    assert (step.power_mw[0, 0], step.battery_mw[0]) == approx((10 - 1 - 3, 2))
    assert {name: mw[0] for name, mw in step.unheld_mw.items()} == approx(dict.fromkeys(sold, 0))


@settings(max_examples=60)
@given(st.floats(0, 8), st.floats(-9, 9), st.integers(0, 5), st.integers(0, 5), st.sampled_from([0, 15, 60, 240]))
def test_the_safe_rule_keeps_a_battery_within_every_limit(stored_mwh, sold_mw, up_mw, down_mw, minutes):
    spec = spec_of(batteries=[battery(afrr_max_mw=4, reserve_minutes=minutes)])
    planner, _, situation = problem(spec, [50], reserves={"afrr_up": (up_mw, 5), "afrr_down": (down_mw, 5)})
    situation = replace(with_stored(situation, stored_mwh), sold_mw=np.full(4, sold_mw))
    planned = follow(planner.cascade, situation, np.zeros((0, 4))).batteries
    (power,), (energy,), (up,), (down,) = (
        planned.power_mw,
        planned.energy_mwh,
        *(planned.held_mw[name] for name in ("afrr_up", "afrr_down")),
    )
    before, tiny = np.append(stored_mwh, energy[:-1]), 1e-9
    assert ((-tiny <= energy) & (energy <= 8 + tiny)).all()
    assert (np.maximum(power + up, down - power) <= 4 + tiny).all()
    assert (up * minutes / 60 <= before * 0.9 + tiny).all()
    assert (down * minutes / 60 * 0.9 <= 8 - before + tiny).all()
