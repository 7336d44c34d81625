"""Lays the dated limits of one plant or one grid connection out over steps."""

from collections.abc import Collection, Mapping
from typing import Generic, TypeVar
from zoneinfo import ZoneInfo

import numpy as np

from forebay.arrays import Floats
from forebay.portfolio.limits import DatedLimit
from forebay.steps import time_of

_Kind = TypeVar("_Kind", bound=str)


class Tightening(Generic[_Kind]):
    """Some undated limits through time, each tightened by the dated ones of its kind."""

    def __init__(self, own: Mapping[_Kind, float], dated: Collection[DatedLimit], timezone: str) -> None:
        self._own, self._dated, self._zone = own, dated, ZoneInfo(timezone)
        self._kinds = list(own)
        self._years, self._spans = range(0), np.zeros((0, 4))

    def over(self, steps: range) -> dict[_Kind, Floats]:
        """Returns each limit's value in each of these steps."""
        values = {kind: np.full(len(steps), own, dtype=np.float64) for kind, own in self._own.items()}
        for start, stop, number, value in self._during(steps).tolist():
            kind = self._kinds[int(number)]
            part = values[kind][max(int(start) - steps.start, 0) : int(stop) - steps.start]
            (np.minimum if "_max_" in kind else np.maximum)(part, value, out=part)
        return values

    def _during(self, steps: range) -> Floats:
        """A row for each time that a limit holds in these steps: its first step, its stop, its kind and its value."""
        years = range(time_of(steps.start).year - 2, time_of(steps.stop).year + 2)
        if years != self._years:
            numbers: dict[str, int] = {kind: number for number, kind in enumerate(self._kinds)}
            rows = [
                (span.start, span.stop, numbers[limit.limit], limit.value)
                for limit in self._dated
                for span in limit.spans(self._zone, years)
            ]
            self._years, self._spans = years, np.reshape(rows, (-1, 4))
        return self._spans[(self._spans[:, 0] < steps.stop) & (self._spans[:, 1] > steps.start)]
