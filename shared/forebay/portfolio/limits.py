"""Limits that hold for a time, such as a licence's summer level. They only tighten a plant's own."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import TYPE_CHECKING, Literal, Self, get_args
from zoneinfo import ZoneInfo

import numpy as np
from pydantic import AwareDatetime, Field, field_validator, model_validator

from forebay.arrays import Floats
from forebay.portfolio.base import Strict
from forebay.steps import STEP_S, time_of

if TYPE_CHECKING:
    from forebay.portfolio.plant import Plant

LimitKind = Literal["level_min_m", "level_max_m", "flow_min_m3s", "flow_max_m3s", "spill_min_m3s"]
LIMIT_KINDS: tuple[LimitKind, ...] = get_args(LimitKind)
MAX_LIMITS = 2000
"""Of one plant."""
_UPPER: dict[LimitKind, LimitKind] = {"level_min_m": "level_max_m", "flow_min_m3s": "flow_max_m3s"}
_YEARS = range(1800, 2200)
_YEAR_DAYS = 366


class Limit(Strict):
    """It holds for the steps that begin from `start` until `end`; a level limit holds at those steps' ends."""

    limit: LimitKind
    start: AwareDatetime
    end: AwareDatetime
    value: float
    yearly: bool = Field(False, description="Holds again at the same local dates and times in every later year")

    @field_validator("start", "end")
    @classmethod
    def _in_utc(cls, time: datetime) -> datetime:
        if time.year not in _YEARS:
            raise ValueError(f"the year must be from {_YEARS[0]} to {_YEARS[-1]}")
        return time.astimezone(UTC)

    @model_validator(mode="after")
    def _is_a_span(self) -> Self:
        if self.end <= self.start:
            raise ValueError("end must be after start")
        if self.yearly and (self.end - self.start).days > _YEAR_DAYS:
            raise ValueError("a yearly limit lasts at most a year")
        if self.value < 0 and self.limit.endswith("m3s"):
            raise ValueError(f"{self.limit} must be 0 or more")
        return self

    def spans(self, zone: ZoneInfo, years: range) -> Iterator[range]:
        """Its steps; for a yearly one, each time that it begins in one of these years. 29 February becomes 1 March."""
        if not self.yearly:
            yield range(_first_step(self.start), _first_step(self.end))
            return
        start, end = self.start.astimezone(zone), self.end.astimezone(zone)
        for year in range(max(years.start, start.year), years.stop):
            yield range(*(_first_step(_later(time, year - start.year)) for time in (start, end)))


def _first_step(time: datetime) -> int:
    return math.ceil(time.timestamp() / STEP_S)


def _later(time: datetime, years: int) -> datetime:
    try:
        return time.replace(year=time.year + years)
    except ValueError:
        return time.replace(year=time.year + years, month=3, day=1)


def beyond_reach(plant: "Plant", limit: Limit) -> str | None:
    """Why this plant could never keep this limit."""
    if limit.limit == "level_min_m" and limit.value > plant.level_max_m:
        return f"level_min_m {limit.value:g} is above the top level of {plant.name}, {plant.level_max_m:g} m"
    if limit.limit == "level_max_m" and limit.value < plant.level_min_m:
        return f"level_max_m {limit.value:g} is below the bottom level of {plant.name}, {plant.level_min_m:g} m"
    if limit.limit == "flow_min_m3s" and limit.value > plant.flow_max_m3s:
        return f"flow_min_m3s {limit.value:g} is more than the turbines of {plant.name} take, {plant.flow_max_m3s:g}"
    return None


def clash(plant: "Plant", zone: ZoneInfo) -> tuple[str, str] | None:
    """The names of a lower and an upper limit that hold together and leave nothing between them."""
    years = [time.year for limit in plant.limits.values() for time in (limit.start, limit.end)]
    every = range(min(years, default=0) - 1, max(years, default=0) + 2)

    def table(kind: LimitKind) -> tuple[list[str], Floats]:
        rows = [
            (name, (span.start, span.stop, limit.value))
            for name, limit in plant.limits.items()
            if limit.limit == kind
            for span in limit.spans(zone, every)
        ]
        return [name for name, _ in rows], np.reshape([row for _, row in rows], (-1, 3))

    for lower, upper in _UPPER.items():
        (low_names, lows), (high_names, highs) = table(lower), table(upper)
        for name, (start, stop, value) in zip(low_names, lows, strict=True):
            crossed = (np.maximum(highs[:, 0], start) < np.minimum(highs[:, 1], stop)) & (highs[:, 2] < value)
            if crossed.any():
                return name, high_names[int(crossed.argmax())]
    return None


@dataclass(frozen=True)
class Band:
    """A plant's limits in one step. `flow_max_m3s` is infinite where only the machines limit the flow."""

    level_min_m: float
    level_max_m: float
    flow_min_m3s: float
    flow_max_m3s: float
    spill_min_m3s: float


def own_band(plant: "Plant") -> Band:
    return Band(plant.level_min_m, plant.level_max_m, plant.flow_min_m3s, math.inf, plant.spill_min_m3s)


class Bands:
    """A plant's limits through time. Where a lower and an upper limit cross, the upper one holds."""

    def __init__(self, plant: "Plant", timezone: str) -> None:
        self._plant, self._zone, self._own = plant, ZoneInfo(timezone), own_band(plant)
        self._years, self._spans = range(0), np.zeros((0, 4))

    def over(self, steps: range) -> dict[LimitKind, Floats]:
        values = {kind: np.full(len(steps), getattr(self._own, kind), dtype=np.float64) for kind in LIMIT_KINDS}
        for start, stop, number, value in self._during(steps).tolist():
            kind = LIMIT_KINDS[int(number)]
            part = values[kind][max(int(start) - steps.start, 0) : int(stop) - steps.start]
            (np.minimum if kind in _UPPER.values() else np.maximum)(part, value, out=part)
        for lower, upper in _UPPER.items():
            values[lower] = np.minimum(values[lower], values[upper])
        return values

    def at(self, step: int) -> Band:
        if not self._plant.limits:
            return self._own
        return Band(**{kind: float(values[0]) for kind, values in self.over(range(step, step + 1)).items()})

    def _during(self, steps: range) -> Floats:
        """A row for each time that a limit holds in these steps: its first step, its stop, its kind and its value."""
        years = range(time_of(steps.start).year - 2, time_of(steps.stop).year + 2)
        if years != self._years:
            rows = [
                (span.start, span.stop, LIMIT_KINDS.index(limit.limit), limit.value)
                for limit in self._plant.limits.values()
                for span in limit.spans(self._zone, years)
            ]
            self._years, self._spans = years, np.reshape(rows, (-1, 4))
        return self._spans[(self._spans[:, 0] < steps.stop) & (self._spans[:, 1] > steps.start)]
