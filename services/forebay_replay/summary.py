"""A replay's totals, beside what hindsight could have earned: the content of summary.json."""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from datetime import date
from typing import Any

import numpy as np

from forebay import hydraulics
from forebay.arrays import Floats
from forebay.case import Case
from forebay.events import Basis, Future, GateClosed, PriceForecast, WeekPlan
from forebay.market.products import FCR, PRODUCTS, families
from forebay.planning.actual_period import Truth, award_limits_mw
from forebay.planning.hindsight import all_markets_profit, hindsight_profit
from forebay.planning.losses import split_loss
from forebay.planning.solver import SolveError
from forebay.planning.week import WaterCourse
from forebay.run import Run
from forebay.steps import STEP_H
from forebay_replay.outcome import ReplayOutcome

_LEAST_GAIN = 1e-4
"""If hindsight gains less than this share of the optimum over free flow, no share of that gain is reported."""


def best_profit(case: Case, run: Run) -> float:
    """The hindsight optimum of a replay's period."""
    steps = run.calendar.steps(run.started.first_day, run.started.last_day)
    return hindsight_profit(case, steps, fcr=FCR.name in run.markets)


def best_profits(case: Case, run: Run) -> Iterator[float]:
    """Yields `best_profit`, and then the hindsight optimum of all the markets that the replay trades."""
    yield (best := best_profit(case, run))
    steps = run.calendar.steps(run.started.first_day, run.started.last_day)
    has_further = any(not PRODUCTS[market].has_own_fields for market in run.markets)
    yield all_markets_profit(case, steps, run.markets) if has_further else best


def summarise(case: Case, outcome: ReplayOutcome, hindsight: Iterator[float] | None = None) -> dict[str, Any]:
    """Returns the content of summary.json.

    Money is the sum of the steps, not of the statements, whose cents are too coarse for a small plant. `hindsight`
    yields `best_profits`, where those are already being worked out.
    """
    spec, settings, market = case.portfolio, outcome.run.settings, outcome.market
    revenues = {name: math.fsum(amounts) for name, amounts in market.items() if name.endswith("_revenue")}
    profit = math.fsum(revenues.values())
    stored_mwh, mean_price = _stored(case, outcome)
    adjusted = profit + stored_mwh * mean_price
    summary = {
        "format_version": 1,
        "case": spec.name,
        "synthetic": spec.synthetic,
        "from": outcome.days[0].isoformat(),
        "to": outcome.days[-1].isoformat(),
        "timezone": spec.timezone,
        "currency": spec.market.currency,
        "controller": settings.controller,
        "method": spec.strategy.method,
        "prices": settings.prices,
        "fcr": FCR.name in outcome.run.markets,
        "markets": [name for name in families() if any(PRODUCTS[m].family == name for m in outcome.run.markets)],
        "batteries": len(spec.batteries),
        "profit": profit,
        "storage_adjusted_profit": adjusted,
        **revenues,
        "statement_total": float(sum(s.total for s in outcome.statements if s.span == "day")),
        "stored_change_mwh": stored_mwh,
        "mean_price": mean_price,
        **_against_hindsight(case, outcome, adjusted, hindsight),
        "sold_mwh": market["sold_mw"].sum() * STEP_H,
        "injected_mwh": market["injected_mw"].sum() * STEP_H,
        "gross_mwh": np.abs(market["injected_mw"]).sum() * STEP_H,
        "short_mwh": (-market["imbalance_mw"]).clip(0).sum() * STEP_H,
        "long_mwh": market["imbalance_mw"].clip(0).sum() * STEP_H,
        "imbalance_share": _imbalance_share(market["imbalance_mw"], market["injected_mw"]),
        "fcr_shortfall_mwh": (market["fcr_sold_mw"] - market["fcr_held_mw"]).clip(0).sum() * STEP_H,
        "trades": {name: _traded(outcome, name) for name in PRODUCTS if name in outcome.trades},
        "unknown_depth_mwh": _unknown_depth_mwh(case, outcome),
        **_forecast_errors(outcome),
        "fallback_steps": outcome.fallback_steps,
        "alarms": dict(sorted(Counter(alarm.severity for alarm in outcome.alarms if alarm.active).items())),
    }
    return {key: _rounded(value) for key, value in summary.items()}


def _traded(outcome: ReplayOutcome, market: str) -> dict[str, float]:
    """Returns one market's totals. A reserve's volumes are MW times hours."""
    own = outcome.trades[market]
    figures = {"sold_mwh": own["mw"].clip(0).sum() * STEP_H, "revenue": math.fsum(own["revenue"])}
    if PRODUCTS[market].sells == "energy":
        return figures | {"bought_mwh": (-own["mw"]).clip(0).sum() * STEP_H}
    return figures | {
        "not_held_mwh": (own["mw"] - own["held_mw"]).clip(0).sum() * STEP_H,
        "called_mwh": own["called_mw"].sum() * STEP_H,
        "call_revenue": math.fsum(own["call_revenue"]),
    }


def _unknown_depth_mwh(case: Case, outcome: ReplayOutcome) -> dict[str, float]:
    """Returns what each market beside the day-ahead auction awarded in steps for which the case has no volume."""
    awarded_mw = {FCR.name: outcome.market["fcr_sold_mw"]} | {name: own["mw"] for name, own in outcome.trades.items()}
    found = {}
    for name in outcome.run.markets:
        is_unknown = np.isinf(award_limits_mw(case, PRODUCTS[name], outcome.steps))
        if name in awarded_mw and (mwh := float(np.abs(awarded_mw[name][is_unknown]).sum()) * STEP_H):
            found[name] = mwh
    return found


def _rounded(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _rounded(part) for key, part in value.items()}
    return round(float(value), 6) + 0.0 if isinstance(value, float) else value


def _imbalance_share(imbalance_mw: Floats, injected_mw: Floats) -> float | None:
    """Short plus long, over all that passed the meter either way."""
    delivered_mw = np.abs(injected_mw).sum()
    return float(np.abs(imbalance_mw).sum() / delivered_mw) if delivered_mw else None


def _stored(case: Case, outcome: ReplayOutcome) -> tuple[float, float]:
    """The change in the energy of the water in the ponds and between them and in the batteries, and the mean price."""
    truth, plants = Truth(case, outcome.steps, fcr=False), outcome.plants
    levels = zip(case.portfolio.plants, plants["level_m"][:, -1], strict=True)
    volume_m3 = np.array([hydraulics.volume_m3(plant, level_m) for plant, level_m in levels])
    start, released_m3s = truth.situation.river, plants["turbine_m3s"] + plants["spill_m3s"]
    at_end = (volume_m3, start.turbine_m3s, start.units_on)
    end = truth.cascade.river_after(start, released_m3s, *at_end, gated_m3s=plants.get("gate_m3s"))
    end = replace(end, stored_mwh=outcome.batteries["energy_mwh"][:, -1])
    return truth.stored_mwh(end) - truth.stored_mwh(start), float(truth.price.mean())


def _against_hindsight(
    case: Case, outcome: ReplayOutcome, adjusted: float, hindsight: Iterator[float] | None
) -> dict[str, Any]:
    """Compares the replay with hindsight. A figure is null if the solver finds no answer, and the replay
    still stands.
    """
    found: dict[str, Any] = dict.fromkeys(("hindsight_profit", "share_of_optimum", "share_of_gain", "loss_by_cause"))
    found |= dict.fromkeys(("all_markets_hindsight_profit", "share_of_all_markets_optimum"))
    optima = hindsight or best_profits(case, outcome.run)
    found["free_flow_profit"] = plain = Truth(case, outcome.steps, fcr=False).free_flow_profit()
    try:
        found["hindsight_profit"] = best = next(optima)
        found["share_of_optimum"] = adjusted / best if best > 0 else None
        found["share_of_gain"] = (adjusted - plain) / (best - plain) if best - plain > _LEAST_GAIN * abs(best) else None
        weeks = {week.step: WaterCourse.of(week) for week in outcome.read(WeekPlan) if week.by == "bidding"}
        bases = dict(_bases(outcome))
        found["loss_by_cause"] = split_loss(
            case, outcome.steps, bases, outcome.market["fcr_sold_mw"], best, adjusted, weeks, outcome.market["sold_mw"]
        )
        found["all_markets_hindsight_profit"] = of_all = next(optima, None)
        found["share_of_all_markets_optimum"] = adjusted / of_all if of_all and of_all > 0 else None
    except SolveError:
        pass
    return found


def _bases(outcome: ReplayOutcome) -> Iterator[tuple[date, Basis]]:
    """Yields each day's basis, with its forecast from local midnight. Before the market's midnight, its first value
    holds.
    """
    for gate in outcome.read(GateClosed):
        if PRODUCTS[gate.market].opens_position and gate.basis:
            early, future = gate.step - outcome.run.calendar.steps(gate.day).start, gate.basis.expected

            def shifted(values: list[float], early: int = early) -> list[float]:
                return values[:1] * early + values[max(-early, 0) :]

            expected = Future(
                price=shifted(future.price),
                inflow_m3s={name: shifted(values) for name, values in future.inflow_m3s.items()},
                output_mw={name: shifted(values) for name, values in future.output_mw.items()},
            )
            yield gate.day, gate.basis.model_copy(update={"expected": expected})


def price_forecasts(outcome: ReplayOutcome) -> dict[str, Any]:
    """Each step's forecast and naive price; NaN on a day that had none."""
    forecast, naive = np.full((2, len(outcome.steps)), np.nan)
    for event in outcome.read(PriceForecast):
        first = event.step - outcome.steps.start
        forecast[first : first + len(event.forecast)] = event.forecast
        naive[first : first + len(event.naive)] = event.naive
    return {"forecast": forecast, "naive": naive}


def _forecast_errors(outcome: ReplayOutcome) -> dict[str, float | None]:
    errors = {name: np.abs(values - outcome.market["price"]) for name, values in price_forecasts(outcome).items()}
    return {f"price_{name}_mae": None if np.isnan(e).all() else float(np.nanmean(e)) for name, e in errors.items()}
