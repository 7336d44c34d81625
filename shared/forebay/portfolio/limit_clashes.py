"""Finds two dated limits of one plant that contradict each other."""

from zoneinfo import ZoneInfo

import numpy as np

from forebay.arrays import Floats
from forebay.portfolio.limits import UPPER_OF, LimitKind
from forebay.portfolio.plant import Plant


def clash(plant: Plant, zone: ZoneInfo) -> tuple[str, str] | None:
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

    for lower, upper in UPPER_OF.items():
        (low_names, lows), (high_names, highs) = table(lower), table(upper)
        for name, (start, stop, value) in zip(low_names, lows, strict=True):
            crossed = (np.maximum(highs[:, 0], start) < np.minimum(highs[:, 1], stop)) & (highs[:, 2] < value)
            if crossed.any():
                return name, high_names[int(crossed.argmax())]
    return None
