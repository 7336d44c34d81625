"""The closed-form method's third stage: the flows that earn most within the ponds' and turbines' limits."""

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from forebay import hydraulics
from forebay.arrays import Floats
from forebay.errors import RunError
from forebay.model.grid import travel
from forebay.portfolio import Portfolio
from forebay.problem.cascade import Cascade
from forebay.problem.situation import Course, River
from forebay.steps import STEP_H, STEP_S


def optimal_flows(portfolio: Portfolio, river: River, course: Course, *, keep_water: bool) -> Floats:
    """Turbine flows in m³/s, a row for each plant. A linear programme needs no first guess, so it takes none.

    With `keep_water`, each pond and the water on its way there end as they began. Without, water left is worthless.
    """
    cascade, shape = Cascade(portfolio), course.inflow_m3s.shape
    turbine = cp.Variable(shape, bounds=[0, 1])
    turbine_m3s, spill_m3s = cp.multiply(cascade.flow_max_m3s, turbine), cp.Variable(shape, nonneg=True)
    released_m3s = turbine_m3s + spill_m3s
    limits = [turbine_m3s >= cascade.flow_min_m3s, spill_m3s >= cascade.spill_min_m3s]
    for i, plant in enumerate(portfolio.plants):
        under_way = np.pad(river.arriving_m3s[i], (0, shape[1]))[: shape[1]]
        above = [j for j, below in enumerate(cascade.below) if below == i]
        arrived = under_way + sum(_travel(portfolio, j, shape[1]) @ released_m3s[j] for j in above)
        start = river.volume_m3[i] / STEP_S
        water = start + cp.cumsum(course.inflow_m3s[i] + arrived - released_m3s[i])
        limits += [water >= 0, water <= cascade.capacity_m3[i, 0] / STEP_S]
        if plant.ramp_m3s_per_hour:
            before = river.turbine_m3s[i : i + 1]
            flows = cp.hstack([before[~np.isnan(before)], turbine_m3s[i]])
            limits.append(cp.abs(cp.diff(flows)) <= plant.ramp_m3s_per_hour * STEP_H)
        if keep_water:
            limits.append(water[-1] == start)
            if above:
                limits.append(sum(cp.sum(released_m3s[j]) for j in above) == cp.sum(arrived))
    power = (cascade.mw_per_m3s[:, 0] / cascade.scale.power_mw) @ turbine_m3s
    problem = cp.Problem(cp.Maximize(power @ course.price), limits)
    problem.solve(solver=cp.HIGHS, canon_backend=cp.SCIPY_CANON_BACKEND)
    if problem.status != cp.OPTIMAL:
        raise RunError(f"no flows keep every limit: the solver reports {problem.status}")
    return np.asarray(turbine_m3s.value)


def _travel(portfolio: Portfolio, row: int, steps: int) -> sp.csr_array:
    return travel((1,) * steps, *hydraulics.delay_steps(portfolio.plants[row]))
