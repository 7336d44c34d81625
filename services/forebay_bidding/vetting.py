"""Puts the bidder's knowledge before the delivery check, and remembers each verdict until there is news."""

import logging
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

logger = logging.getLogger(__name__)


class Vetting:
    """It serves one state of a run's amendments, and is no part of the service's state."""

    def __init__(self, run: Run) -> None:
        self._run = run
        self._verdicts: dict[Market, tuple[object, Verdict | None]] = {}
        self._checksums: dict[tuple[Market, date], int] = {}

    def verdict(self, bid: Bid, outlook: BidOutlook, knowledge: Knowledge, now: int, ordered_by: int) -> Verdict | None:
        """Returns what the delivery check finds of a bid, or None if it cannot be made.

        It counts the results known by round `now`, every other bid that has none yet, and the activations ordered by
        round `ordered_by`. `outlook` is as it came, and the estimator corrects it here.
        """
        positions = [position for position in knowledge.positions.values() if step_of(position.known_at) <= now]
        offers = [o for o in knowledge.offers.values() if (o.market, o.first_step) != (bid.market, bid.step)]
        ordered = knowledge.activations.known_in(ordered_by)
        inputs = (bid.curves, ordered, outlook.id, [each.id for each in positions], offers, knowledge.estimator.step)
        if bid.market not in self._verdicts or self._verdicts[bid.market][0] != inputs:
            first, verdict = min(max(outlook.step, self._run.first_step), bid.step), None
            try:
                prospect = knowledge.prospect(self._run, knowledge.estimator.corrected(outlook), first)
                steps = range(first, step_of(bid.curves[-1].end))
                verdict = check(bid, prospect, Commitments.of(steps, outlook, positions, offers, ordered))
            except Exception:  # whatever goes wrong in the check, the gate will close
                logger.info("the check of the %s bid of %s failed", bid.market, bid.day, exc_info=True)
            self._verdicts[bid.market] = inputs, verdict
        return self._verdicts[bid.market][1]

    def ratings_checksum(self, market: Market, day: date) -> int:
        """Returns a number that changes when an amendment changes what the assets can do within a bid's horizon."""
        if (market, day) not in self._checksums:
            run, checksum = self._run, 0
            steps = range(run.draft_round(market, day), run.calendar.delivery(market, day).stop + STEPS_PER_DAY)
            capability = Capability(run.timeline)
            figures = {name: list(asset.figures()) for name, asset in capability.ranges(steps).items()}
            figures |= {f"{c.name} {c.assets}": [c.export_mw, c.import_mw] for c in capability.connections(steps)}
            for name, rows in figures.items():
                checksum = zlib.crc32(name.encode() + np.round(rows, 9).tobytes(), checksum)
            self._checksums[market, day] = checksum
        return self._checksums[market, day]
