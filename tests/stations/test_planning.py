"""Plans, bids and the safe rule on stations."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from pytest import approx

from forebay import hydraulics
from forebay.planning.safe_rule import follow
from forebay_bidding.curves import ladder_volumes
from tests.planning.situations import hourly, plan, problem
from tests.stations.plants import HUMPS, station
from tests.support import plant, portfolio


def test_a_tight_pond_on_a_humped_curve_earns_what_trying_every_schedule_does():
    price, points = np.array([60, 45, 80, 52, 70, 48]), np.array(HUMPS, dtype=float)
    spec = portfolio(plant(power_curve=HUMPS, surface_m2=150_000))
    schedule = plan(spec, price, [30])
    per_m3s_hour = 50 * 9 / 100

    tried = points[np.array(list(product([0, 2, 4, 5], repeat=6)))]
    volumes_m3 = 150_000 + np.cumsum(30 - tried[..., 0], axis=1) * 3600
    fits = ((volumes_m3 >= 0) & (volumes_m3 <= 300_000)).all(axis=1)
    best = (tried[..., 1] @ price - per_m3s_hour * tried[..., 0].sum(axis=1))[fits].max()
    assert schedule.power_mw[0] == approx(np.interp(schedule.turbine_m3s[0], *points.T), abs=0.02)
    assert schedule.power_mw[0] @ price - per_m3s_hour * schedule.turbine_m3s.sum() >= best - 1


def test_a_sale_that_only_a_forbidden_zone_would_give_is_missed():
    spec = portfolio(station(small={"flow_max_m3s": 8}, big={"forbidden_m3s": [[25, 60]]}))
    schedule = plan(spec, [50] * 3, [40], sold_mw=[4.5])
    assert not ((schedule.unit_m3s[0] > 25 + 1e-6) & (schedule.unit_m3s[0] < 60 - 1e-6)).any()
    assert (abs(schedule.power_mw - 4.5) > 1).all()


@pytest.mark.parametrize(("start_cost", "runs"), [(10, [0, 1, 0]), (500, [0, 0, 0])])
def test_each_unit_starts_only_where_that_pays_its_own_cost(start_cost, runs):
    schedule = plan(portfolio(station({"start_cost": start_cost})), [10, 80, 10], [0])
    assert (schedule.unit_m3s > 0).tolist() == [runs, [0, 1, 0]]


def test_each_unit_keeps_its_own_least_times():
    spec = portfolio(station({"least_up_minutes": 180}, {"least_down_minutes": 120}))
    big, small = plan(spec, [10, 200, 10, 10, 10, 10], [0]).unit_m3s > 0
    assert big.sum() == 3 and small.sum() == 1
    planner, grid, situation = problem(spec, [200] * 3, [0])
    just_stopped = replace(situation.river, unit_ages=np.array([-96.0, -4]))
    assert (planner.plan(grid, replace(situation, river=just_stopped)).unit_m3s[1] > 0).tolist() == [0, 1, 1]


def test_a_unit_that_is_out_is_left_out_and_one_that_is_half_out_stays_under_its_zone():
    planner, grid, situation = problem(portfolio(station()), [200] * 3, [60])
    schedule = planner.plan(grid, replace(situation, unit_share=hourly([[1, 0, 0.6], [1, 1, 1]], 3)))
    assert schedule.unit_m3s == approx(np.array([[70, 0, 35], [30, 30, 30]]))


@pytest.mark.parametrize("by_rule", [False, True])
def test_a_reserve_is_held_where_no_call_crosses_a_zone(by_rule):
    spec = portfolio(station(fcr_max_mw=3))
    planner, grid, situation = problem(spec, [50] * 2, [50], sold_mw=[5], fcr_sold_mw=[1.5], fcr_price=[10])
    schedule = follow(planner.cascade, situation, np.full((1, 4), 50.0)) if by_rule else planner.plan(grid, situation)
    assert schedule.fcr_mw == approx(1.5, abs=0.01) and (schedule.unit_m3s > 0).all()
    least_mw, most_mw = (1.5 + 0.6, 3.2 + 2.8) if schedule.unit_m3s[0, 0] < 40 else (5 + 0.6, 7 + 2.8)
    assert least_mw + 1.49 <= schedule.power_mw[0, 0] <= most_mw - 1.49


def test_the_rule_takes_no_flow_that_no_unit_passes_and_starts_no_unit_that_must_rest():
    planner, _, situation = problem(portfolio(station({"least_down_minutes": 30})), [50] * 2, [0])
    situation = replace(situation, river=replace(situation.river, unit_ages=np.array([-1.0, -96])))
    schedule = follow(planner.cascade, situation, np.array([[60.0, 60, 3, 7]]))
    assert schedule.turbine_m3s[0] == approx([30, 60, 0, 8])


def test_a_ramp_lets_a_unit_start_at_once_and_holds_otherwise():
    schedule = plan(portfolio(station(ramp_m3s_per_hour=16)), [200] * 4, [0])
    assert schedule.turbine_m3s[0] == approx([10, 26, 42, 58])


def test_a_manual_flow_that_no_unit_passes_goes_to_the_nearest_that_one_does():
    planner, grid, situation = problem(portfolio(station()), [50] * 3, [30])
    schedule = planner.plan(grid, replace(situation, manual_m3s=hourly([[6, 1, 42]], 3)))
    assert schedule.turbine_m3s[0] == approx([8, 0, 42])


def test_a_plan_draws_no_more_than_the_level_allows():
    spec = portfolio(plant(surface_m2=600_000, flow_max_by_level=[[100, 20], [101, 100]]))
    schedule = plan(spec, [200] * 3, [0])
    levels_m = hydraulics.level_m(spec.plants[0], schedule.volume_m3[0])
    assert (schedule.turbine_m3s[0] <= np.interp(levels_m, [100, 101], [20, 100]) + 1e-6).all()
    assert schedule.turbine_m3s.min() >= 20 - 1e-6


def test_a_curve_in_steps_clears_only_the_volumes_of_its_rungs():
    prices, volumes_mw = ladder_volumes((-500, 4000), np.array([20, 50, 70.0]), np.array([0, 3, 8.0]), 0, in_steps=True)
    assert np.interp([34.99, 35.01, 50, 59.99, 60.01], prices, volumes_mw) == approx([0, 3, 3, 3, 8])
