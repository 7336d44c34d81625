"""Small planning problems on an hourly grid."""

from dataclasses import replace

import numpy as np

from forebay.model.grid import Grid
from forebay.planning.end_values import flat_value
from forebay.planning.planner import Planner
from forebay.problem.situation import Course, Situation


def hourly(values, hours):
    return np.repeat(np.broadcast_to(np.asarray(values, dtype=float), (*np.shape(values)[:-1], hours)), 4, axis=-1)


def problem(spec, price, inflow, water_price=50, renewable=(0,), **changes):
    """A planner, an hourly grid and a situation in which nothing is sold yet. Arguments give a value for each hour."""
    hours, planner = len(price), Planner(spec)
    inflow_m3s = hourly(np.reshape(inflow, (len(spec.plants), -1)), hours)
    situation = Situation(
        river=planner.cascade.starting_river(inflow_m3s[:, 0]),
        courses=[Course(hourly(price, hours), inflow_m3s, hourly(renewable, hours))],
        available_share=np.ones_like(inflow_m3s),
        sold_mw=np.full(4 * hours, np.nan),
        fcr_sold_mw=np.zeros(4 * hours),
        fcr_price=np.zeros(4 * hours),
        end_value=flat_value(planner.cascade, water_price),
    )
    return planner, Grid((4,) * hours), replace(situation, **{k: hourly(v, hours) for k, v in changes.items()})


def plan(*arguments, goal=None, **keywords):
    planner, grid, situation = problem(*arguments, **keywords)
    return planner.plan(grid, situation, goal)
