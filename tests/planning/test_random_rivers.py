"""On random trees, control breaks no limit that could have been kept.

Whether one could is decided by a linear program of this file's own. FOREBAY_SEEDS=60 tries more rivers.
"""

import os
from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import linprog

from forebay.case import Forecast
from forebay.market.calendar import Calendar
from forebay.steps import time_of
from tests.replay.cases import DAY, case_of
from tests.river import operated
from tests.support import portfolio

DAYS, STEPS = 2, 192
STEP = np.arange(STEPS)
FIRST = Calendar(portfolio()).steps(DAY).start
SEEDS = (0, 40, 41)
"""With a lowered top at a negative price, and a weak plant that depends on a strong one's water."""
SPARE = 0.1
"""A limit could have been kept if it can be with this share less inflow, ramp and band."""


def random_case(seed):
    rng = np.random.default_rng(seed)
    count = rng.integers(2, 6)
    below = [rng.integers(k + 1, count) for k in range(count - 1)] + [None]
    plants, series, natural = [], {}, np.zeros(count)
    for k in range(count):
        own = rng.uniform(0, 0.2) * natural[k] if natural[k] else rng.uniform(5, 200)
        natural[k] += own
        if below[k] is not None:
            natural[below[k]] += natural[k]
        swing, hours_each, phase = rng.uniform(0, 0.4), rng.uniform(20, 90), rng.uniform(0, 6)
        series[f"inflow.p{k}"] = lambda h, a=(own, swing, hours_each, phase): (
            a[0] * (1 + a[1] * np.sin(6.28 * h / a[2] + a[3]))
        )
        plants.append(random_plant(rng, k, below[k], natural[k]))
    low_price = rng.uniform(-30, 40)
    series["price"] = lambda hours: low_price + 60 * (1 + np.sin(np.floor(hours) / 2 + seed)) ** 2 / 2
    case = case_of(*plants, series=series, days=DAYS)
    rivers = {name: values for name, values in case.series.items() if name != "price"}
    biased = {name: replace(values, values=values.values * rng.uniform(0.93, 1.07)) for name, values in rivers.items()}
    strategy = case.portfolio.strategy.model_copy(update={"horizon_hours": 36, "scenarios": 1})
    return replace(
        case,
        portfolio=case.portfolio.model_copy(update={"strategy": strategy}),
        forecasts={name: [Forecast(time_of(FIRST - 96), values)] for name, values in biased.items()},
    )


def random_plant(rng, k, below, natural_m3s):
    flow_max = natural_m3s * rng.uniform(0.9, 3)
    pond_hours = np.exp(rng.uniform(np.log(1 / 3), np.log(48)))
    plant = {
        "name": f"p{k}",
        "downstream": None if below is None else f"p{below}",
        "delay_minutes": rng.choice([0, rng.uniform(0, 90), rng.uniform(0, 600)]),
        "surface_m2": flow_max * pond_hours * 3600,
        "level_min_m": 0,
        "level_max_m": 1,
        "level_start_m": rng.uniform(0.3, 0.9),
        "power_max_mw": flow_max * rng.uniform(0.05, 1),
        "flow_max_m3s": flow_max,
        "flow_min_m3s": natural_m3s * rng.choice([0, rng.uniform(0.1, 0.5)]),
        "spill_min_m3s": natural_m3s * rng.choice([0, rng.uniform(0, 0.1)]),
        "ramp_m3s_per_hour": rng.choice([None, flow_max * rng.uniform(0.2, 1.5)]),
    }
    kind, value = [
        ("level_min_m", rng.uniform(0.3, 0.8)),
        ("level_max_m", rng.uniform(0.3, 0.8)),
        ("flow_min_m3s", natural_m3s * rng.uniform(0.5, 0.9)),
        ("flow_max_m3s", natural_m3s * rng.uniform(0.5, 1)),
        ("spill_min_m3s", natural_m3s * rng.uniform(0.1, 0.4)),
    ][rng.integers(5)]
    start = time_of(FIRST + rng.integers(48, 160))
    limit = {"limit": kind, "value": value, "start": start, "end": start + timedelta(hours=rng.uniform(1, 8))}
    return plant | {"limits": {"licence": limit} if rng.random() < 0.6 else {}}


def limits_of(plant):
    kinds = ("level_min_m", "level_max_m", "flow_min_m3s", "flow_max_m3s", "spill_min_m3s")
    limits = {kind: np.full(STEPS, getattr(plant, kind), dtype=float) for kind in kinds}
    for limit in plant.limits.values():
        during = [limit.start <= time_of(FIRST + k) < limit.end for k in range(STEPS)]
        limits[limit.limit][during] = (max if "min" in limit.limit else min)(limit.value, getattr(plant, limit.limit))
    return limits


def can_be_kept(case):
    """Water that a barrage passes beyond its minimum is counted as lost, as the barrage may not be free to open."""
    spec, eye = case.portfolio, sp.eye(STEPS)
    change = eye - sp.eye(STEPS, k=-1)
    names = [plant.name for plant in spec.plants]

    def pick(name, part):
        return sp.eye(STEPS, 3 * STEPS * len(names), k=STEPS * (3 * names.index(name) + part), format="csr")

    equal, at_most, bounds, steady = [], [], {}, {}
    for plant in spec.upstream_first():
        turbine, lost, level = (pick(plant.name, part) for part in range(3))
        limits, inflow = limits_of(plant), case.series[f"inflow.{plant.name}"].on_steps(range(FIRST, FIRST + STEPS))
        steady[plant.name] = inflow[0] + sum(steady[above.name] for above in spec.upstream_of(plant.name))
        balance = change @ level * plant.surface_m2 / 900 + turbine + lost
        supply = (
            (1 - SPARE) * inflow - limits["spill_min_m3s"] + (STEP == 0) * plant.level_start_m * plant.surface_m2 / 900
        )
        for above in spec.upstream_of(plant.name):
            whole, part = divmod(above.delay_minutes / 15, 1)
            late = (1 - part) * sp.eye(STEPS, k=-int(whole)) + part * sp.eye(STEPS, k=-int(whole) - 1)
            balance -= late @ pick(above.name, 0)
            supply += late @ limits_of(above)["spill_min_m3s"] + (1 - late @ np.ones(STEPS)) * steady[above.name]
        equal.append((balance, supply))
        if plant.ramp_m3s_per_hour:
            before = (STEP == 0) * min(steady[plant.name] - plant.spill_min_m3s, plant.flow_max_m3s)
            reach = (1 - SPARE) * plant.ramp_m3s_per_hour / 4
            at_most += [(change @ turbine, reach + before), (-change @ turbine, reach - before)]
        low = [limits["flow_min_m3s"], 0 * STEP, limits["level_min_m"] + SPARE]
        bounds[plant.name] = np.column_stack(
            [np.ravel(low), np.ravel([limits["flow_max_m3s"], STEP + np.inf, limits["level_max_m"]])]
        )
    rows = [
        (sp.vstack([a for a, _ in each]), np.concatenate([b for _, b in each])) if each else (None, None)
        for each in (at_most, equal)
    ]
    limits = np.vstack([bounds[name] for name in names])
    return linprog(np.zeros(len(limits)), *rows[0], *rows[1], bounds=limits).success


def broken_limits(case, river):
    for plant in case.portfolio.plants:
        rows, limits, flow_tolerance = river.plants[plant.name], limits_of(plant), 1e-4 * plant.flow_max_m3s
        excess = {
            "bottom level": limits["level_min_m"] - rows.level_m - 2e-3,
            "top level": rows.level_m - limits["level_max_m"] - 2e-3,
            "minimum flow": limits["flow_min_m3s"] - rows.turbine_m3s - flow_tolerance,
            "maximum flow": rows.turbine_m3s - limits["flow_max_m3s"] - flow_tolerance,
            "environmental flow": limits["spill_min_m3s"] - rows.spill_m3s - flow_tolerance,
            "ramp": rows.turbine_m3s.diff().abs() - (plant.ramp_m3s_per_hour or np.inf) / 4 - flow_tolerance,
        }
        for name, over in excess.items():
            if (over > 0).any():
                yield f"{plant.name}: {name} in steps {np.flatnonzero(over > 0).tolist()}, by up to {over.max():.3g}"


@pytest.mark.parametrize("seed", range(int(os.environ["FOREBAY_SEEDS"])) if "FOREBAY_SEEDS" in os.environ else SEEDS)
def test_no_limit_is_broken_that_could_have_been_kept(seed):
    case = next(filter(can_be_kept, map(random_case, range(100 * seed, 100 * seed + 100))))
    river = operated(case)
    assert list(broken_limits(case, river)) == []
    assert not {"model", "fallback", "limit_high"} & set(river.alarms)
