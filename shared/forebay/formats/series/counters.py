"""Recognises a counter, whose readings are running totals, and turns those into an amount for each interval."""

import re
from dataclasses import replace

import numpy as np

from forebay.arrays import Ints
from forebay.formats.errors import AmbiguousError
from forebay.formats.tables.table import words
from forebay.formats.tracks import TrackRows

_NAMED_AS_COUNTER = re.compile(
    r"\b(?:register|counter|[ck]umul|accumul|index\b|lifetime|running total|total yield)|stand\b|stallning"
)
_FEWEST_RISES = 5
"""Fewer rises in a row than this are common in any series. It is assumed."""
_RISES_PER_RESET = 20
"""A counter may start again, say each day. It is assumed to rise at least this often for each fall."""
RISING = "the values nearly only rise, as a counter's totals do"


def looks_like_counter(samples: TrackRows, name: str = "") -> bool:
    """Tells whether amounts rise as running totals do. Under a `name` such as `Register`, one rise is enough."""
    is_named = is_named_as_counter(name)
    if samples.issued_s is not None or not (samples.unit.per_interval if samples.unit else is_named):
        return False
    values = samples.values[np.argsort(samples.start_s, kind="stable")]
    changes = np.diff(values[values >= 0])
    rises, falls = int((changes > 0).sum()), int((changes < 0).sum())
    return rises >= (1 if is_named else _FEWEST_RISES) and falls * _RISES_PER_RESET <= rises


def is_named_as_counter(name: str) -> bool:
    return bool(_NAMED_AS_COUNTER.search(words(name)))


def counter_or_not() -> AmbiguousError:
    return AmbiguousError(RISING, "readings", "counter", "intervals")


def as_intervals(samples: TrackRows, rows: Ints) -> TrackRows:
    """Replaces the totals in these rows, which are in order of time, by what each row's interval added.

    An interval has no value if a reading at either end of it is missing, or if the counter fell in it.
    """
    if not (samples.unit and samples.unit.per_interval):
        raise AmbiguousError("a counter needs a unit of energy or volume", "unit", "kWh", "MWh", "m3")
    added = np.diff(samples.values[rows])
    is_known = (samples.end_s[rows[:-1]] == samples.start_s[rows[1:]]) & (added >= 0)
    values = np.full(len(samples.values), np.nan)
    values[rows[1:] if samples.read_at_end else rows[:-1]] = np.where(is_known, added, np.nan)
    return replace(samples, values=values)
