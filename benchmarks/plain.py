"""The control problem as a user would write it, in plain cvxpy and in PyPSA. Fixed heads, whole-step delays."""

import logging
from typing import Any

import cvxpy as cp
import numpy as np
import pandas as pd

from forebay.arrays import Floats
from forebay.problem.cascade import Cascade
from forebay.problem.situation import Situation
from forebay.steps import STEP_H, STEP_S


def earlier_arrivals(situation: Situation, steps: int) -> Floats:
    arriving = situation.river.arriving_m3s
    return np.pad(arriving, ((0, 0), (0, steps)))[:, :steps]


def profit(cascade: Cascade, situation: Situation, turbine: Floats, spill: Floats, renewable: Floats) -> float:
    """Imbalance revenue plus the worth of the water left: one yardstick for every solver's flows."""
    steps, course, worth = len(renewable), situation.courses[0], situation.end_value.travelling_per_m3
    surplus = course.price[:steps] * (cascade.mw_per_m3s[:, 0] @ turbine + renewable - situation.sold_mw[:steps])
    imbalance = (surplus - cascade.portfolio.market.imbalance_alpha * np.abs(surplus)).sum() * STEP_H
    release = turbine + spill
    gained = cascade.arrivals_m3s(release).sum(axis=1) - release.sum(axis=1) + course.inflow_m3s[:, :steps].sum(axis=1)
    return float(imbalance + worth @ (situation.river.volume_m3 + gained * STEP_S))


def plain_cvxpy(cascade: Cascade, situation: Situation, steps: int) -> tuple[Floats, Floats, Floats]:
    """Build and solve. Returns the turbine flows, the spills and the renewable output. NaN in sold_mw is unsold."""
    course, river, count = situation.courses[0], situation.river, len(cascade.plants)
    turbine, spill, fcr, volume = (cp.Variable((count, steps), nonneg=True) for _ in range(4))
    renewable, long, short, fcr_short = (cp.Variable(steps, nonneg=True) for _ in range(4))
    price, sold, worth = course.price[:steps], situation.sold_mw[:steps], situation.end_value.travelling_per_m3
    supply, release = course.inflow_m3s[:, :steps] + earlier_arrivals(situation, steps), turbine + spill
    top, rate = cascade.flow_max_m3s * situation.available_share[:, :steps], cascade.mw_per_m3s[:, 0]
    constraints, water_left = [], worth @ volume[:, -1] * STEP_S
    for i, plant in enumerate(cascade.plants):
        arrivals = supply[i]
        for above in (j for j in range(count) if cascade.below[j] == i):
            delay = cascade.delays[above][0]
            arrivals = arrivals + cp.hstack([np.zeros(delay), release[above, : steps - delay]])
            water_left += worth[i] * cp.sum(release[above, steps - delay :]) * STEP_S
        change = turbine[i] - cp.hstack([river.turbine_m3s[i], turbine[i, :-1]])
        constraints += [
            volume[i] == cp.hstack([river.volume_m3[i] / STEP_S, volume[i, :-1]]) + arrivals - release[i],
            volume[i] <= cascade.capacity_m3[i] / STEP_S,
            spill[i] >= plant.spill_min_m3s,
            fcr[i] <= plant.fcr_max_mw,
            turbine[i] + fcr[i] / rate[i] <= top[i],
            turbine[i] - fcr[i] / rate[i] >= plant.flow_min_m3s,
            change <= cascade.ramp_m3s_per_hour[i] * STEP_H,
            -change <= cascade.ramp_m3s_per_hour[i] * STEP_H,
        ]
    constraints += [
        renewable <= course.renewable_mw[:steps],
        rate @ turbine + renewable - np.nan_to_num(sold) == long - short,
        cp.sum(fcr, axis=0) + fcr_short == situation.fcr_sold_mw[:steps],
    ]
    penalty = cascade.portfolio.market.imbalance_alpha * np.abs(price) * ~np.isnan(sold)
    money = ((price - penalty) @ long - (price + penalty) @ short - 1000 * cp.sum(fcr_short)) * STEP_H
    cp.Problem(cp.Maximize(money + water_left), constraints).solve(cp.HIGHS)
    return turbine.value, spill.value, renewable.value


def with_pypsa(cascade: Cascade, situation: Situation, steps: int) -> tuple[Floats, Floats, Floats]:
    """The same problem from PyPSA's components, with ramps and FCR added to its linopy model."""
    import pypsa

    for name in ("pypsa", "linopy"):
        logging.getLogger(name).setLevel(logging.ERROR)
    course, river, plants = situation.courses[0], situation.river, cascade.plants
    price, worth, rate = course.price[:steps], situation.end_value.travelling_per_m3, cascade.mw_per_m3s[:, 0]
    penalty = cascade.portfolio.market.imbalance_alpha * np.abs(price)
    supply = course.inflow_m3s[:, :steps] + earlier_arrivals(situation, steps)

    network = pypsa.Network()
    network.set_snapshots(range(steps))
    network.add("Bus", ["grid", *(plant.name for plant in plants)])
    network.add("Load", "sold", bus="grid", p_set=situation.sold_mw[:steps])
    network.add("Generator", "wind", bus="grid", p_nom=1, p_max_pu=course.renewable_mw[:steps])
    network.add("Generator", "short", bus="grid", p_nom=1e5, marginal_cost=(price + penalty) * STEP_H)
    network.add("Generator", "long", bus="grid", p_nom=1e5, sign=-1, marginal_cost=(penalty - price) * STEP_H)
    network.add("Bus", "sea")
    network.add("Generator", "sea", bus="sea", p_nom=1e6, sign=-1)
    last = np.arange(steps) == steps - 1
    for i, (plant, below) in enumerate(zip(plants, cascade.below, strict=True)):
        delay = cascade.delays[i][0]
        on_its_way = (0 if below is None else worth[below]) * STEP_S * (np.arange(steps) >= steps - delay)
        reach = {"bus0": plant.name, "bus1": plant.downstream or "sea", "marginal_cost": -on_its_way}
        reach |= {"delay": delay, "cyclic_delay": False}
        pond = {"e_nom": cascade.capacity_m3[i, 0] / STEP_S, "e_initial": river.volume_m3[i] / STEP_S}
        network.add("Store", plant.name, bus=plant.name, marginal_cost_storage=-worth[i] * STEP_S * last, **pond)
        network.add("Load", plant.name, bus=plant.name, p_set=-supply[i])
        network.add("Link", f"turbine {i}", bus2="grid", efficiency2=rate[i], p_nom=plant.flow_max_m3s, **reach)
        network.add("Link", f"spill {i}", p_nom=1e5, p_min_pu=plant.spill_min_m3s / 1e5, **reach)

    def add_rules(network: Any, _: Any) -> None:
        model, held = network.model, 0
        for i, plant in enumerate(plants):
            flow = model["Link-p"].sel(name=f"turbine {i}", drop=True)
            fcr = model.add_variables(0, plant.fcr_max_mw, coords=[network.snapshots], name=f"fcr {i}")
            model.add_constraints(flow + fcr / rate[i] <= plant.flow_max_m3s)
            model.add_constraints(flow - fcr / rate[i] >= plant.flow_min_m3s)
            before = pd.Series(river.turbine_m3s[i] * (np.arange(steps) == 0), network.snapshots)
            ramp = cascade.ramp_m3s_per_hour[i, 0] * STEP_H
            model.add_constraints(flow - flow.shift(snapshot=1).fillna(0) <= before + ramp)
            model.add_constraints(flow - flow.shift(snapshot=1).fillna(0) >= before - ramp)
            held = fcr + held
        model.add_constraints(held == pd.Series(situation.fcr_sold_mw[:steps], network.snapshots))

    network.optimize(extra_functionality=add_rules, log_to_console=False, include_objective_constant=False)
    flows = network.links_t.p0
    turbine, spill = (np.array([flows[f"{kind} {i}"] for i in range(len(plants))]) for kind in ("turbine", "spill"))
    return turbine, spill, network.generators_t.p["wind"].to_numpy()
