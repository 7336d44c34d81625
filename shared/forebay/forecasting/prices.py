"""Forecasts day-ahead prices from past days. Arrays have a row for each day and a column for each local hour.

A day is first expected to look like recent days of its type, around the last week's level. A ridge regression,
pooled over the hours, then learns how much of the latest days' surprises lasts, and what the renewables do.
"""

import numpy as np

from forebay.arrays import Floats, Ints

_WEEK = 7
_PROFILE_HALF_LIFE_DAYS = 28
_SAME_WEEKDAY_WEIGHT = 4
_OTHER_TYPE_WEIGHT = 0.02
_FIT_HALF_LIFE_DAYS = 45
_RIDGE_DAYS = 20
"""The prior counts as this many days of data."""
_OUTLIER_SPREADS = 4
_PRIOR_WEIGHTS = {
    "profile's level": 0,
    "profile's shape": 0,
    "yesterday's surprise in level": 0.55,
    "yesterday's surprise in shape": 0.2,
    "yesterday's last hour": 0.3,
    "yesterday's evening": 0.3,
    "the day before's surprise in level": 0.05,
    "the day before's surprise in shape": 0.05,
    "last week's surprise in level": 0,
    "last week's surprise in shape": 0.2,
    "renewables' level": 0,
    "renewables' shape": 0,
    "yesterday's renewables": 0,
}
"""Each regressor has this weight until the data teaches another."""
_PRIOR = np.array(list(_PRIOR_WEIGHTS.values()))
_REGRESSED_DAYS = 3
_REGRESSION_HALF_LIFE_DAYS = 1.5
_TYPICAL_HALF_LIFE_DAYS = 10
"""This and the two constants above were tuned on French, Norwegian and Danish prices, 2 to 10 days ahead.

There, recent days of the same type beat the regression from the third or fourth day on.
"""


def naive(past: Floats, types: Ints) -> Floats:
    """The next day as the latest one of its type."""
    same = np.flatnonzero(types[: len(past)] == types[len(past)])
    return np.asarray(past[same[-1] if len(same) else -1])


def forecast(past: Floats, types: Ints, renewable: Floats) -> Floats:
    """The days after `past`. `types` and `renewable` (measured, then forecast) cover both.

    The first day is the regression's. Later ones lean more and more on recent days of their type.
    """
    centre = np.median(past[-4 * _WEEK :])
    spread = np.subtract(*np.quantile(past[-4 * _WEEK :], [0.9, 0.1])) or 1.0
    days = np.clip(past, centre - _OUTLIER_SPREADS * spread, centre + _OUTLIER_SPREADS * spread)
    expected, weights = _typical(days, types), None
    for ahead in range(min(len(expected), _REGRESSED_DAYS)):
        base, features = _features(days, types[: len(days) + 1], renewable[: len(days) + 1])
        if weights is None:
            weights = _fit(features[:-1], days[1:] - base[:-1])
        days = np.vstack([days, base[-1] + features[-1] @ weights])
        expected[ahead] += 0.5 ** (ahead / _REGRESSION_HALF_LIFE_DAYS) * (days[-1] - expected[ahead])
    return expected


def _typical(past: Floats, types: Ints) -> Floats:
    """Each day after `past` as the mean of recent days of its type."""
    recency = 0.5 ** (np.arange(len(past))[::-1] / _TYPICAL_HALF_LIFE_DAYS)
    weight = recency * np.where(types[: len(past)] == types[len(past) :, None], 1, _OTHER_TYPE_WEIGHT)
    return np.asarray(weight @ past / weight.sum(axis=1, keepdims=True))


def _features(days: Floats, types: Ints, renewable: Floats) -> tuple[Floats, Floats]:
    """For each day after the first, and the next: its expected profile and its regressors, from earlier days."""
    count = len(days)
    age = np.arange(1, count + 1)[:, None] - np.arange(count)
    last_week = ((age >= 1) & (age <= _WEEK)) / np.minimum(np.arange(1, count + 1), _WEEK)[:, None]
    level = last_week @ days.mean(axis=1)
    # Each past day is measured against the week that it ended; the first days against the first week so far.
    own_level = level[np.maximum(np.arange(count), np.minimum(np.arange(count), _WEEK - 1)[:, None])]
    recency = (
        (age >= 1) * np.where(age % _WEEK, 1, _SAME_WEEKDAY_WEIGHT) * 0.5 ** (age.clip(0) / _PROFILE_HALF_LIFE_DAYS)
    )
    profiles = np.zeros((types.max() + 1, count, 24))
    for kind in np.unique(types):
        weight = recency * np.where(types[:count] == kind, 1, _OTHER_TYPE_WEIGHT)
        weight /= weight.sum(axis=1, keepdims=True)
        profiles[kind] = weight @ days + (level - (weight * own_level).sum(axis=1))[:, None]
    rows = np.arange(count)
    base = profiles[types[1:], rows]

    def surprise(lag: int) -> Floats:
        then = (rows + 1 - lag).clip(0)
        return np.asarray(days[then] - profiles[types[then], rows])

    def parts(name: str, values: Floats) -> dict[str, Floats]:
        mean = values.mean(axis=1, keepdims=True)
        return {f"{name} level": mean, f"{name} shape": values - mean}

    yesterday, usual = surprise(1), (last_week @ renewable[:count].mean(axis=1))[:, None]
    shape = yesterday - yesterday.mean(axis=1, keepdims=True)
    columns = {
        **parts("profile's", base - level[:, None]),
        **parts("yesterday's surprise in", yesterday),
        "yesterday's last hour": shape[:, -1:] * 0.5 ** (np.arange(24) / 3),
        "yesterday's evening": shape[:, -6:].mean(axis=1, keepdims=True),
        **parts("the day before's surprise in", surprise(2)),
        **parts("last week's surprise in", np.mean([surprise(lag) for lag in range(1, _WEEK + 1)], axis=0)),
        **parts("renewables'", renewable[1:] - usual),
        "yesterday's renewables": (renewable[:count] - usual).mean(axis=1, keepdims=True),
    }
    return base, np.stack([np.broadcast_to(columns[name], base.shape) for name in _PRIOR_WEIGHTS], axis=2)


def _fit(features: Floats, errors: Floats) -> Floats:
    """Returns the regression's weights. Recent days count most, and days that nothing explains count less."""
    features, errors = features[_WEEK:], errors[_WEEK:]
    weights = _PRIOR.astype(np.float64)
    if not len(errors):
        return weights
    recency = 0.5 ** (np.arange(len(errors))[::-1] / _FIT_HALF_LIFE_DAYS)
    ridge = np.diag(_RIDGE_DAYS * (features**2).sum(axis=1).mean(axis=0) + 1e-9)
    for _ in range(2):
        miss = np.abs(errors - features @ weights)
        trust = recency[:, None] * np.minimum(1, (2 * np.median(miss) + 1e-9) / (miss + 1e-9))
        x, weighted = features.reshape(-1, len(weights)), (features * trust[..., None]).reshape(-1, len(weights))
        weights = _PRIOR + np.linalg.solve(weighted.T @ x + ridge, weighted.T @ (errors.ravel() - x @ _PRIOR))
    return weights
