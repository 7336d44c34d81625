"""A control step in Forebay, plain cvxpy and PyPSA; then its cost against plants and horizon. Invented data.

pip install -e '.[benchmarks]' && python -m benchmarks.control_step [--scale]

With --scale, only the second part runs, which needs no PyPSA.
"""

import sys
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from datetime import UTC, datetime
from functools import partial
from typing import Any

import numpy as np

from benchmarks.plain import plain_cvxpy, profit, with_pypsa
from forebay.events import RunSettings, RunStarted, Uncertainty
from forebay.model.grid import Grid
from forebay.planning.end_values import flat_value
from forebay.planning.margins import margins
from forebay.planning.planner import Planner
from forebay.portfolio import Portfolio
from forebay.problem.cascade import Cascade
from forebay.problem.schedule import Schedule
from forebay.problem.situation import Course, Situation
from forebay.run import Run
from forebay_control.controller import Controller, control_grid

DAY_STEPS = 96
START = datetime(2024, 6, 10, tzinfo=UTC)
Decide = Callable[[int, Situation], Schedule]


def cascades(count: int) -> Portfolio:
    """Rivers of up to five 200 MW plants, with wind."""
    size = {"surface_m2": 6e6, "level_min_m": 0, "level_max_m": 1, "level_start_m": 0.5, "power_max_mw": 200}
    flows = {"flow_max_m3s": 2000, "flow_min_m3s": 100, "spill_min_m3s": 60, "ramp_m3s_per_hour": 800, "fcr_max_mw": 10}
    below = [f"p{i + 1}" if i % 5 < 4 and i + 1 < count else None for i in range(count)]
    plants = [
        {"name": f"p{i}", "downstream": name, "delay_minutes": 45 * bool(name), **size, **flows}
        for i, name in enumerate(below)
    ]
    wind = [{"name": "wind", "capacity_mw": 100 * count}]
    return Portfolio.model_validate({"name": "benchmark", "timezone": "UTC", "plants": plants, "renewables": wind})


def closed_loop(cascade: Cascade, decide: Decide, steps: int, *, keep_margins: bool) -> Iterator[Any]:
    """Yields each step's situation, schedule and seconds. Forecasts move at every step, as measured errors do."""
    random, count = np.random.default_rng(1), len(cascade.plants)
    hour = np.arange(steps + 4 * DAY_STEPS) // 4
    price = (
        40 + 8 * np.sin((hour - 8) * np.pi / 12) + 6 * np.sin((hour - 5) * np.pi / 6) + random.normal(0, 2, 999)[hour]
    )
    inflow = np.outer([1000 if i % 5 == 0 else 20 for i in range(count)], 1 + 0.1 * np.sin(hour / 20))
    wind = count * (25 + 15 * np.sin(hour / 7))
    sold = wind + count * (98 + 4 * (price - price.mean()))
    future = Situation(
        river=cascade.starting_river(inflow[:, 0]),
        courses=[Course(price, inflow, wind)],
        available_share=np.ones_like(inflow),
        sold_mw=sold,
        fcr_sold_mw=np.full(len(hour), 8.0 * count),
        fcr_price=np.full(len(hour), 15.0),
        end_value=flat_value(cascade, 40),
        margins=margins(cascade, inflow, Uncertainty(output_day_mw=4 * count)) if keep_margins else None,
    )
    errors = np.zeros(2)
    for step in range(steps):
        errors = 0.97 * errors + random.normal(0, (0.005, 0.04))
        course, fading = future.courses[0], 0.97 ** np.arange(len(future.sold_mw))
        seen = Course(
            course.price, course.inflow_m3s * (1 + errors[0] * fading), course.renewable_mw * (1 + errors[1] * fading)
        )
        situation = replace(future, courses=[seen])
        schedule, seconds = timed(partial(decide, step, situation))
        yield situation, schedule, seconds
        future = future.after(1, schedule.river_at(cascade, future.river, 1))


def timed(work: Callable[[], Any]) -> tuple[Any, float]:
    start = time.perf_counter()
    return work(), time.perf_counter() - start


def as_shipped(plants: int, hours: int, steps: int, *, live: bool = False) -> list[float]:
    spec = cascades(plants)
    opening = {"run": "benchmark", "portfolio": spec.name, "time": START, "known_at": START, "operation_start": START}
    days = {"first_day": START.date(), "last_day": None}
    started = RunStarted(**opening, **days, spec=spec, settings=RunSettings(live=live), series=["price"])
    controller = Controller(Run(started))

    def decide(step: int, situation: Situation) -> Schedule:
        return controller.decide(step, control_grid(hours, step % 8), situation)

    loop = closed_loop(controller.cascade, decide, steps, keep_margins=True)
    return [seconds for _, _, seconds in loop]


def compare() -> None:
    """All three solve the same quarter-hours: 96, and up to three more to the end of an hour."""
    planner, seconds = Planner(cascades(3)), {"Forebay": [], "plain cvxpy": [], "PyPSA": []}
    cascade, worst = planner.cascade, 0.0

    def decide(step: int, situation: Situation) -> Schedule:
        return planner.plan(Grid((1,) * (DAY_STEPS + 4), step % 4), situation)

    loop = closed_loop(cascade, decide, DAY_STEPS, keep_margins=False)
    for step, (situation, schedule, spent) in enumerate(loop):
        if schedule.volume_m3.min() < -1:
            continue  # the plain models have hard level limits, and no answer here
        seconds["Forebay"].append(spent)
        flows = (schedule.grid.by_step(x) for x in (schedule.turbine_m3s, schedule.spill_m3s, schedule.renewable_mw))
        ours = profit(cascade, situation, *flows)
        day_revenue = situation.sold_mw[:DAY_STEPS] @ situation.courses[0].price[:DAY_STEPS] / 4
        for name, solve in {"plain cvxpy": plain_cvxpy, **({"PyPSA": with_pypsa} if step % 9 == 1 else {})}.items():
            flows, spent = timed(partial(solve, cascade, situation, schedule.grid.steps))
            seconds[name].append(spent)
            worst = max(worst, abs(profit(cascade, situation, *flows) - ours) / day_revenue)
    if worst > 1e-4:
        raise SystemExit(f"the optima differ by {worst:.1e} of a day's revenue")
    seconds["Forebay, far periods coarse"] = as_shipped(3, 24, DAY_STEPS)
    print(f"3 plants, 24 hours ahead. The optima agree within {worst:.0e} of a day's revenue.")
    for how in (np.median, np.mean):
        ms = {name: 1000 * how(spent[1:]) for name, spent in seconds.items()}
        for name, spent in ms.items():
            ratios = f"cvxpy / this {ms['plain cvxpy'] / spent:6.1f}   PyPSA / this {ms['PyPSA'] / spent:6.0f}"
            print(f"  {how.__name__:7}{name:28}{spent:9.1f} ms   {ratios}")


def scale() -> None:
    """The first two hours compile the models, and are left out of the mean."""
    print("plants  horizon   first step   later, mean   later, slowest")
    means = {}
    for plants, hours in [(3, 12), (3, 36), (3, 72), (10, 36), (30, 36), (100, 36)]:
        took_ms = 1000 * np.array(as_shipped(plants, hours, 56))
        means[plants, hours], slowest = took_ms[8:].mean(), took_ms[8:].max()
        print(f"{plants:6} {hours:6} h {took_ms[0]:9.0f} ms {means[plants, hours]:10.1f} ms {slowest:13.1f} ms")
    live_ms = 1000 * np.mean(as_shipped(100, 36, 16, live=True)[8:])
    print(f"A step for 100 plants costs {means[100, 36] / means[3, 36]:.0f} times one for 3.")
    print(f"Live, with every solve whole, it takes {live_ms:.0f} ms: {live_ms / means[3, 36]:.0f} times.")


if __name__ == "__main__":
    if "--scale" not in sys.argv:
        compare()
    scale()
