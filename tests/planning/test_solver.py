from dataclasses import replace

import cvxpy as cp
import highspy
import numpy as np
import pytest

from forebay.events import Uncertainty
from forebay.model.grid import Grid
from forebay.planning.margins import margins
from forebay.planning.model import Model
from forebay.planning.planner import Goal
from forebay.planning.solver import SolveError, Solver
from tests.planning.situations import problem
from tests.support import plant, portfolio

RIVER = {"ramp_m3s_per_hour": 80, "flow_min_m3s": 5, "spill_min_m3s": 2, "fcr_max_mw": 2, "surface_m2": 300_000}
HEAD = {"nominal_m": 11, "tailwater_m": 90, "friction_m": 0.4}
PLANTS = {
    "river": [plant(downstream="lower", delay_minutes=50, **RIVER), plant("lower", **RIVER)],
    "pumped": [plant(downstream="lower", head=HEAD, pump={"flow_max_m3s": 60}), plant("lower", fcr_max_mw=2)],
    "units": [plant(downstream="lower", units={"count": 2, "flow_min_m3s": 20, "start_cost": 9}), plant("lower")],
}


@pytest.mark.parametrize("kind", PLANTS)
@pytest.mark.parametrize("scenarios", [1, 3])
def test_the_kept_solver_finds_plain_cvxpys_optimum_each_time(kind, scenarios):
    random, solver = np.random.default_rng(1), None
    spec = portfolio(*PLANTS[kind], renewables=[{"name": "wind", "capacity_mw": 5}], strategy={"risk_aversion": 0.3})
    goal = Goal(energy_products=(-1,) * 10 + (0, 1, 2, 3))
    for elapsed in range(4):
        sold = np.append(random.uniform(0, 20, 4), [np.nan] * 4)
        price, inflow = random.normal(40, 40, 8), random.uniform(0, 120, (2, 8))
        planner, _, situation = problem(spec, price, inflow, renewable=[3], sold_mw=sold, fcr_sold_mw=[1])
        course = situation.courses[0]
        situation = replace(
            situation,
            courses=[replace(course, price=course.price + random.normal(0, 9, 32)) for _ in range(scenarios)],
            margins=margins(planner.cascade, course.inflow_m3s, Uncertainty(inflow_day_m3s={"upper": 3})),
        )
        layout, inputs = planner.prepare(Grid((1,) * 8 + (4,) * 6, elapsed), situation, goal)
        solver = solver or Solver(planner.cascade, layout, inputs.data)
        plain = Model(planner.cascade, layout, {name: values.ravel() for name, values in inputs.data.items()})
        assert solver.solve(inputs.data, 30).objective == pytest.approx(plain.problem.solve(cp.HIGHS), rel=1e-7)


def test_a_solver_that_returns_only_zeros_is_not_believed(monkeypatch):
    planner, grid, situation = problem(portfolio(), [20, 80], [50])
    real = highspy.Highs.getSolution

    def zeros(highs):
        solution = real(highs)
        solution.col_value = [0.0] * len(solution.col_value)
        return solution

    monkeypatch.setattr(highspy.Highs, "getSolution", zeros)
    with pytest.raises(SolveError):
        planner.plan(grid, situation)


def test_a_solve_that_runs_out_of_time_fails_and_the_next_one_works():
    planner, grid, situation = problem(portfolio(*PLANTS["river"]), np.arange(48) % 7 * 20, [[50], [0]])
    with pytest.raises(SolveError, match="time limit"):
        planner.plan(grid, situation, Goal(time_limit_s=1e-9))
    assert planner.plan(grid, situation).turbine_m3s.max() > 50
