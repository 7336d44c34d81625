"""How fast a river recedes to its usual flow, learned from its own record."""

import numpy as np

from forebay.arrays import Floats

SLOW_HALF_LIFE_H = 240.0
"""A dry spell fades with this half-life, and so does a flood until the river's record says otherwise."""
_HALF_LIVES_H = SLOW_HALF_LIFE_H * 2 ** np.arange(-4, 0.5, 0.5)
_USUAL_HOURS = 14 * 24
_LEADS_H = np.array([12, 24, 48, 96, 168])
_TRIAL_EVERY_H = 6
_LEAST_TRIALS = 40
_LEAST_FLOOD = 1.05
"""A flow counts as a flood from this many times the usual one. A smaller excess says nothing of how it recedes."""
_MOMENTUM_H = 24
"""A fall goes on, ever more slowly, for about this long. That lowered the next day's error on each of three rivers."""


def falling_on(now_m3s: float, six_hours_ago: float, day_ago: float, lead_h: Floats) -> Floats:
    """The share of its flow that a falling river keeps. A fall must be seen over both spans to count."""
    if not (0 < now_m3s < six_hours_ago and now_m3s < day_ago):
        return np.ones(len(lead_h))
    per_hour = max(np.log(now_m3s / six_hours_ago) / 6, np.log(now_m3s / day_ago) / 24)
    return np.asarray(np.exp(per_hour * _MOMENTUM_H * (1 - np.exp(-lead_h / _MOMENTUM_H))))


def returning(value: Floats | float, usual: Floats | float, lasting: Floats) -> Floats:
    """A river's gap to its usual flow is a ratio, of which the share `lasting` is left: a dry year stays dry."""
    return np.asarray(usual * (value / usual) ** lasting)


def flood_half_life_h(hourly_m3s: Floats) -> float:
    """The half-life that would have forecast the floods of this record best. Gaps in the record are NaN."""
    starts = np.arange(_USUAL_HOURS, len(hourly_m3s) - _LEADS_H[-1], _TRIAL_EVERY_H)
    total, count = np.nancumsum(hourly_m3s), np.cumsum(~np.isnan(hourly_m3s))
    seen = count[starts] - count[starts - _USUAL_HOURS]
    usual = (total[starts] - total[starts - _USUAL_HOURS]) / np.maximum(seen, 1)
    value, later = hourly_m3s[starts], hourly_m3s[starts[:, None] + _LEADS_H]
    known = (seen > _USUAL_HOURS / 2) & ~np.isnan(later).any(axis=1)
    floods = known & (usual > 0) & (value > _LEAST_FLOOD * usual)
    if floods.sum() < _LEAST_TRIALS:
        return SLOW_HALF_LIFE_H
    lasting = 0.5 ** (_LEADS_H / _HALF_LIVES_H[:, None, None])
    misses = returning(value[floods, None], usual[floods, None], lasting) - later[floods]
    return float(_HALF_LIVES_H[np.abs(misses).mean(axis=(1, 2)).argmin()])
