"""A 10 MW plant, a 12 MW wind farm and perhaps a battery, behind one line."""

from dataclasses import replace

import numpy as np

from forebay.capability.lookup import Capability
from forebay.steps import time_of
from tests.assets import fleet
from tests.planning.situations import hourly

WIND = {"name": "wind", "capacity_mw": 12}


def line(*assets, **changes):
    return {"name": "line", "assets": list(assets or ("upper", "wind")), **changes}


def dated(value, first_step, stop_step, limit="export_max_mw"):
    return {"work": {"limit": limit, "value": value, "start": time_of(first_step), "end": time_of(stop_step)}}


def problem(spec, price, wind=None, **keywords):
    """A planner, a grid and a situation that starts at step 0. `wind` has each farm's MW by hour."""
    planner, grid, situation = fleet.problem(spec, price, **keywords)
    farm_mw = {name: hourly(np.atleast_1d(mw), len(price)) for name, mw in (wind or {}).items()}
    course = replace(situation.courses[0], farm_mw=farm_mw, renewable_mw=sum(farm_mw.values(), np.zeros(grid.steps)))
    connections = Capability.of_portfolio(spec).connections(range(grid.steps))
    return planner, grid, replace(situation, courses=[course], connections=connections)


def plan(*arguments, goal=None, **keywords):
    planner, grid, situation = problem(*arguments, **keywords)
    return planner.plan(grid, situation, goal)
