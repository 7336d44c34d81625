"""The interface that the adapter of every live source implements."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable
from datetime import datetime
from typing import ClassVar, Generic, TypeVar

import numpy as np

from forebay.arrays import Floats
from forebay.portfolio import Portfolio
from forebay.portfolio.market_series import MARKET_SERIES
from forebay.portfolio.sources import Source
from forebay.series import Series
from forebay.steps import STEP_S, STEPS_PER_DAY

S = TypeVar("S", bound=Source)


class SourceError(Exception):
    """A source gave no usable answer. The message is safe to show: it holds no token."""


class Refused(SourceError):
    """The service found fault with the request: a wrong token, zone or gauge."""


class Feed(ABC, Generic[S]):
    every_minutes: ClassVar[int]
    """How often to ask, unless the portfolio says."""
    credit: ClassVar[str]

    def __init__(self, source: S, portfolio: Portfolio) -> None:
        self.source, self.portfolio = source, portfolio
        self.faults: list[str] = []
        """What the last reading had to leave out, although it went on."""
        self.doubtful: list[Series] = []
        """The values of the last reading that their publisher doubts."""
        self.conflicting: list[Series] = []
        """The times that it left out, as they had two values."""

    @abstractmethod
    def read(self, steps: range, now: datetime) -> Floats:
        """A row of values, NaN where the source has none, and then a row for each member of an ensemble."""


def is_known_ahead(series: str) -> bool:
    """Whether a series is an auction's prices. Any other series is known only once its quarter-hour is over."""
    is_auctioned = series in MARKET_SERIES and not series.endswith(("_energy_price", "_share"))
    return is_auctioned or series in ("price", "fcr_price")


def overlay(parts: Iterable[Series], steps: range) -> Floats:
    """One row, in which each part replaces those before it wherever it has a value."""
    row = np.full(len(steps), np.nan)
    for part in filter(len, parts):
        first = max(int(part.start_s[0]) // STEP_S, steps.start)
        if span := range(first, min(math.ceil(part.end_s[-1] / STEP_S), steps.stop)):
            values = part.on_steps(span)
            np.copyto(row[first - steps.start : span.stop - steps.start], values, where=~np.isnan(values))
    return row[None]


def pieces(steps: range, days: int) -> list[range]:
    """Consecutive spans of at most this many days."""
    return [steps[k : k + STEPS_PER_DAY * days] for k in range(0, len(steps), STEPS_PER_DAY * days)]
