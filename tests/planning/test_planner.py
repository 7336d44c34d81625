from dataclasses import replace
from datetime import date

import numpy as np
import pytest
from pytest import approx

from forebay import hydraulics
from forebay.events import Uncertainty
from forebay.model.grid import Grid
from forebay.planning.end_values import end_value
from forebay.planning.margins import margins
from forebay.planning.plan_events import switching_prices
from forebay.planning.planner import Goal
from forebay.planning.solver import SolveError, Solver
from tests.planning.situations import plan, problem
from tests.support import plant, portfolio

PUMP = {"flow_max_m3s": 80, "power_max_mw": 10}


def test_water_is_released_when_the_price_is_above_its_value():
    schedule = plan(portfolio(), [20, 80, 40, 60], [50])
    assert schedule.turbine_m3s[0] == approx([0, 100, 0, 100])
    assert schedule.volume_m3[0, -1] == approx(1_800_000)


def test_the_water_value_and_marginal_price_are_in_money():
    planner, grid, situation = problem(portfolio(plant(pump=PUMP)), [20, 80], [0])
    schedule = planner.plan(grid, situation)
    assert schedule.water_value_per_m3[0] == approx(50 * 0.1 / 3600)
    assert schedule.marginal_price == approx([20, 80])
    assert switching_prices(planner.cascade, schedule, 0) == [approx((50, 40))]


@pytest.mark.parametrize("scale", [1e-4, 1, 100])
def test_a_kilowatt_and_a_gigawatt_are_planned_alike(scale):
    sized = plant(surface_m2=90_000 * scale, power_max_mw=10 * scale, flow_max_m3s=100 * scale)
    schedule = plan(portfolio(sized), [20, 80, 40, 60], [50 * scale])
    assert schedule.turbine_m3s[0] / scale == approx([25, 100, 0, 100], abs=1e-4)


def test_a_part_step_delay_is_split_and_travelling_water_keeps_its_value():
    spec = portfolio(plant(downstream="lower", delay_minutes=20), plant("lower", flow_max_m3s=1e-3, power_max_mw=1e-4))
    planner, _, situation = problem(spec, [80], [[0], [0]])
    schedule = planner.plan(Grid((1,) * 4), situation)
    arrived = np.diff(schedule.volume_m3[1], prepend=1_800_000) / 900
    assert schedule.turbine_m3s[0] == approx(100)
    assert arrived == approx([0, 100 * 2 / 3, 100, 100], abs=0.01)


def test_a_sale_is_delivered_unless_the_water_is_worth_more_than_the_short_price():
    assert plan(portfolio(), [45, 30], [50], sold_mw=[6, 6]).power_mw[0] == approx([6, 0])


def test_a_long_price_above_the_short_price_does_not_make_imbalance_pay():
    planner, grid, situation = problem(portfolio(), [50, 50], [50], sold_mw=[6, 4])
    schedule = planner.plan(grid, replace(situation, short_premium=-20, long_discount=-30))
    assert schedule.power_mw[0] == approx([6, 4])


def test_wind_is_curtailed_at_a_negative_price():
    spec = portfolio(renewables=[{"name": "wind", "capacity_mw": 9}])
    assert plan(spec, [-5, 5], [0], renewable=[7]).renewable_mw == approx([0, 7])


def test_fcr_has_room_up_and_down():
    spec = portfolio(plant(fcr_max_mw=3, flow_min_m3s=10))
    schedule = plan(spec, [5, 500], [50], fcr_sold_mw=[2], fcr_price=[1])
    assert schedule.fcr_mw[0] == approx(2)
    assert schedule.turbine_m3s[0] == approx([30, 80])


def test_the_level_comes_before_the_minimum_flow_and_that_before_fcr():
    spec = portfolio(plant(fcr_max_mw=3, flow_min_m3s=10, level_start_m=100))
    schedule = plan(spec, [50, 50, 50], [[4, 10, 30]], fcr_sold_mw=[2], fcr_price=[10])
    assert schedule.volume_m3.min() >= -1e-3
    assert schedule.turbine_m3s[0] == approx([4, 10, 30])
    assert schedule.fcr_mw[0] == approx([0, 0, 2], abs=1e-6)


def test_a_pond_below_its_band_recovers_first():
    schedule = plan(portfolio(plant(level_start_m=99.8)), [900] * 4, [50])
    assert schedule.turbine_m3s[0, :2] == approx(0)
    assert schedule.volume_m3[0, 1:].min() >= -1e-3


def test_ramps_hold_except_where_an_outage_begins():
    spec = portfolio(plant(ramp_m3s_per_hour=40))
    planner, _, situation = problem(spec, [500, 500], [50], available_share=[[1, 0.1]])
    assert planner.plan(Grid((1,) * 8), situation).turbine_m3s[0] == approx([60, 70, 80, 90, 10, 10, 10, 10])


def test_a_plant_on_manual_ramps_to_the_operators_flow():
    spec = portfolio(plant(ramp_m3s_per_hour=40))
    planner, _, situation = problem(spec, [500], [50], manual_m3s=[[25]])
    assert planner.plan(Grid((1,) * 4), situation).turbine_m3s[0] == approx([40, 30, 25, 25])


@pytest.mark.parametrize("search", [False, True])
def test_the_barrage_stays_shut_until_the_pond_is_full(search):
    """With the upper turbines out, the relaxation would spill to feed the lower plant in the dear hours."""
    spec = portfolio(plant(downstream="lower", level_start_m=101.8, spill_min_m3s=2), plant("lower", level_start_m=100))
    planner, grid, situation = problem(spec, [200] * 6, [[42], [0]], available_share=[[0], [1]])
    relaxed = planner.plan(grid, situation, Goal(relaxed=True))
    schedule = planner.plan(grid, situation, Goal(search_barrages=search))
    assert relaxed.spill_m3s[0, 0] > 50
    assert schedule.spill_m3s[0] == approx([2, 2, 22, 42, 42, 42])


def test_a_repair_of_the_barrage_rule_stands_when_a_further_trial_has_no_plan(monkeypatch):
    """The upper pond is full in the first hours without spilling, so its barrage is also tried open."""
    solve, solved = Solver.solve, []

    def only_the_relaxation_and_the_repair(*arguments, **keywords):
        solved.append(len(solved) < 2)
        if not solved[-1]:
            raise SolveError("infeasible")
        return solve(*arguments, **keywords)

    monkeypatch.setattr(Solver, "solve", only_the_relaxation_and_the_repair)
    spec = portfolio(plant(downstream="lower", level_start_m=102, spill_min_m3s=2), plant("lower", level_start_m=100))
    schedule = plan(spec, [200] * 4, [[2, 2, 42, 42], [0] * 4], available_share=[[0], [1]])
    assert solved == [True, True, False] and schedule.spill_m3s[0] == approx([2, 2, 42, 42])


def test_a_plant_never_pumps_and_generates_at_once():
    """Full, and paid to consume: the relaxation would do both."""
    planner, grid, situation = problem(portfolio(plant(pump=PUMP, level_start_m=102)), [-100] * 4, [0])
    schedule = planner.plan(grid, situation)
    assert np.minimum(schedule.turbine_m3s, schedule.pump_m3s).max() < 1e-6


def test_a_unit_stays_off_when_the_gain_would_not_pay_for_its_start():
    def flows(start_cost):
        spec = portfolio(plant(units={"count": 2, "flow_min_m3s": 30, "start_cost": start_cost}))
        return plan(spec, [20, 60, 20], [0]).turbine_m3s[0]

    assert flows(49) == approx([0, 100, 0])
    assert flows(51) == approx([0, 0, 0])


def test_a_sale_below_a_units_minimum_is_not_met_by_part_of_a_unit():
    spec = portfolio(plant(units={"flow_min_m3s": 40}))
    schedule = plan(spec, [50, 50], [0], sold_mw=[1, 3.5])
    assert schedule.turbine_m3s[0] == approx([0, 40])
    assert schedule.units_on[0] == approx([0, 1])


def test_planned_power_follows_the_head():
    head = {"nominal_m": 11, "tailwater_m": 90, "friction_m": 0.5, "efficiency": [[0, 0.5], [0.7, 0.92], [1, 0.88]]}
    spec = portfolio(plant(head=head, surface_m2=400_000))
    schedule = plan(spec, [30, 70, 52, 90, 20, 55], [30])
    levels = hydraulics.level_m(spec.plants[0], np.append(400_000, schedule.volume_m3[0]))
    true_mw = hydraulics.turbine_mw(spec.plants[0], schedule.turbine_m3s[0], (levels[1:] + levels[:-1]) / 2 - 90)
    assert schedule.power_mw.max() > 5
    assert schedule.power_mw[0] == approx(true_mw, abs=0.02)


def test_elapsed_periods_do_not_change_the_plan():
    spec = portfolio(plant(downstream="lower", delay_minutes=20, ramp_m3s_per_hour=60, spill_min_m3s=3), plant("lower"))
    planner, _, situation = problem(spec, [20, 80, 40], [[50], [5]])
    plain = planner.plan(Grid((1,) * 6 + (4,)), situation)
    padded = planner.plan(Grid((1,) * 8 + (4,), elapsed=2), situation)
    assert padded.turbine_m3s[:, 2:] == approx(plain.turbine_m3s)
    assert padded.volume_m3[:, 2:] == approx(plain.volume_m3)


def test_tracking_spreads_an_unavoidable_shortfall_whatever_the_prices():
    spec = portfolio(plant(level_start_m=100.2))
    delivered = plan(spec, [10, 200], [0], water_price=105, sold_mw=[8, 8], goal=Goal(tracking=True)).power_mw[0]
    assert delivered.sum() == approx(10)
    assert delivered.min() >= 2


def test_risk_aversion_offers_less_of_an_uncertain_wind():
    def offer(aversion):
        wind = [{"name": "wind", "capacity_mw": 10}]
        spec = portfolio(plant(level_start_m=100), renewables=wind, strategy={"risk_aversion": aversion})
        planner, grid, situation = problem(spec, [50], [0])
        courses = [replace(situation.courses[0], renewable_mw=np.full(4, mw)) for mw in (2.0, 4, 5, 6, 8)]
        return planner.plan(grid, replace(situation, courses=courses), Goal(energy_products=(0,))).offer_mw[0]

    assert (offer(0), offer(0.9)) == approx((5, 2))


def test_margins_grow_with_the_forecast_error_and_cover_a_trip_upstream():
    lower = plant("lower", ramp_m3s_per_hour=40, surface_m2=9e6)
    planner, _, situation = problem(
        portfolio(plant(downstream="lower", delay_minutes=30), lower), [50] * 24, [[60], [0]]
    )
    exact, unsure = (
        margins(planner.cascade, situation.courses[0].inflow_m3s, Uncertainty(inflow_day_m3s={"upper": error}))
        for error in (0, 4)
    )
    assert exact.reserve_m3[:, -1] == approx([0, (60 - 20) ** 2 / (2 * 40) * 3600])
    assert unsure.room_m3[0, [0, 48]] == approx([0, 4 / 4 * 12 * 3600])


def test_seasonal_water_values_decide_what_is_kept():
    table = {"days": [1, 180], "fills": [0, 1], "per_mwh": [[100, 80], [30, 10]]}
    planner, grid, situation = problem(portfolio(plant(water_values=table)), [50], [0])
    for day, flow in ((date(2024, 12, 20), 0), (date(2024, 6, 1), 100)):
        value = end_value(planner.cascade, situation.courses[0].price, situation.river.volume_m3, day)
        assert planner.plan(grid, replace(situation, end_value=value)).turbine_m3s[0] == approx([flow])


def test_a_shortage_that_is_only_forecast_does_not_cut_the_minimum_flow_now():
    spec = portfolio(plant(flow_min_m3s=20, spill_min_m3s=10, surface_m2=1_000_000))
    assert plan(spec, [50] * 36, [0]).turbine_m3s[0, :2] == approx(20)


def test_tracking_curtails_a_surplus_only_at_a_negative_price():
    spec = portfolio(plant(level_start_m=100), renewables=[{"name": "wind", "capacity_mw": 9}])
    schedule = plan(spec, [-40, 40], [0], renewable=[7], sold_mw=[3], goal=Goal(tracking=True))
    assert schedule.renewable_mw == approx([3, 7])
