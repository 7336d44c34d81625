"""The four-plant pumped example on another case's prices, planned with its heads and as if they were fixed.

    python benchmarks/pumped_week.py PRICE_CASE 2023-07-01 2023-07-07 [--prices forecast|known|hindsight]

The plants and their steady inflows are invented. Both plans are judged in the same nonlinear simulator. `forecast` and
`known` are replays through bidding and control. `hindsight` is one plan for the whole period, carried out unchanged
and paid at the auction's prices, so that the treatment of the heads is the only difference.
"""

import argparse
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import NamedTuple

import numpy as np

from forebay import hydraulics
from forebay.case import Case
from forebay.events import Nature, PlantOrder, PlantReading, RunSettings, Setpoint, Settled, Telemetry
from forebay.formats.case import load_case
from forebay.market.calendar import Calendar
from forebay.model.grid import Grid
from forebay.planning.actual_period import Truth
from forebay.planning.planner import Planner
from forebay.runtime.embedded import EmbeddedRuntime
from forebay.series import Series
from forebay.steps import STEP_H
from forebay_plant.simulator import Simulator, starting_ponds
from forebay_replay.recording import Recording
from forebay_wiring.services import HANDLERS, handler

EXAMPLE = Path(__file__).parents[1] / "examples/pumped-cascade"


class Operated(NamedTuple):
    orders: list[dict[str, PlantOrder]]
    readings: list[dict[str, PlantReading]]
    profit: float


@dataclass(frozen=True)
class Verdict:
    storage_adjusted_profit: float
    pumped_mwh: float
    level_breach_m: float
    flow_breach_share: float
    """By how much a turbine or pump passed its limit, at the most favourable head that the step went through."""
    pumping_while_generating_steps: int
    power_error_share: float
    """The sum of |planned - delivered| over plants and steps, against the sum of |delivered|."""
    worst_power_error_share: float
    """In any one step, against the plant's rating."""


def compare(price: Series, first_day: date, last_day: date, prices: str) -> tuple[Verdict, Verdict]:
    """With heads, and with fixed heads."""
    verdicts = []
    for fixed_head in (False, True):
        case = _pumped_case(price, fixed_head=fixed_head)
        steps, hindsight = Calendar(case.portfolio).steps(first_day, last_day), prices == "hindsight"
        recording = Recording(case, "pumped", RunSettings(prices="known" if hindsight else prices), first_day, last_day)
        operated = _planned_once(case, steps, recording) if hindsight else _replayed(recording)
        verdicts.append(_judge(case, steps, operated))
    return verdicts[0], verdicts[1]


def _pumped_case(price: Series, *, fixed_head: bool) -> Case:
    example = load_case(EXAMPLE)
    strategy = example.portfolio.strategy.model_copy(update={"fixed_head": fixed_head})
    inflows = {
        name: Series(price.start_s, price.end_s, np.full(len(price), series.values.mean()))
        for name, series in example.series.items()
    }
    return Case(example.portfolio.model_copy(update={"strategy": strategy}), inflows | {"price": price})


def _replayed(recording: Recording) -> Operated:
    events = []
    runtime = EmbeddedRuntime([handler(name)() for name in HANDLERS], events.extend)
    runtime.publish([recording.started])
    for step in recording.rounds:
        runtime.publish(recording.round(step))
    setpoints, telemetry, settled = (
        {e.step: e for e in events if isinstance(e, kind)}.values() for kind in (Setpoint, Telemetry, Settled)
    )
    profit = sum(step.energy_revenue + step.imbalance_revenue for step in settled)
    return Operated([s.plants for s in setpoints], [t.plants for t in telemetry], profit)


def _planned_once(case: Case, steps: range, recording: Recording) -> Operated:
    truth, names = Truth(case, steps, fcr=False), [plant.name for plant in case.portfolio.plants]
    plan = Planner(case.portfolio).plan(Grid((1,) * len(steps)), truth.situation)
    columns = {"turbine_m3s": plan.turbine_m3s, "pump_m3s": plan.pump_m3s, "planned_mw": plan.power_mw}
    orders = [
        {name: PlantOrder(**{k: round(v[i, t], 6) for k, v in columns.items()}) for i, name in enumerate(names)}
        for t in range(len(steps))
    ]
    natures = [event for step in recording.rounds for event in recording.round(step) if isinstance(event, Nature)]
    simulator, ponds = Simulator(case.portfolio), starting_ponds(case.portfolio, natures[0].inflow_m3s)
    readings = [simulator.step(ponds, nature, order) for nature, order in zip(natures, orders, strict=True)]
    return Operated(orders, readings, truth.price @ [sum(r.power_mw for r in s.values()) for s in readings] * STEP_H)


def _judge(case: Case, steps: range, operated: Operated) -> Verdict:
    spec, (orders, readings, profit) = case.portfolio, operated

    def table(source: list, field: str) -> np.ndarray:
        return np.array([[getattr(step[plant.name], field) for step in source] for plant in spec.plants])

    turbine, pump, power, ends = (table(readings, name) for name in ("turbine_m3s", "pump_m3s", "power_mw", "level_m"))
    levels = {plant.name: np.append(plant.level_start_m, ends[i]) for i, plant in enumerate(spec.plants)}
    level_breach_m = flow_breach = stored_mwh = 0.0
    for i, plant in enumerate(spec.plants):
        level_m = levels[plant.name]
        level_breach_m = max(level_breach_m, plant.level_min_m - level_m.min(), level_m.max() - plant.level_max_m)
        head_m = hydraulics.head_m(plant, level_m, levels.get(plant.downstream))
        for flow, limit in ((turbine[i], hydraulics.turbine_limit_m3s), (pump[i], hydraulics.pump_limit_m3s)):
            most = limit(plant, np.linspace(head_m[:-1], head_m[1:], 9)).max(axis=0)
            flow_breach = max(flow_breach, (flow - most).max() / plant.flow_max_m3s)
        gained_m3 = hydraulics.volume_m3(plant, level_m[-1]) - hydraulics.volume_m3(plant, level_m[0])
        stored_mwh += gained_m3 * hydraulics.mwh_per_m3(spec, plant)

    both = sum(np.minimum(table(s, "turbine_m3s"), table(s, "pump_m3s")) > 0 for s in (orders, readings))
    error_mw = np.abs(table(orders, "planned_mw") - power)
    return Verdict(
        storage_adjusted_profit=profit + stored_mwh * case.series["price"].on_steps(steps).mean(),
        pumped_mwh=-power.clip(max=0).sum() * STEP_H,
        level_breach_m=level_breach_m,
        flow_breach_share=flow_breach,
        pumping_while_generating_steps=int(both.any(axis=0).sum()),
        power_error_share=error_mw.sum() / np.abs(power).sum(),
        worst_power_error_share=(error_mw.max(axis=1) / [plant.power_max_mw for plant in spec.plants]).max(),
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("price_case", type=Path)
    parser.add_argument("days", type=date.fromisoformat, nargs=2)
    parser.add_argument("--prices", choices=["forecast", "known", "hindsight"], default="forecast")
    args = parser.parse_args()
    heads, fixed = map(vars, compare(load_case(args.price_case).series["price"], *args.days, args.prices))
    print(f"{'':32}{'with heads':>14}{'fixed head':>14}")
    for figure, value in heads.items():
        print(f"{figure:32}{value:14.7g}{fixed[figure]:14.7g}")
