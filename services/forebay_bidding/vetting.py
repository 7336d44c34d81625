"""Puts the bidder's knowledge before the delivery check, and remembers each verdict until there is news."""

import zlib
from datetime import date

import numpy as np

from forebay.capability.lookup import Capability
from forebay.delivery.check import Verdict, check
from forebay.delivery.commitments import Commitments
from forebay.events import Bid, BidOutlook
from forebay.market.calendar import Market
from forebay.planning.knowledge import Knowledge
from forebay.run import Run
from forebay.steps import STEPS_PER_DAY, step_of


class Vetting:
    """It serves one state of a run's amendments, and is no part of the service's state."""

    def __init__(self, run: Run) -> None:
        self._run = run
        self._verdicts: dict[Market, tuple[object, Verdict]] = {}
        self._checksums: dict[tuple[Market, date], int] = {}

    def verdict(self, bid: Bid, outlook: BidOutlook, knowledge: Knowledge, now: int) -> Verdict:
        """Checks a bid against the results known by round `now`, and every other bid that has none yet.

        `outlook` is as it came, and the estimator corrects it here. Raises CheckError if the check cannot be made.
        """
        positions = [position for position in knowledge.positions.values() if step_of(position.known_at) <= now]
        offers = [o for o in knowledge.offers.values() if (o.market, o.first_step) != (bid.market, bid.step)]
        ordered = knowledge.activations.known_in(now)
        inputs = (
            bid.curves,
            ordered,
            outlook.id,
            [position.id for position in positions],
            offers,
            knowledge.estimator.step,
        )
        if bid.market not in self._verdicts or self._verdicts[bid.market][0] != inputs:
            first = min(max(outlook.step, self._run.first_step), bid.step)
            prospect = knowledge.prospect(self._run, knowledge.estimator.corrected(outlook), first)
            commitments = Commitments.of(range(first, step_of(bid.curves[-1].end)), outlook, positions, offers, ordered)
            self._verdicts[bid.market] = inputs, check(bid, prospect, commitments)
        return self._verdicts[bid.market][1]

    def ratings_checksum(self, market: Market, day: date) -> int:
        """Returns a number that changes when an amendment changes what the assets can do within a bid's horizon."""
        if (market, day) not in self._checksums:
            run, checksum = self._run, 0
            steps = range(run.draft_round(market, day), run.calendar.delivery(market, day).stop + STEPS_PER_DAY)
            for name, asset in Capability(run.timeline).ranges(steps).items():
                figures = np.round(list(asset.figures()), 9)
                checksum = zlib.crc32(name.encode() + figures.tobytes(), checksum)
            self._checksums[market, day] = checksum
        return self._checksums[market, day]
