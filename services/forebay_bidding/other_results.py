"""Notices when another auction's result comes late, or is corrected, while a draft that rests on it is reviewed."""

import zlib
from collections.abc import Iterable
from datetime import date

from forebay.events import Position
from forebay.market.calendar import Market, overlap
from forebay.run import Run
from forebay.steps import time_of

Volumes = dict[Market, int]
"""A checksum of what each market has bought."""


def known_before_gate(run: Run, positions: Iterable[Position], market: Market, day: date) -> list[Position]:
    """Returns the results that were known before this auction's gate, in live operation.

    A replay gets none: there every result is punctual, and one that a service sees early must not be used.
    """
    gate = run.calendar.gate(market, day)
    return [p for p in positions if p.known_at < time_of(gate)] if run.settings.live else []


def volumes_during(positions: Iterable[Position], steps: range) -> Volumes:
    volumes: Volumes = {}
    for p in sorted(positions, key=lambda position: position.step):
        if overlap(steps, range(p.step, p.step + len(p.sold_mw))):
            volumes[p.market] = zlib.crc32(repr(p.sold_mw).encode(), volumes.get(p.market, 0))
    return volumes


def news(then: Volumes | None, now: Volumes) -> list[Market]:
    """The markets whose volumes have come or changed. `then` is None where nothing was noted."""
    return [] if then is None else [market for market, checksum in now.items() if then.get(market) != checksum]
