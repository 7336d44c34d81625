"""How long each value holds, where a file gives only one time for it."""

import numpy as np

from forebay.arrays import Ints
from forebay.series import Series
from forebay.steps import STEP_S
from forebay.time_zones import DAY_S

_USUAL_S = [900, 1800, 3600, DAY_S]


def inferred_ends(start_s: Ints, lone_s: int = STEP_S) -> Ints:
    """For rising, distinct starts. A value holds until the next, unless that is half an interval late: then a gap.

    The interval is the commonest spacing. It changes where another spacing lasts about a day, or opens or closes the
    file, as when a market goes from hours to quarter-hours.
    """
    if len(start_s) < 2:
        return start_s + lone_s
    spacing_s = np.diff(start_s)
    firsts = np.flatnonzero(np.diff(spacing_s, prepend=0))
    run_s, counts = spacing_s[firsts], np.diff(firsts, append=len(spacing_s))
    distinct_s, occurrences = np.unique(spacing_s, return_counts=True)
    settled = (run_s == distinct_s[occurrences.argmax()]) | ((counts >= 4) & (counts * run_s >= 22 * 3600))
    for edge in (0, -1):
        settled[edge] |= counts[edge] >= 2 and run_s[edge] in _USUAL_S
    in_force = np.maximum.accumulate(np.where(settled, np.arange(len(firsts)), settled.argmax()))
    interval_s = np.repeat(run_s[in_force], counts)
    length_s = np.where(spacing_s < 1.5 * interval_s, spacing_s, interval_s)
    end_s: Ints = start_s + np.append(length_s, interval_s[-1])
    return end_s


def grouped(rows: Ints, keys: Ints) -> list[Ints]:
    """These rows by their keys, in rising order."""
    rows = rows[np.argsort(keys[rows], kind="stable")]
    return np.split(rows, np.flatnonzero(np.diff(keys[rows])) + 1) if len(rows) else []


def other_ends(stamp_s: Ints, *, stamps_end: bool = False, lone_s: int = STEP_S) -> Ints:
    """The other end of each row's interval, for rows in any order."""
    sign = -1 if stamps_end else 1
    distinct_s, index = np.unique(sign * stamp_s, return_inverse=True)
    return sign * inferred_ends(distinct_s, lone_s)[index]


def with_whole_hours(series: Series) -> Series:
    """For an auction of half a day, whose hourly days are too short for `inferred_ends` to tell from gaps.

    Three or more values on the hour, an hour apart, each hold for their hour.
    """
    start_s = series.start_s
    paired = (np.diff(start_s) == 3600) & (start_s[:-1] % 3600 == 0)
    firsts = np.flatnonzero(paired[:-1] & paired[1:])
    hourly = np.unique([firsts, firsts + 1, firsts + 2])
    hourly = hourly[np.append(start_s[1:], start_s[-1:] + 3600)[hourly] >= start_s[hourly] + 3600]
    end_s = series.end_s.copy()
    end_s[hourly] = start_s[hourly] + 3600
    return Series(start_s, end_s, series.values)
