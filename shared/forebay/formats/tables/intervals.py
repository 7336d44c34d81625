"""Works out how long each value holds, where a file gives only one time for it."""

import numpy as np

from forebay.arrays import Ints
from forebay.series import Series
from forebay.steps import STEP_S
from forebay.time_zones import DAY_S, HOUR_S

_USUAL_S = [900, 1800, HOUR_S, DAY_S]
_ABOUT_A_DAY_S = 22 * HOUR_S
_LATE_INTERVALS = 1.5


def inferred_ends(start_s: Ints, lone_s: int = STEP_S) -> Ints:
    """Returns an end for each of these rising, distinct starts.

    A value holds until the next one, unless that comes half an interval late, which leaves a gap. The interval is the
    commonest spacing. It changes where another spacing lasts about a day, or opens or closes the file, as when a market
    goes from hours to quarter-hours.
    """
    if len(start_s) < 2:
        return start_s + lone_s
    spacing_s = np.diff(start_s)
    firsts = np.flatnonzero(np.diff(spacing_s, prepend=0))
    run_s, counts = spacing_s[firsts], np.diff(firsts, append=len(spacing_s))
    distinct_s, occurrences = np.unique(spacing_s, return_counts=True)
    settled = (run_s == distinct_s[occurrences.argmax()]) | ((counts >= 4) & (counts * run_s >= _ABOUT_A_DAY_S))
    for edge in (0, -1):
        settled[edge] |= counts[edge] >= 2 and run_s[edge] in _USUAL_S
    in_force = np.maximum.accumulate(np.where(settled, np.arange(len(firsts)), settled.argmax()))
    interval_s = np.repeat(run_s[in_force], counts)
    length_s = np.where(spacing_s < _LATE_INTERVALS * interval_s, spacing_s, interval_s)
    end_s: Ints = start_s + np.append(length_s, interval_s[-1])
    return end_s


def grouped(rows: Ints, keys: Ints) -> list[Ints]:
    """Splits the rows into groups that share a key, in rising order of the keys."""
    rows = rows[np.argsort(keys[rows], kind="stable")]
    return np.split(rows, np.flatnonzero(np.diff(keys[rows])) + 1) if len(rows) else []


def other_ends(stamp_s: Ints, *, stamps_end: bool = False, lone_s: int = STEP_S) -> Ints:
    """Returns the other end of each row's interval. The rows may be in any order."""
    sign = -1 if stamps_end else 1
    distinct_s, index = np.unique(sign * stamp_s, return_inverse=True)
    return sign * inferred_ends(distinct_s, lone_s)[index]


def with_whole_hours(series: Series) -> Series:
    """Lets three or more values that are on the hour, and an hour apart, each hold for their hour.

    An auction that covers half a day needs this, as `inferred_ends` cannot tell its short hourly days from gaps.
    """
    start_s = series.start_s
    paired = (np.diff(start_s) == HOUR_S) & (start_s[:-1] % HOUR_S == 0)
    firsts = np.flatnonzero(paired[:-1] & paired[1:])
    hourly = np.unique([firsts, firsts + 1, firsts + 2])
    hourly = hourly[np.append(start_s[1:], start_s[-1:] + HOUR_S)[hourly] >= start_s[hourly] + HOUR_S]
    end_s = series.end_s.copy()
    end_s[hourly] = start_s[hourly] + HOUR_S
    return Series(start_s, end_s, series.values)
