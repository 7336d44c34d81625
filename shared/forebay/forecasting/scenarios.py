"""A few futures that stand for a forecast's errors."""

import numpy as np
from pydantic import BaseModel

from forebay.arrays import Floats, StoredFloats
from forebay.forecasting.track import Track
from forebay.steps import STEPS_PER_DAY

_KEPT_DAYS = 28
_ENOUGH = 6
_PRIOR_MEMORY = 0.99
"""An assumed error keeps this share of itself from one step to the next."""


class ErrorLog(BaseModel):
    """The forecasts behind past bids, which all start at the same time of day."""

    forecasts: dict[int, StoredFloats] = {}

    def note(self, first: int, expected: Floats) -> None:
        self.forecasts = dict(sorted({**self.forecasts, first: expected}.items())[-_KEPT_DAYS:])

    def paths(self, actual: Track, count: int, assumed: Floats) -> Floats:
        """Past errors over `count` steps, a row each. Until there are enough, seeded ones that grow to `assumed`."""
        errors = [actual.get(range(first, first + len(f))) - f for first, f in self.forecasts.items()]
        known = [np.pad(e[:count], (0, max(count - len(e), 0)), "edge") for e in errors if not np.isnan(e).any()]
        if len(known) >= _ENOUGH:
            return np.array(known)
        shocks = np.random.default_rng(0).normal(size=(4 * _ENOUGH, count)) * np.sqrt(1 - _PRIOR_MEMORY**2)
        decay = _PRIOR_MEMORY ** np.arange(count)
        return np.asarray(np.cumsum(shocks / decay, axis=1) * decay * assumed)


def day_error(paths: Floats) -> float:
    """The root mean square error of the first 24 hours' mean."""
    return float(np.sqrt((paths[:, :STEPS_PER_DAY].mean(axis=1) ** 2).mean()))


def deviations(paths: Floats, scenarios: int, pattern: int) -> Floats:
    """A row for each scenario, with mean zero and the paths' spread: typical paths, each with its mirror image.

    An odd count adds the forecast itself. The patterns 0, 1 and 2 order the signs so that they are uncorrelated,
    and no bid learns a chance link between price, inflow and wind.
    """
    if scenarios == 1:
        return np.zeros((1, paths.shape[1]))
    index = np.arange(scenarios - scenarios % 2)
    signs = 1 - 2 * [index % 2, index // 2 % 2, (index + index // 2) % 2][pattern]
    group = index // (2 if pattern == 0 else 4)
    by_size = np.argsort(np.abs(paths.mean(axis=1)), kind="stable")
    rows = paths[by_size[((group + 0.5) / (group[-1] + 1) * len(paths)).astype(int)]] * signs[:, None]
    rows = np.vstack([rows - rows.mean(axis=0), np.zeros((scenarios % 2, paths.shape[1]))])
    return np.asarray(rows * np.sqrt((paths**2).mean() / max((rows**2).mean(), 1e-30)))
