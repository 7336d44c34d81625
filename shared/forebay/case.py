"""A case in memory: a portfolio with what happened to it. `forebay.formats` reads one from a folder."""

from dataclasses import dataclass, field
from datetime import datetime

from forebay.portfolio import Portfolio
from forebay.series import Series


@dataclass(frozen=True)
class Forecast:
    issued_at: datetime
    series: Series


@dataclass(frozen=True)
class Outage:
    plant: str
    start: datetime
    end: datetime
    unavailable_share: float


@dataclass(frozen=True)
class Case:
    """Series and forecasts are keyed by name, such as `price` or `inflow.baix`; forecasts are in order of issue."""

    portfolio: Portfolio
    series: dict[str, Series]
    forecasts: dict[str, list[Forecast]] = field(default_factory=dict)
    outages: list[Outage] = field(default_factory=list)
