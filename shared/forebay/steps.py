"""The quarter-hour grid. A step is a quarter-hour's number, counted from 1970-01-01T00:00Z."""

from datetime import UTC, datetime, timedelta
from functools import lru_cache

STEP_S = 900
STEP_H = STEP_S / 3600
STEP = timedelta(seconds=STEP_S)
STEPS_PER_HOUR = 4
STEPS_PER_DAY = 24 * STEPS_PER_HOUR
"""The steps in 24 hours. A local day on which the clocks change has four more or fewer: ask `Calendar.steps`."""


def step_of(time: datetime) -> int:
    """The step that contains this moment."""
    return int(time.timestamp() // STEP_S)


@lru_cache(maxsize=1024)
def time_of(step: int) -> datetime:
    """When this step starts."""
    return datetime.fromtimestamp(step * STEP_S, UTC)


def iso(time: datetime) -> str:
    """A moment as every file and event id spells it."""
    return _spelt(time.timestamp())


@lru_cache(maxsize=1024)
def _spelt(unix_s: float) -> str:
    return datetime.fromtimestamp(unix_s, UTC).isoformat(timespec="seconds")[:-6] + "Z"


def steps_in(minutes: float) -> int:
    """Returns how many steps it takes to cover this time."""
    return int(-(-minutes * 60 // STEP_S))
