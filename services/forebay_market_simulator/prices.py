"""The prices and shares that the simulated markets take from a case."""

import math
from collections.abc import Mapping
from datetime import datetime
from decimal import ROUND_HALF_UP, Decimal

from forebay.series import Series

CENT, TENTH = Decimal("0.01"), Decimal("0.1")


class Prices:
    def __init__(self, series: Mapping[str, Series], max_share: float) -> None:
        self._series, self._max_share = series, Decimal(str(max_share))

    def depth_mw(self, market: str, start: datetime, end: datetime, tick: Decimal) -> Decimal:
        """Returns the most that the portfolio can trade. There is no limit where the case lacks the zone's volume."""
        volume = self.mean(f"{market}_volume", start, end)
        return Decimal("Infinity") if volume is None else volume * self._max_share // tick * tick

    def mean(self, name: str, start: datetime, end: datetime) -> Decimal | None:
        """Returns a series' mean over a span, to two decimals, or None if the series does not cover it."""
        if name not in self._series:
            return None
        first_s, last_s = int(start.timestamp()), int(end.timestamp())
        near = self._series[name].between(first_s, last_s)
        seconds = near.end_s.clip(max=last_s) - near.start_s.clip(min=first_s)
        if seconds.sum() < last_s - first_s:
            return None
        mean = math.fsum(near.values * seconds) / (last_s - first_s)
        return Decimal(f"{mean:.6f}").quantize(CENT, ROUND_HALF_UP)
