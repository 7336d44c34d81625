"""The optimiser against the results of Korobeinikov et al., against brute force and against a nonlinear solver."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from scipy.optimize import linprog, minimize

from forebay.planning.plan_events import switching_prices
from forebay.problem.situation import EndValue
from tests.planning.situations import plan, problem
from tests.support import plant, portfolio

HOURS = np.arange(24)
WINTER_DAY = 55 + 22 * np.sin((HOURS - 7.3) * np.pi / 12) + 14 * np.sin((HOURS - 5.1) * np.pi / 5.5)


def releasing(net_m3s_hours, price, pump_mw):
    """A fixed-head plant between -50 and 100 m³/s, whose pond never binds but must give up just this much water."""
    spec = portfolio(plant(surface_m2=2e7, pump={"flow_max_m3s": 50, "power_max_mw": pump_mw}))
    planner, grid, situation = problem(spec, price, [0])
    kept_m3 = 2e7 - net_m3s_hours * 3600
    end_value = EndValue(np.array([[kept_m3, 4e7 - kept_m3]]), np.array([[0.01, 0]]), np.zeros(1))
    schedule = planner.plan(grid, replace(situation, end_value=end_value))
    flow = (schedule.turbine_m3s - schedule.pump_m3s)[0]
    assert flow.sum() == pytest.approx(net_m3s_hours, abs=1e-3)
    return flow, switching_prices(planner.cascade, schedule, 0)[0]


@pytest.mark.parametrize("seed", range(5))
def test_theorem_2_all_hours_but_one_are_at_a_limit(seed):
    rng = np.random.default_rng(seed)
    flow, _ = releasing(rng.uniform(-600, 1800), rng.uniform(10, 120, 24), pump_mw=5)
    assert (np.isclose(flow, 100) | np.isclose(flow, -50)).sum() >= 23


def test_example_1_turbines_in_the_dearest_two_thirds_of_the_day_and_pumps_in_the_rest():
    flow, _ = releasing(50 * 24, WINTER_DAY, pump_mw=5)
    assert flow[np.argsort(WINTER_DAY)] == pytest.approx([-50] * 8 + [100] * 16, abs=1e-3)


def test_13_modes_switch_where_the_effective_price_meets_the_water_value_with_an_idle_band_between():
    flow, (generate_above, pump_below) = releasing(330, WINTER_DAY, pump_mw=7)
    assert generate_above * 10 / 100 == pytest.approx(pump_below * 7 / 50)
    idle = (pump_below + 0.01 < WINTER_DAY) & (generate_above - 0.01 > WINTER_DAY)
    assert idle.sum() >= 3 and flow[idle] == pytest.approx(0, abs=1e-6)
    assert flow[generate_above + 0.01 < WINTER_DAY] == pytest.approx(100)
    assert flow[pump_below - 0.01 > WINTER_DAY] == pytest.approx(-50)


def lake(name, bottom_m, start_m, **changes):
    """Above a basin whose band is 100 to 102 m, with a level of bottom_m + 0.005 √volume."""
    return {
        "name": name,
        "downstream": "basin",
        "curve": {"level0_m": bottom_m, "a": 0.005, "b": 0.5},
        "level_min_m": bottom_m + 2,
        "level_max_m": bottom_m + 10,
        "level_start_m": start_m,
        "power_max_mw": 500,
        "flow_max_m3s": 100,
        "head": {"nominal_m": bottom_m - 95, "friction_m": 2, "efficiency": 0.92},
        "pump": {"flow_max_m3s": 80, "efficiency": 0.9, "friction_m": 1.5, "flow_loss_m3s_per_m": 0.8},
        **changes,
    }


def basin(surface_m2):
    return plant("basin", surface_m2=surface_m2, flow_max_m3s=50, power_max_mw=0.01)


def test_scarce_water_is_pumped_to_the_higher_pond():
    spec = portfolio(lake("low", 150, 152), lake("high", 300, 302), basin(400_000))
    pumped_m3 = plan(spec, [10] * 6 + [100] * 6, [0, 0, 0], water_price=20).pump_m3s.sum(axis=1) * 3600
    assert pumped_m3 == pytest.approx([0, 400_000, 0], abs=4000)


def test_no_plant_pumps_and_generates_at_once_even_when_wasting_energy_would_pay():
    schedule = plan(portfolio(lake("nearly full", 150, 159.5), basin(2e6)), [-200] * 6 + [60] * 2, [0, 0])
    assert schedule.pump_m3s.max() > 10
    assert np.minimum(schedule.pump_m3s, schedule.turbine_m3s).max() < 1e-6


def test_no_plant_pumps_into_a_full_pond_to_spill_the_water_again():
    schedule = plan(portfolio(lake("full", 150, 160), basin(2e6)), [-200] * 6 + [60] * 2, [2, 0])
    assert np.minimum(schedule.pump_m3s, schedule.spill_m3s)[0].max() < 1e-6


def physics(turbine, pump, price, water_price):
    """The paper's (1) to (6) for one lake above the basin, with each hour at its mean head: profit, and the slacks."""
    drawn = np.append(0, np.cumsum(turbine - pump)) * 3600
    volume = (6 / 0.005) ** 2 + 10 * 3600 * np.arange(len(drawn)) - drawn
    lower = 101 + drawn / 2e6
    head = 130 + 0.005 * np.sqrt((volume[1:] + volume[:-1]).clip(1) / 2) - (lower[1:] + lower[:-1]) / 2
    power = 9.81e-3 * (
        0.92 * turbine * (head - 2 * (turbine / 100) ** 2) - pump * (head + 1.5 * (pump / 80) ** 2) / 0.9
    )
    left = volume[-1] * 9.81e-3 * 0.92 * 33 / 3600 * water_price
    slacks = [100 * np.sqrt(head / 35) - turbine, 80 - 0.8 * (head - 35) - pump]
    slacks += [(volume - 400**2) / 3600, (2000**2 - volume) / 3600, (lower - 100) * 100, (102 - lower) * 100]
    return price @ power + left, np.concatenate(slacks)


@pytest.mark.parametrize("seed", range(3))
def test_a_plan_with_heads_and_a_pump_earns_what_a_nonlinear_solver_finds(seed):
    price = np.random.default_rng(seed).uniform(10, 110, 10)
    spec = portfolio(lake("lake", 130, 136), plant("basin", surface_m2=2e6))
    schedule = plan(spec, price, [10, 0], water_price=55, available_share=[[1], [0]])
    ours, slacks = physics(schedule.turbine_m3s[0], schedule.pump_m3s[0], price, 55)
    idle, _ = physics(np.zeros(10), np.zeros(10), price, 55)
    found = minimize(
        lambda x: -physics(x[:10], x[10:], price, 55)[0] / 100,
        np.full(20, 20.0),
        method="SLSQP",
        bounds=[(0, 120)] * 20,
        constraints={"type": "ineq", "fun": lambda x: physics(x[:10], x[10:], price, 55)[1]},
        options={"maxiter": 300},
    )
    assert found.success and schedule.pump_m3s.max() > 10 and slacks.min() > -0.2
    assert ours - idle == pytest.approx(-100 * found.fun - idle, rel=0.005)


@pytest.mark.parametrize("seed", range(4))
def test_units_with_start_costs_earn_the_best_of_all_commitments(seed):
    rng = np.random.default_rng(seed)
    price, start_cost = rng.uniform(20, 90, 5), rng.uniform(20, 150)
    spec = portfolio(plant(surface_m2=360_000, units={"count": 2, "flow_min_m3s": 35, "start_cost": start_cost}))
    per_flow = (price - 45) / 10

    def starts_cost(units):
        return start_cost * np.diff(units, prepend=1).clip(0).sum()

    def best_with(units):
        """The pond starts half full, with 100 hours of 1 m³/s, and receives 20 m³/s."""
        so_far, water = np.tri(5), 100 + 20 * np.arange(1, 6)
        found = linprog(-per_flow, so_far, water, bounds=[(35 * n, 50 * n) for n in units])
        return -found.fun - starts_cost(units) if found.success else -np.inf

    schedule = plan(spec, price, [20], water_price=45)
    ours = per_flow @ schedule.turbine_m3s[0] - starts_cost(schedule.units_on[0])
    assert ours == pytest.approx(max(map(best_with, product(range(3), repeat=5))), abs=1)
