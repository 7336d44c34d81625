"""Finds why a water balance does not add up: the level sensor, the flow meters, or an inflow that drifts.

Each leaves its own pattern in the step-to-step changes of what is unexplained. So the three can be told apart, and
a fit can weigh its data by them (generalised least squares).
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import cholesky_banded
from scipy.linalg.lapack import dtbtrs

from forebay.arrays import Bools, Floats, Ints

_OUTLIER_SIGMAS = 6
_NINTH_DECILE_SIGMAS = 1.645
_CLEAR_GAIN = 2
"""A mix of noises is preferred to a single noise only if it gains this much log-likelihood."""


@dataclass(frozen=True)
class Noise:
    """Holds three variances, in (m³/s)². The level's is that of the volume divided by a step's length."""

    level: float = 0
    flow: float = 0
    drift: float = 0
    """This is the variance of the inflow's change in one step."""

    def times(self, factor: float) -> "Noise":
        return Noise(self.level * factor, self.flow * factor, self.drift * factor)


_SIMPLE_MIXES = [Noise(level=1, drift=1e-8), Noise(drift=1), Noise(flow=1, drift=1e-6)]
_MIXES = [
    *(Noise(level=1, flow=flow, drift=10.0**power) for flow in (0, 0.03, 1) for power in range(-6, 2)),
    *(Noise(flow=1, drift=10.0**power) for power in range(-4, 1)),
]


def whitened(noise: Noise, rows: Ints, columns: Floats) -> Floats:
    """Transform columns of changes, taken at these steps, so that this noise is independent with variance 1."""
    return _solved(_factor(noise, rows), columns)


def noise_of(rows: Ints, changes: Floats) -> Noise:
    """Return the likeliest noise, given these changes of the unexplained flow at these steps."""

    def scored(mix: Noise) -> tuple[float, Noise]:
        factor = _factor(mix, rows)
        variance = max(float(np.mean(_solved(factor, changes[:, None]) ** 2)), np.finfo(float).tiny)
        return -len(rows) / 2 * np.log(variance) - np.log(factor[0]).sum(), mix.times(variance)

    simple, mixed = (max(map(scored, mixes), key=lambda found: found[0]) for mixes in (_SIMPLE_MIXES, _MIXES))
    return mixed[1] if mixed[0] > simple[0] + _CLEAR_GAIN else simple[1]


def ordinary(changes: Floats, allowance: Floats | float) -> Bools:
    """Mark the changes that are known and are no spike. A spike's neighbours share its reading, and go with it."""
    known = ~np.isnan(changes)
    if not known.any():
        return known
    sigma = np.quantile(np.abs(changes[known]), 0.9, method="lower") / _NINTH_DECILE_SIGMAS
    spike = np.abs(changes) > _OUTLIER_SIGMAS * sigma + allowance
    return np.asarray(known & ~spike & ~np.append(spike[1:], False) & ~np.append(False, spike[:-1]))


def _factor(noise: Noise, rows: Ints) -> Floats:
    """Return the banded Cholesky factor of the changes' covariance.

    A level reading enters three changes, a flow reading two, and a drift one.
    """
    by_distance = np.array(
        [6 * noise.level + 2 * noise.flow + noise.drift, -4 * noise.level - noise.flow, noise.level, 0]
    )
    bands = np.zeros((3, len(rows)))
    bands[0] = by_distance[0]
    for band in (1, 2):
        bands[band, :-band] = by_distance[np.minimum(rows[band:] - rows[:-band], 3)]
    return np.asarray(cholesky_banded(bands, lower=True, check_finite=False))


def _solved(factor: Floats, columns: Floats) -> Floats:
    return np.asarray(dtbtrs(factor, columns, uplo="L")[0])
