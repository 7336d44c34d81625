"""Small batteries and reserve markets."""

from dataclasses import replace

import numpy as np

from forebay.model.grid import Grid
from forebay.planning.end_values import flat_value
from forebay.planning.planner import Planner
from forebay.portfolio import Portfolio
from forebay.problem.situation import Course, ReserveMarket, Situation
from tests.planning.situations import hourly

MARKET = {"reserves": {name: {"gate": "07:30", "results": "09:15", "block_minutes": 60} for name in ("afrr", "mfrr")}}


def battery(name="cell", **changes):
    """4 MW for two hours, half full; it keeps 0.9 each way."""
    return {"name": name, "power_mw": 4, "energy_mwh": 8, "start_mwh": 4, "efficiency": 0.81, **changes}


def spec_of(*, plants=(), batteries=(), **changes):
    spec = {"name": "test", "timezone": "Europe/Paris", "plants": list(plants), "batteries": list(batteries)}
    return Portfolio.model_validate(spec | changes)


def problem(spec, price, inflow=50, end_price=50, sold_mw=np.nan, reserves=None, step_lengths=4):
    """A planner, a grid and a situation. `price` has a value for each hour; `reserves` give (MW sold, price)."""
    hours, planner = len(price), Planner(spec)
    inflow_m3s = np.full((len(spec.plants), 4 * hours), float(inflow))
    markets = {
        name: ReserveMarket(*(hourly(np.atleast_1d(values), hours) for values in market))
        for name, market in (reserves or {}).items()
    }
    fcr = markets.pop("fcr", ReserveMarket(np.zeros(4 * hours), np.zeros(4 * hours)))
    situation = Situation(
        river=planner.cascade.starting_river(inflow_m3s[:, 0]),
        courses=[Course(hourly(price, hours), inflow_m3s, np.zeros(4 * hours))],
        available_share=np.ones_like(inflow_m3s),
        sold_mw=hourly(np.atleast_1d(sold_mw), hours),
        fcr_sold_mw=fcr.sold_mw,
        fcr_price=fcr.price,
        end_value=flat_value(planner.cascade, end_price),
        reserves=markets,
    )
    return planner, Grid((step_lengths,) * (4 * hours // step_lengths)), situation


def plan(*arguments, goal=None, **keywords):
    planner, grid, situation = problem(*arguments, **keywords)
    return planner.plan(grid, situation, goal)


def with_stored(situation, *stored_mwh):
    return replace(situation, river=replace(situation.river, stored_mwh=np.array(stored_mwh, dtype=float)))
