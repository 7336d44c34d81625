"""Reads signals from history, with each kind of event read once, and thins them to what a chart can show."""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from datetime import datetime, timedelta
from itertools import pairwise
from typing import Any

import numpy as np
from pydantic import BaseModel, Field

from forebay.arrays import Floats
from forebay.events import Event, Reading
from forebay.events.lookback import KeptPlan, Samples
from forebay.run import Run
from forebay.steps import STEP_S, step_of, time_of
from forebay_api.desk import PortfolioDesk
from forebay_api.trends.signals import Signal, Source, along

MOST_POINTS = 800
LONGEST_SAMPLED = timedelta(hours=6)

_READING_LEAD = timedelta(days=3)
"""A reading is filed under its first value's time and may hold days of values, so reads start this early."""
_PLAN_SEARCHES = (timedelta(hours=2), timedelta(days=2))
_SAMPLES_LEAD = timedelta(minutes=15)

Values = list[float | None]


class Points(BaseModel):
    time_s: list[float] = Field(description="Unix seconds")
    values: Values


class Trend(BaseModel):
    """One signal over a span. Each list has a value for each interval, or null where there is none."""

    signal: str
    group: str
    title: str
    unit: str
    at_end: bool = Field(description="Values hold at the end of a quarter-hour, like a level")
    measured: Values = Field(description="The mean, where an interval has several quarter-hours")
    lowest: Values = Field(description="Of those quarter-hours; empty, like the next, if there is one in each")
    highest: Values
    ordered: Values = Field(description="The set-point, or what `ordered_title` says")
    ordered_title: str | None
    lower_limit: Values
    upper_limit: Values
    forecast: Values = Field(description="Control's plan or forecast as of `forecast_at`")
    samples: Points | None = Field(description="The plant link's own readings, over a span of up to 6 hours")


class Trends(BaseModel):
    start: datetime
    end: datetime
    interval_steps: int = Field(description="The quarter-hours in each interval; the last may have fewer")
    forecast_at: datetime | None
    trends: list[Trend]


def read_trends(
    desk: PortfolioDesk, signals: Sequence[Signal], start: datetime, end: datetime, as_of: datetime
) -> Trends:
    steps = range(step_of(start), math.ceil(end.timestamp() / STEP_S))
    width = math.ceil(len(steps) / MOST_POINTS)
    stored = _from_events(desk, [source for s in signals for source in (s.measured, s.ordered) if source], steps)
    fed = _from_readings(desk, [signal.name for signal in signals if signal.measured is None], steps)
    plan = _plan_as_of(desk, as_of)
    sampled = desk.read(Samples, start - _SAMPLES_LEAD, end) if end - start <= LONGEST_SAMPLED else []
    trends = []
    for signal in signals:
        measured = stored[signal.measured] if signal.measured else fed[signal.name]
        lower, upper = _limits(desk.run, signal, steps)
        trend = Trend(
            signal=signal.name,
            group=signal.group,
            title=signal.title,
            unit=signal.unit,
            at_end=signal.at_end,
            measured=_thinned(measured, width),
            lowest=_thinned(measured, width, np.min) if width > 1 else [],
            highest=_thinned(measured, width, np.max) if width > 1 else [],
            ordered=_thinned(stored[signal.ordered], width) if signal.ordered else [],
            ordered_title=signal.ordered.title if signal.ordered else None,
            lower_limit=_thinned(lower, width, np.max),
            upper_limit=_thinned(upper, width, np.min),
            forecast=_thinned(_planned(plan, signal, steps), width) if plan else [],
            samples=_samples(sampled, signal, start, end),
        )
        trends.append(trend)
    span = {"start": time_of(steps.start), "end": time_of(steps.stop)}
    return Trends(**span, interval_steps=width, forecast_at=plan.time if plan else None, trends=trends)


def _limits(run: Run, signal: Signal, steps: range) -> Floats:
    """Return the lower and upper limit as two rows. Each step uses the revision of the portfolio that held in it."""
    if signal.limits is None:
        return np.zeros((2, 0))
    changes = [revision.first_step for revision in run.timeline.after(steps.start) if revision.first_step < steps.stop]
    spans = [range(*edges) for edges in pairwise([steps.start, *changes, steps.stop])]
    return np.hstack([np.array(signal.limits(run.portfolio_at(span.start), span)) for span in spans])


def _from_events(desk: PortfolioDesk, sources: list[Source], steps: range) -> dict[Source, Floats]:
    values = {source: np.full(len(steps), np.nan) for source in sources}
    by_kind: dict[type[Event], list[Source]] = defaultdict(list)
    for source in values:
        by_kind[source.kind].append(source)
    for kind, wanted in by_kind.items():
        for event in desk.stream(kind, time_of(steps.start), time_of(steps.stop)):
            for source in wanted:
                if (value := along(event, source.path)) is not None:
                    values[source][event.step - steps.start] = value
    return values


def _from_readings(desk: PortfolioDesk, names: list[str], steps: range) -> dict[str, Floats]:
    """Return these fed series. Each step takes the value that became known last."""
    values = {name: np.full(len(steps), np.nan) for name in names}
    readings = desk.stream(Reading, time_of(steps.start) - _READING_LEAD, time_of(steps.stop)) if names else ()
    for reading in sorted((r for r in readings if r.role == "actual" and r.series in values), key=lambda r: r.known_at):
        _place(values[reading.series], reading.step - steps.start, np.array(reading.values, dtype=float))
    return values


def _plan_as_of(desk: PortfolioDesk, moment: datetime) -> KeptPlan | None:
    """Return control's last plan before that moment, or else its first plan after."""
    for reach in _PLAN_SEARCHES:
        plans = [plan for plan in desk.stream(KeptPlan, moment - reach, moment + reach) if plan.purpose == "control"]
        if plans:
            return next((plan for plan in reversed(plans) if plan.time <= moment), plans[0])
    return None


def _planned(plan: KeptPlan, signal: Signal, steps: range) -> Floats:
    values = np.full(len(steps), np.nan)
    if not signal.planned or not (found := along(plan, signal.planned)):
        return values
    if signal.planned[0] == "forecasts":
        _place(values, step_of(plan.forecast_start) - steps.start, np.array(found))
        return values
    by_step = np.repeat(found, plan.period_steps)
    if signal.at_end:
        by_step = np.interp(np.arange(len(by_step)) + 1, np.cumsum(plan.period_steps), found, left=np.nan)
    _place(values, step_of(plan.plan_start) - steps.start, by_step)
    return values


def _place(target: Floats, offset: int, values: Floats) -> None:
    """Copy `values` into `target` from `offset` on, leaving out NaN and whatever falls outside."""
    places = np.arange(len(values)) + offset
    kept = (places >= 0) & (places < len(target)) & ~np.isnan(values)
    target[places[kept]] = values[kept]


def _thinned(values: Floats, width: int, reduce: Callable[[Floats], Any] = np.mean) -> Values:
    intervals = (values[first : first + width] for first in range(0, len(values), width))
    known = (interval[~np.isnan(interval)] for interval in intervals)
    return [round(float(reduce(each)), 9) if len(each) else None for each in known]


def _samples(batches: list[Samples], signal: Signal, start: datetime, end: datetime) -> Points | None:
    """Return the plant link's own readings. Too many are thinned to each group's extremes, so no spike is lost."""
    points: list[tuple[float, float | None]] = []
    for batch in batches:
        if signal.sampled and (values := along(batch.values, signal.sampled)):
            times_s = (batch.time.timestamp() + second for second in batch.seconds)
            points += zip(times_s, values, strict=True)
    points = [point for point in points if start.timestamp() <= point[0] <= end.timestamp()]
    if not points:
        return None
    size = math.ceil(len(points) / MOST_POINTS)
    kept: list[tuple[float, float | None]] = []
    for first in range(0, len(points), size):
        read = [(value, time_s) for time_s, value in points[first : first + size] if value is not None]
        kept += sorted({(time_s, value) for value, time_s in (min(read), max(read))}) if read else [points[first]]
    return Points(time_s=[time_s for time_s, _ in kept], values=[value for _, value in kept])
