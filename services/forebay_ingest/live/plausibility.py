"""Keeps what cannot be true out of a source's values, and says what was kept out or is in doubt."""

from collections.abc import Iterator
from typing import Any, Literal

import numpy as np

from forebay.arrays import Floats
from forebay.physical_bounds import bounds
from forebay.steps import iso, time_of
from forebay_ingest.live.feed import Feed, overlay

Finding = Literal["impossible_value", "conflicting_values", "doubtful_value", "unusual_value"]
_WORDING: dict[Finding, str] = {
    "impossible_value": "cannot be true for this portfolio, and is left out",
    "conflicting_values": "is one of two values for that time, and both are left out",
    "doubtful_value": "is flagged as doubtful, and is used; `doubtful: drop` on the source leaves such values out",
    "unusual_value": "is far from usual for this portfolio, and is used",
}


class SourceScreen:
    """Checks one source's values. A finding stands until the source is asked for that step again."""

    def __init__(self, feed: Feed[Any]) -> None:
        self._feed, self._bounds = feed, bounds(feed.portfolio, feed.source.series)
        self._found: dict[Finding, dict[int, float]] = {finding: {} for finding in _WORDING}

    def passed(self, steps: range, rows: Floats) -> Floats:
        """The rows that the feed has just read, with NaN for what is impossible."""
        impossible = self._bounds.impossible(rows)
        passed = np.where(impossible, np.nan, rows)
        doubtful = ~np.isnan(overlay(self._feed.doubtful, steps)[0])
        findings: dict[Finding, Floats] = {
            "impossible_value": np.fmax.reduce(np.where(impossible, rows, np.nan)),
            "conflicting_values": overlay(self._feed.conflicting, steps)[0],
            "doubtful_value": np.where(doubtful, passed[0], np.nan),
            "unusual_value": np.where(self._bounds.unusual(passed[0]) & ~doubtful, passed[0], np.nan),
        }
        for finding, values in findings.items():
            earlier = {step: value for step, value in self._found[finding].items() if step not in steps}
            self._found[finding] = earlier | {steps[k]: float(values[k]) for k in np.flatnonzero(~np.isnan(values))}
        return passed

    def remarks(self, first_step: int) -> Iterator[tuple[Finding, str]]:
        """Yields a sentence for each sort of finding from this step on, and forgets earlier findings."""
        for finding, wording in _WORDING.items():
            found = self._found[finding] = {s: value for s, value in self._found[finding].items() if s >= first_step}
            if found:
                step = max(found, key=lambda step: abs(found[step]))
                more = f" ({len(found)} quarter-hours in all)" if len(found) > 1 else ""
                yield finding, f"{found[step]:.6g} {self._bounds.unit} at {iso(time_of(step))}{more} {wording}"
