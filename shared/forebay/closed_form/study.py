"""The ready study: what each plant gains over free flow in a day, by the law and at the optimum."""

from collections.abc import Iterable, Iterator
from datetime import date

import numpy as np
import pandas as pd

from forebay.arrays import Floats
from forebay.case import Case
from forebay.closed_form.optimum import optimal_flows
from forebay.closed_form.planner import delayed, plan_releases
from forebay.errors import InputError
from forebay.market.calendar import Calendar
from forebay.planning.actual_period import Truth
from forebay.problem.cascade import Cascade
from forebay.problem.situation import Course, River


def prosumer_gains(case: Case, days: Iterable[date]) -> pd.DataFrame:
    """The columns are day, plant (each, then `all`), method and gain, as a share of what free flow earns.

    Each day starts from the starting levels, with its prices known and every unit available. The `optimum` ends with
    its water as it began. The `law` may not, so each plant is credited with the change in the water above it, at the
    day's mean price. The `optimum, ponds emptied` pays nothing for the water that it takes.
    """
    plants = case.portfolio.plants
    if not plants or any(plant.has_curves or plant.pump or plant.units for plant in plants):
        raise InputError("the prosumer study needs plants, and none with a head, a pump or units")
    names = [*(plant.name for plant in plants), "all"]
    rows = [
        (day, name, method, float(gain))
        for day in days
        for method, gains in _gains(case, day)
        for name, gain in zip(names, gains, strict=True)
    ]
    return pd.DataFrame(rows, columns=["day", "plant", "method", "gain"])


def _gains(case: Case, day: date) -> Iterator[tuple[str, Floats]]:
    spec = case.portfolio
    truth = Truth(case, Calendar(spec).steps(day), fcr=False)
    cascade, river, course = truth.cascade, truth.situation.river, truth.situation.courses[0]
    for what, values in (("price", course.price), ("inflow", course.inflow_m3s)):
        if np.isnan(values).any():
            raise InputError(f"the case's {what} series do not cover {day}")
    natural_m3s = cascade.natural_m3s(course.inflow_m3s)

    def earned(turbine_m3s: Floats, released_m3s: Floats = natural_m3s) -> Floats:
        kept = (natural_m3s - released_m3s).sum(axis=1) * course.price.mean()
        by_plant = cascade.mw_per_m3s[:, 0] * (turbine_m3s @ course.price + kept)
        return np.append(by_plant, by_plant.sum())

    free = earned(*_free_flow(cascade, river, course))
    for method, money in {
        "law": earned(*plan_releases(spec, river, course, np.ones_like(natural_m3s))),
        "optimum": earned(optimal_flows(spec, river, course, keep_water=True)),
        "optimum, ponds emptied": earned(optimal_flows(spec, river, course, keep_water=False)),
    }.items():
        yield method, (money - free) / np.where(free == 0, np.nan, np.abs(free))


def _free_flow(cascade: Cascade, river: River, course: Course) -> tuple[Floats, Floats]:
    """Each plant passes on what reaches it."""
    steps = len(course.price)
    released_m3s = course.inflow_m3s + np.pad(river.arriving_m3s, ((0, 0), (0, steps)))[:, :steps]
    for i in cascade.upstream_first:
        if (below := cascade.below[i]) is not None:
            released_m3s[below] += delayed(cascade.plants[i], released_m3s[i])
    return np.clip(released_m3s - cascade.spill_min_m3s, 0, cascade.flow_max_m3s), released_m3s
