"""A control step in Forebay, plain cvxpy and PyPSA; then its cost against plants and horizon. Invented data.

pip install -e '.[benchmarks]' && python -m benchmarks.control_step
"""

import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from benchmarks.plain import plain_cvxpy, profit, with_pypsa
from forebay.events import Uncertainty
from forebay.planning.grid import Grid
from forebay.planning.margins import margins
from forebay.planning.planner import Planner
from forebay.planning.situation import Course, Situation
from forebay.planning.valuation import flat_value
from forebay.portfolio import Portfolio
from forebay_control.deciding import control_grid

DAY_STEPS = 96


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


def closed_loop(planner: Planner, grid_at: Callable[[int], Grid], steps: int, *, keep_margins: bool) -> Iterator[Any]:
    """Yields each step's situation, schedule and seconds. Forecasts move at every step, as measured errors do."""
    cascade, random, count = planner.cascade, np.random.default_rng(1), len(planner.cascade.plants)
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
        schedule, seconds = timed(partial(planner.plan, grid_at(step), situation))
        yield situation, schedule, seconds
        future = future.after(1, schedule.river_at(cascade, future.river, 1))


def timed(work: Callable[[], Any]) -> tuple[Any, float]:
    start = time.perf_counter()
    return work(), time.perf_counter() - start


def as_shipped(plants: int, hours: int, steps: int) -> list[float]:
    loop = closed_loop(Planner(cascades(plants)), lambda step: control_grid(hours, step % 8), steps, keep_margins=True)
    return [seconds for _, _, seconds in loop]


def compare() -> None:
    """All three solve the same quarter-hours: 96, and up to three more to the end of an hour."""
    planner, seconds = Planner(cascades(3)), {"Forebay": [], "plain cvxpy": [], "PyPSA": []}
    cascade, worst = planner.cascade, 0.0
    loop = closed_loop(planner, lambda step: Grid((1,) * (DAY_STEPS + 4), step % 4), DAY_STEPS, keep_margins=False)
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
    print("plants  horizon   first step   later, mean   later, slowest")
    for plants, hours in [(3, 12), (3, 24), (3, 36), (3, 72), (10, 36), (30, 36), (100, 36)]:
        first, *later = 1000 * np.array(as_shipped(plants, hours, 25))
        print(f"{plants:6} {hours:6} h {first:9.0f} ms {np.mean(later):10.1f} ms {max(later):13.1f} ms")


if __name__ == "__main__":
    compare()
    scale()
