"""Finds a level reading that sticks, jumps or drifts, from the pond's water balance.

Each threshold is a multiple of what the same figure has been at this pond before, plus a floor from physics.
The multiples are wide, because a river's noise has heavy tails and each check is made 35,000 times a year.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from forebay.arrays import Bools, Floats
from forebay.estimation.balance import change, lagged
from forebay.estimation.sensors.evidence import Evidence
from forebay.estimation.sensors.suspicion import Symptom
from forebay.estimation.sensors.trailing import REMEMBERED_READINGS, highest, streaks, usual, usual_size

_LEAST_REPEATS = 3
_STUCK_SIGMAS = 4
_NEGLIGIBLE_CHANCE = 1e-6
_BASELINE_READINGS = (8, 32, 96)
"""The inflow before a still level is taken over the first of these spans in which the sensor's steps hardly count."""
_RESOLVED_SHARE = 0.05
_SURFACE_DOUBT = 0.5
"""Until a pond's noise is known, its surface may be wrong by this share."""
_SWING_SHARE = 0.1
_FLOOD_TURNS = 1
"""A flood rises and falls. A flow that turns more often, by the share above of the largest flow, follows no flood."""

_JUMP_SIGMAS = 8
_LEAST_JUMP_M = 0.02
"""This is also taken as a sensor's noise, with the weight of one reading, until its own is known."""
_WRONG_DELAY_READINGS = 24

_DRIFT_SIGMAS = 6
_DRIFT_READINGS = (8, 24, 48)
"""A drift is sought over each of these spans. The longer ones find a slow drift of a noisy sensor."""
_STEADY_SHARE = 0.3
"""A drift's two halves differ by less than this share of its rate. A steadily rising river's differ by half."""
_LEAST_READINGS = 4


class LevelFault(NamedTuple):
    """Gives the row that showed a fault, and the first row that is wrong."""

    found: int
    start: int
    symptom: Symptom


def first_level_fault(pond: Evidence, since: int) -> LevelFault | None:
    """Return the first fault that shows in row `since` or later."""
    checks = (_stuck(pond, since), _jumps(pond, since), *(_drifts(pond, since, count) for count in _DRIFT_READINGS))
    return min((fault for check in checks if (fault := next(check, None))), default=None)


def _stuck(pond: Evidence, since: int) -> Iterator[LevelFault]:
    """Yield each level that repeats one value while the flows must have moved it. A barrage may hold a full pond."""
    repeats = (change(pond.log.level_m) == 0) & ~np.isnan(pond.metered_m3s)
    if not repeats[since:].any():
        return
    lengths = streaks(repeats & ~(pond.overflows & pond.reads_full))
    is_last = (lengths >= _LEAST_REPEATS) & (np.append(lengths[1:], 0) == 0)
    for last in (since + np.flatnonzero(is_last[since:])).tolist():
        rows = slice(last + 1 - int(lengths[last]), last + 1)
        if (unanswered := _first_unanswered(pond, rows)) is not None:
            yield LevelFault(max(rows.start + unanswered, since), rows.start - 1, "stuck")


def _first_unanswered(pond: Evidence, rows: slice) -> int | None:
    """Return after how many of these rows, which all repeat one level, the sensor is known to be stuck."""
    tick_m3s = pond.slice_m3s(pond.log.level_m[rows.start], pond.resolution_m[rows.start])
    gain_m3s = pond.metered_m3s[rows] + pond.gauge_m3s[rows]
    swing_m3s = _SWING_SHARE * pond.plant.flow_max_m3s
    # A plant on local control passes on its inflow. So does an empty pond, and a pump that keeps its pond full.
    is_free = ~pond.follows_order[rows] | pond.reads_empty[rows] | (pond.log.pump_m3s[rows] > 0)
    may_pass_on = is_free & (_turns(gain_m3s, swing_m3s) <= _FLOOD_TURNS) if is_free.any() else is_free

    stuck = _breaks_balance(pond, rows, gain_m3s, may_pass_on, tick_m3s)
    # Where the balance is too noisy to tell, the sensor's own past does: it has never stood so long under such flows.
    swung_m3s = np.maximum.accumulate(gain_m3s) - np.minimum.accumulate(gain_m3s)
    was_pushed = swung_m3s > swing_m3s + 2 * tick_m3s + np.ptp(pond.gauge_m3s[rows])
    is_measured = not np.isnan(pond.log.spill_m3s[rows]).any()
    stuck |= was_pushed & ~may_pass_on & is_measured & (_chance_of_repeats(pond, rows) < _NEGLIGIBLE_CHANCE)
    stuck[: _LEAST_REPEATS - 1] = False
    return int(stuck.argmax()) if stuck.any() else None


def _breaks_balance(pond: Evidence, rows: slice, gain_m3s: Floats, may_pass_on: Bools, tick_m3s: float) -> Bools:
    """Mark the rows by which no plausible inflow could have kept the level within the sensor's step.

    With an unmeasured inflow x, the pond has gained `gained + k x` after k rows. That must stay within the slack, so
    each row allows an interval of x. The balance is broken once these, and the inflow before, have no x in common.
    """
    lowest_m3s, highest_m3s, wander_m3s = _inflow_before(pond, rows.start - 1, tick_m3s)
    # Where nobody measures the spill, it may have taken any surplus.
    gain_m3s = np.where(np.isnan(pond.log.spill_m3s[rows]), np.minimum(gain_m3s, -lowest_m3s), gain_m3s)
    gauge_doubt_m3s = np.abs(pond.gauge_m3s[rows] - pond.gauge_m3s[max(rows.start - 2, 0)])
    # The river that is passed on may also have changed in the step in which the level came to rest.
    passed_on_m3s = np.abs(gain_m3s - gain_m3s[0]) + _SWING_SHARE * abs(pond.metered_m3s[rows.start])
    doubt_m3s = pond.least_m3s + _STUCK_SIGMAS * wander_m3s + gauge_doubt_m3s + may_pass_on * passed_on_m3s

    gained, slack, k = np.cumsum(gain_m3s), 2 * tick_m3s + np.cumsum(doubt_m3s), np.arange(1, len(gain_m3s) + 1)
    at_least = np.maximum(np.maximum.accumulate((-gained - slack) / k), lowest_m3s)
    at_most = np.minimum(np.minimum.accumulate((-gained + slack) / k), highest_m3s)
    return np.asarray(at_least > at_most)


def _chance_of_repeats(pond: Evidence, rows: slice) -> Floats:
    """Return, for each of these rows, the chance that this sensor repeats itself so long, going by its past.

    The chances that a repetition begins, and that it goes on, are each by Laplace's rule of succession.
    """
    moved_m = change(pond.log.level_m[max(rows.start - REMEMBERED_READINGS, 0) : rows.start])
    repeats = moved_m[~np.isnan(moved_m)] == 0
    begins = (repeats.sum() + 1) / (len(repeats) + 2)
    goes_on = ((repeats[1:] & repeats[:-1]).sum() + 1) / (repeats.sum() + 2)
    return np.asarray(begins * goes_on ** np.arange(rows.stop - rows.start))


def _inflow_before(pond: Evidence, row: int, tick_m3s: float) -> tuple[float, float, float]:
    """Return the least and the most unmeasured inflow just before this row, and how much it usually wanders."""
    resolved = (n for n in _BASELINE_READINGS if tick_m3s / n <= _RESOLVED_SHARE * pond.plant.flow_max_m3s)
    count = next(resolved, _BASELINE_READINGS[-1])
    before = slice(max(row - count, 0), row)
    known = ~np.isnan(pond.unexplained_m3s[before])
    if not known.any():  # a gauge is taken to be right within a factor of two
        gauge_m3s = abs(float(pond.gauge_m3s[row]))
        return -gauge_m3s / 2, gauge_m3s or np.inf, 0
    unexplained_m3s = pond.unexplained_m3s[before][known]
    mean_m3s, doubt_m3s = float(unexplained_m3s.mean()), tick_m3s / len(unexplained_m3s)
    doubt_m3s += float(np.ptp(pond.gauge_m3s[before]))
    if np.isnan(wander_m3s := float(pond.wander_m3s(count)[row])):
        rise_m3s = float(change(pond.stored_m3s)[before][known].mean())
        wander_m3s, doubt_m3s = 0, doubt_m3s + float(unexplained_m3s.std()) + _SURFACE_DOUBT * abs(rise_m3s)
    elif row >= count:  # in a flood the inflow changes far faster than usual
        means_m3s = pond.mean_unexplained_m3s(count)
        wander_m3s = float(np.fmax(wander_m3s, abs(means_m3s[row] - means_m3s[row - count]) / 2))
    return mean_m3s - doubt_m3s, mean_m3s + doubt_m3s, wander_m3s


def _turns(flow_m3s: Floats, swing_m3s: float) -> Floats:
    """Count, at each row, how often the flow has turned back by more than this swing."""
    low = high = float(flow_m3s[0])
    direction, turns, counts = 0, 0, []
    for flow in flow_m3s.tolist():
        low, high = min(low, flow), max(high, flow)
        rises, falls = direction <= 0 and flow - low > swing_m3s, direction >= 0 and high - flow > swing_m3s
        if rises or falls:
            turns += bool(direction)
            direction, low, high = 1 if rises else -1, flow, flow
        counts.append(turns)
    return np.array(counts, dtype=np.float64)


def _jumps(pond: Evidence, since: int) -> Iterator[LevelFault]:
    """Yield each level that leaps in one step and stays there. A spike comes back, and a flood goes on rising."""
    after = pond.mean_unexplained_m3s(1)
    before = lagged(after, 2)
    leap_m3s = np.abs(lagged(after, 1) - (before + after) / 2)
    per_m = pond.capacity_m3s / (pond.plant.level_max_m - pond.plant.level_min_m)
    leaps = (leap_m3s > _LEAST_JUMP_M * per_m) & (np.abs(after - before) < leap_m3s / 4)
    if not leaps[since:].any():
        return
    assumed = (_LEAST_JUMP_M * per_m) ** 2 / np.maximum(np.cumsum(~np.isnan(leap_m3s)), 1)
    noise_m3s = np.sqrt(np.nan_to_num(usual(leap_m3s**2, 3, 1)).clip(0) + assumed)
    # Water that comes a step sooner or later than the model says looks like a leap too.
    mistimed_m3s = highest(np.abs(change(pond.metered_m3s)) + np.abs(change(pond.gauge_m3s)), _WRONG_DELAY_READINGS)
    leaps &= leap_m3s > _JUMP_SIGMAS * noise_m3s + mistimed_m3s + 2 * per_m * lagged(pond.resolution_m, 2)
    for row in (since + np.flatnonzero(leaps[since:])).tolist():
        yield LevelFault(row, row - 2, "jump")


def _drifts(pond: Evidence, since: int, count: int) -> Iterator[LevelFault]:
    """Yield each level that suddenly begins to leave the balance at a steady rate, over `count` readings.

    A pond without a gauge is not checked, since there a drift cannot be told from a change of its inflow.
    """
    newest = pond.mean_unexplained_m3s(count // 2)
    newer, older, oldest = (lagged(newest, halves * count // 2) for halves in (1, 2, 3))
    rate_m3s = np.abs(newest + newer - older - oldest) / 2
    unsteady_m3s = np.maximum(np.abs(newest - newer), np.abs(older - oldest))
    drifts = (rate_m3s > pond.least_m3s) & (unsteady_m3s < _STEADY_SHARE * rate_m3s) & (pond.gauge_m3s > 0)
    if not drifts[since:].any():
        return
    drifts &= streaks(~(pond.overflows & pond.reads_full)) > count
    drifts &= rate_m3s > _drift_threshold_m3s(pond, count)
    if shorter := [each for each in _DRIFT_READINGS if each < count]:
        # A large change that a shorter span did not find came on gradually, as a river does.
        drifts &= rate_m3s < 2 * _DRIFT_SIGMAS * lagged(pond.wander_m3s(shorter[-1]), count) + pond.least_m3s
    for row in (since + np.flatnonzero(drifts[since:])).tolist():
        yield LevelFault(row, row - count - count // 4, "drift")


def _drift_threshold_m3s(pond: Evidence, count: int) -> Floats:
    """Return the largest change of the unexplained flow that noise, a wrong gauge or a wrong surface could give."""

    def changed_m3s(flow_m3s: Floats) -> Floats:
        total = lagged(np.cumsum(np.nan_to_num(flow_m3s)), 1)
        return np.abs(total - 2 * lagged(total, count) + lagged(total, 2 * count)) / count

    wander_m3s = pond.wander_m3s(count)
    young_m3s = usual_size(change(pond.mean_unexplained_m3s(1)), count + 2, _LEAST_READINGS)
    noise_m3s = _DRIFT_SIGMAS * np.where(np.isnan(wander_m3s), young_m3s, wander_m3s)
    # A wrong surface leaves a share of each change of the flows unexplained. The past shows how large that can be.
    metered_m3s = changed_m3s(pond.metered_m3s)
    tried_m3s = np.nan_to_num(usual_size(metered_m3s, count + 2, 1))
    share = np.minimum((noise_m3s + pond.least_m3s) / np.maximum(tried_m3s, pond.least_m3s), 1)
    surface_m3s = np.where(tried_m3s > pond.least_m3s, share, 1) * metered_m3s
    return np.asarray(np.maximum(noise_m3s + pond.least_m3s, surface_m3s) + changed_m3s(pond.gauge_m3s))
