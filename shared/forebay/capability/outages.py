"""Keeps the outages that feeds and operators report, and turns them into each asset's available share."""

import math
from typing import NamedTuple

import numpy as np
from pydantic import BaseModel

from forebay.arrays import Floats
from forebay.events import OutageDeclared, OutageReport
from forebay.portfolio import unit_key
from forebay.steps import STEP_S, step_of

_RETIRED = "retirement|"


class _Outage(NamedTuple):
    rank: str
    plant: str
    first: int
    stop: int | None
    unavailable_share: float


class Outages(BaseModel):
    known: dict[str, _Outage] = {}

    def note(self, event: OutageReport | OutageDeclared) -> bool:
        """Records an outage, and returns whether it is news.

        A declared outage covers the step that it starts in. A reported one covers only whole steps.
        """
        if isinstance(event, OutageDeclared):
            rank, first = event.action, step_of(event.start)
        else:
            rank, first = f"{event.revision:09}", math.ceil(event.time.timestamp() / STEP_S)
        if event.outage in self.known and rank <= self.known[event.outage].rank:
            return False
        stop = math.ceil(event.end.timestamp() / STEP_S) if event.end else None
        key = event.plant if event.unit is None else unit_key(event.plant, event.unit)
        self.known[event.outage] = _Outage(rank, key, first, stop, event.unavailable_share)
        return True

    def note_retirements(self, retirements: dict[str, range]) -> None:
        """An asset that an amendment is going to retire is out from then on, so that nothing of it is sold."""
        self.known = {name: outage for name, outage in self.known.items() if not name.startswith(_RETIRED)}
        for asset, steps in retirements.items():
            self.known[_RETIRED + asset] = _Outage(str(steps.start), asset, steps.start, steps.stop, 1)

    def available_share(self, steps: range, open_until: int | None = None) -> dict[str, list[float]]:
        """Returns the share in service, by step, of each asset or named unit that has an outage.

        Where outages overlap, the largest counts. One with no known end lasts, or ends at `open_until` if that is
        given.
        """
        shares: dict[str, Floats] = {}
        for _, plant, first, known_stop, unavailable in self.known.values():
            stop = open_until if known_stop is None else known_stop
            during = slice(max(first - steps.start, 0), None if stop is None else max(stop - steps.start, 0))
            if unavailable and len(steps[during]):
                share = shares.setdefault(plant, np.ones(len(steps)))
                share[during] = np.minimum(share[during], 1 - unavailable)
        return {plant: share.tolist() for plant, share in sorted(shares.items())}

    def forget_before(self, step: int) -> None:
        self.known = {name: o for name, o in self.known.items() if o.stop is None or o.stop > step}
