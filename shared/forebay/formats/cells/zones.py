"""From a wall clock's readings to Unix seconds, across clock changes."""

import re
from datetime import datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np

from forebay.arrays import Ints

DAY_S = 86400
_EPOCH = datetime.fromisoformat("1970-01-01")


def zone_named(name: str) -> tzinfo:
    """An IANA name, or a fixed offset such as UTC+1."""
    if fixed := re.fullmatch(r"(?:utc|z)|(?:utc)?([+-])([01]?\d)(?::?([0-5]\d))?", name, re.IGNORECASE):
        offset = timedelta(hours=int(fixed[2] or 0), minutes=int(fixed[3] or 0))
        return timezone(-offset if fixed[1] == "-" else offset)
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise ValueError(f"unknown time zone {name!r}; use a name such as Europe/Paris, UTC or UTC+1") from None


def _offsets_s(wall_s: Ints, zone: tzinfo, fold: int) -> Ints:
    moments = (_EPOCH + timedelta(seconds=second) for second in wall_s.tolist())
    offsets = (zone.utcoffset(moment.replace(fold=fold)) or timedelta() for moment in moments)
    return np.array([offset.total_seconds() for offset in offsets], np.int64)


def both_readings(wall_s: Ints, zone: tzinfo) -> tuple[Ints, Ints]:
    """Each time by the offset before a clock change, and by the one after it.

    They are equal for most times. The first is earlier in a repeated hour, and later in a skipped one.
    """
    days, day_of = np.unique(wall_s // DAY_S, return_inverse=True)
    at_midnight = _offsets_s(days * DAY_S, zone, 0)
    changing = (at_midnight != _offsets_s((days + 1) * DAY_S, zone, 1))[day_of]
    before, after = wall_s - at_midnight[day_of], wall_s - at_midnight[day_of]
    before[changing] = wall_s[changing] - _offsets_s(wall_s[changing], zone, 0)
    after[changing] = wall_s[changing] - _offsets_s(wall_s[changing], zone, 1)
    return before, after
