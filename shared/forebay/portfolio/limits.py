"""The schema of dated limits, such as a licence's summer level. They can only tighten the undated ones."""

import math
from collections.abc import Iterator
from datetime import UTC, datetime
from typing import Literal, Self, get_args
from zoneinfo import ZoneInfo

from pydantic import AwareDatetime, Field, field_validator, model_validator

from forebay.portfolio.base import Strict
from forebay.steps import STEP_S

LimitKind = Literal["level_min_m", "level_max_m", "flow_min_m3s", "flow_max_m3s", "spill_min_m3s"]
LIMIT_KINDS: tuple[LimitKind, ...] = get_args(LimitKind)
ConnectionLimitKind = Literal["export_max_mw", "import_max_mw"]
CONNECTION_LIMIT_KINDS: tuple[ConnectionLimitKind, ...] = get_args(ConnectionLimitKind)
MAX_LIMITS = 2000
"""One plant, or one grid connection, may have at most this many dated limits."""
UPPER_OF: dict[LimitKind, LimitKind] = {"level_min_m": "level_max_m", "flow_min_m3s": "flow_max_m3s"}
"""The upper limit that goes with each lower one."""
_YEARS = range(1800, 2200)
_YEAR_DAYS = 366


class DatedLimit(Strict):
    """What the dated limits of plants and of grid connections share."""

    limit: str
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
        if self.value < 0 and self.limit.endswith(("m3s", "mw")):
            raise ValueError(f"{self.limit} must be 0 or more")
        return self

    def spans(self, zone: ZoneInfo, years: range) -> Iterator[range]:
        """Yields the steps in which the limit holds.

        A yearly limit gives a span for each of these years in which it begins. 29 February becomes 1 March.
        """
        if not self.yearly:
            yield range(_first_step(self.start), _first_step(self.end))
            return
        start, end = self.start.astimezone(zone), self.end.astimezone(zone)
        for year in range(max(years.start, start.year), years.stop):
            yield range(*(_first_step(_later(time, year - start.year)) for time in (start, end)))


class Limit(DatedLimit):
    """It holds for the steps that begin from `start` until `end`; a level limit holds at those steps' ends."""

    limit: LimitKind


class ConnectionLimit(DatedLimit):
    """It holds for the steps that begin from `start` until `end`."""

    limit: ConnectionLimitKind


def _first_step(time: datetime) -> int:
    return math.ceil(time.timestamp() / STEP_S)


def _later(time: datetime, years: int) -> datetime:
    try:
        return time.replace(year=time.year + years)
    except ValueError:
        return time.replace(year=time.year + years, month=3, day=1)
