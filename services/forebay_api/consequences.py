"""What a change of capability would do to the sales already made, to the bids that are out, and to the ponds."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from datetime import date, datetime
from functools import cached_property
from typing import Literal

import numpy as np
from pydantic import BaseModel, Field

from forebay.capability.lookup import Capability, changed_steps
from forebay.capability.outages import Outages
from forebay.delivery import appraisal
from forebay.delivery.check import check
from forebay.delivery.commitments import Commitments
from forebay.delivery.ponds import Strain, strains
from forebay.delivery.programme import CheckError
from forebay.delivery.prospect import Prospect
from forebay.delivery.sold import LONG, SHORT, Lack, undeliverable
from forebay.events import Bid, Changed, OutageDeclared, OutageReport, Position
from forebay.market.calendar import DAY, Market
from forebay.market.products import PRODUCTS
from forebay.portfolio import Plant
from forebay.portfolio.timeline import Revision, Timeline
from forebay.steps import STEP_S, STEPS_PER_DAY, step_of, time_of
from forebay_api.auction_book import AuctionBook
from forebay_api.audit_changes import changed
from forebay_api.deliverability import activations_since, commitments_of, longest_outlook, prospect_of
from forebay_api.desk import PortfolioDesk

_JUDGED_STEPS = 2 * STEPS_PER_DAY
"""The ponds are followed for this long, or to the end of the last auction that is drafted if that is later."""
_MOST_NAMED_SPANS = 3
_NOISE_SHARE = 1e-3
"""A difference below this share of an hour at full power or flow, or of a pond's band, is not told."""
_SPILL_HOURS = 0.05
"""Spill of less than a plant's largest flow for this long is not told. It is assumed."""


class Undelivered(BaseModel):
    """A span in which a sale cannot be delivered in full."""

    of: str = Field(description="`short` or `long` for energy, or else the reserve's market")
    start: datetime
    end: datetime
    most_mw: float
    mwh: float = Field(description="For a reserve, MW times hours")


class BidEffect(BaseModel):
    """What happens to a bid that has no result yet."""

    market: Market
    day: date
    effect: Literal["redrafted", "fails"]
    revision: int
    shortfalls: list[appraisal.Shortfall] = Field(default_factory=list)


class Consequences(BaseModel):
    """What a change would do at best. Ramps, whole units and least times are left out, and can make it worse."""

    warnings: list[str] = Field(description="What gets worse, and what could not be checked, in words")
    notes: list[str] = Field(default_factory=list, description="What else follows, in words")
    before: list[Undelivered] = Field(default_factory=list, description="What cannot be delivered as things stand")
    after: list[Undelivered] = Field(default_factory=list, description="What could not be with the change")
    bids: list[BidEffect] = Field(default_factory=list)


class _NoForecastError(Exception):
    """The run has no outlook yet."""


class Proposal:
    """A change that is not made yet: the `revisions` of an amendment or a limit, or an `outage` as it is to be."""

    def __init__(
        self,
        desk: PortfolioDesk,
        now: datetime,
        revisions: Sequence[Revision] = (),
        outage: OutageDeclared | None = None,
    ) -> None:
        self._desk, self._run, self._now = desk, desk.run, now
        self._revisions, self._outage = revisions, outage

    def consequences(self) -> Consequences:
        """Work out all that the change would do. What cannot be worked out is a warning, and no error."""
        try:
            before, after = ([_shown(lack) for lack in lacks] for lacks in self._lacks)
            found = Consequences(warnings=[], before=before, after=after)
            self._tell_sales(found)
            self._tell_bids(found)
            self._tell_ponds(found)
        except (CheckError, _NoForecastError) as error:
            return Consequences(warnings=[f"What this does to sales, bids and ponds cannot be checked: {error}."])
        return found

    def audited(self) -> list[Changed]:
        """Return for the audit trail what the change does to sales. A check that fails never stops the change."""
        try:
            before, after = self._lacks
        except (CheckError, _NoForecastError) as error:
            return changed({}, {"sold positions": f"not checked: {error}"})
        return [
            Changed(name=_heading(of), before=self._in_words(before, of), after=self._in_words(after, of))
            for of, _ in self._differences()
        ]

    @cached_property
    def _steps(self) -> range:
        first = max(step_of(self._now), self._run.first_step)
        drafted = [each.steps.stop for each in self._run.auctions(first) if each.draft_round <= first]
        return range(first, max([first + _JUDGED_STEPS, *drafted]))

    @cached_property
    def _prospects(self) -> tuple[Prospect, Prospect]:
        """The assets' prospects as things stand, and with the change."""
        desk, timeline = self._desk, self._run.timeline
        if (outlook := longest_outlook(desk)) is None:
            raise _NoForecastError("there is no forecast yet")
        prospect, outages = prospect_of(desk, self._run, outlook), Outages()
        reported = [report for report in desk.latest(OutageReport) if report.known_at <= self._now]
        known: list[OutageDeclared | OutageReport] = [*desk.read(OutageDeclared), *reported]
        for event in known:
            outages.note(event)

        def under(timeline: Timeline) -> Prospect:
            shares = outages.available_share(range(outlook.step, self._steps.stop + STEPS_PER_DAY))
            sight = outlook.model_copy(update={"available_share": shares})
            return replace(prospect, capability=Capability(timeline, sight), outlook=sight)

        before = under(timeline)
        if self._outage:
            outages.known.pop(self._outage.outage, None)
            outages.note(self._outage)
        return before, under(timeline.amended(self._revisions) if self._revisions else timeline)

    def _touches(self, steps: range) -> bool:
        before, after = self._prospects
        return bool(changed_steps(before.capability, after.capability, steps).any())

    @cached_property
    def _lacks(self) -> tuple[list[Lack], list[Lack]]:
        """What cannot be delivered as things stand, and with the change."""
        before, after = self._prospects
        first = before.stocks.step
        positions = self._desk.read(Position, time_of(first) - 2 * DAY, time_of(self._steps.stop) + DAY)
        sold = Commitments.of(
            range(first, first + 1), before.outlook, positions, [], activations_since(self._desk, time_of(first))
        )
        lacks = undeliverable(before, sold)
        return lacks, undeliverable(after, sold) if self._touches(sold.steps) else lacks

    def _differences(self) -> Iterator[tuple[str, float]]:
        """Yield each thing of which more or less can be delivered, with how many MWh more it lacks."""
        before, after = self._lacks
        for of in dict.fromkeys(lack.of for lack in (*after, *before)):
            more_mwh = _mwh(after, of) - _mwh(before, of)
            if abs(more_mwh) > _NOISE_SHARE * self._run.portfolio.capacity_mw:
                yield of, more_mwh

    def _tell_sales(self, found: Consequences) -> None:
        before, after = self._lacks
        for of, more_mwh in self._differences():
            already = f" Without this change: {_amount(_mwh(before, of), of)}." if _mwh(before, of) else ""
            words = f"{_heading(of)}: {self._in_words(after, of)}.{already}"
            (found.warnings if more_mwh > 0 else found.notes).append(words)
        if not found.warnings and not found.notes:
            found.notes.append(
                "Some of what is sold cannot be delivered, with or without this change."
                if after
                else "All that is sold can still be delivered."
            )

    def _in_words(self, lacks: Iterable[Lack], of: str) -> str:
        if not (alike := [lack for lack in lacks if lack.of == of]):
            return "none"
        spans = [
            f"up to {lack.most_mw:.4g} MW from {self._local(lack.steps.start)} to {self._local(lack.steps.stop)}"
            for lack in alike[:_MOST_NAMED_SPANS]
        ]
        if len(alike) > len(spans):
            spans.append(f"and more until {self._local(alike[-1].steps.stop)}")
        return f"{_amount(_mwh(alike, of), of)}, {'; '.join(spans)}"

    def _tell_bids(self, found: Consequences) -> None:
        now, (before, after) = step_of(self._now), self._prospects
        for auction in self._run.auctions(now):
            horizon = range(max(auction.draft_round, self._steps.start), auction.steps.stop + STEPS_PER_DAY)
            if auction.draft_round > now or auction.steps.stop <= now:
                continue
            book = AuctionBook(self._desk, auction.market, auction.day, self._now)
            if not book.bids or book.position or not self._touches(horizon):
                continue
            name, newest = f"The {book.product.title} bid for {book.day}", book.bids[-1]
            of = {"market": book.market, "day": book.day}
            if book.is_open and not book.is_taken_up:
                found.bids.append(BidEffect(**of, effect="redrafted", revision=newest.revision))
                found.notes.append(f"{name} will be drafted again.")
            for bid in book.kept_through_news:
                if (excess := self._shortfalls(bid, after)) and excess != self._shortfalls(bid, before):
                    found.bids.append(BidEffect(**of, effect="fails", revision=bid.revision, shortfalls=excess))
                    offers = f"version {bid.shown_number} offers {appraisal.in_words(excess)}"
                    found.warnings.append(f"{name} would fail the delivery check: {offers}. {self._fate(book, bid)}")

    def _shortfalls(self, bid: Bid, prospect: Prospect) -> list[appraisal.Shortfall]:
        steps = range(min(prospect.stocks.step, bid.step), step_of(bid.curves[-1].end))
        return check(bid, prospect, commitments_of(self._desk, prospect.outlook, steps, bid)).shortfalls

    def _fate(self, book: AuctionBook, bid: Bid) -> str:
        if not book.is_open:
            return "Its gate has closed."
        if bid.status == "draft":
            return "It is an edited draft, which is not drafted again by itself."
        if self._run.portfolio.strategy.auto_submit and bid.revision not in book.overruled:
            return "It is approved, and is cut back 15 minutes before its gate unless a trader replaces it."
        return "It is approved, and stands unless a trader replaces it."

    def _tell_ponds(self, found: Consequences) -> None:
        steps, plants = range(self._prospects[0].stocks.step, self._steps.stop), self._run.portfolio.plants
        if not plants:
            return
        until = self._local(steps.stop)
        if not self._touches(steps):
            found.notes.append(f"Nothing changes for the assets before {until}. Later times are not checked.")
            return
        before, after = (strains(prospect, steps) for prospect in self._prospects)
        troubles = [
            words for plant in plants for words in self._troubles(plant, before[plant.name], after[plant.name], steps)
        ]
        found.warnings += troubles
        if not troubles:
            found.notes.append(f"Until {until}, it forces no spill, and puts no level or least flow out of reach.")

    def _troubles(self, plant: Plant, before: Strain, after: Strain, steps: range) -> Iterator[str]:
        """Yield in words how a plant is worse off with the change."""
        least_m3 = _SPILL_HOURS * 3600 * plant.flow_max_m3s
        more_m3 = np.cumsum(after.spill_m3s - before.spill_m3s) * STEP_S
        if more_m3[-1] > least_m3:
            latest = self._local(steps[int((more_m3 > least_m3).argmax())])
            more = " more" if before.spill_m3s.sum() * STEP_S > least_m3 else ""
            yield (
                f"{plant.name} would have to spill {_about(more_m3[-1])}{more}, from {latest} at the latest: "
                "its turbines cannot pass that water in time."
            )
        band_m = plant.level_max_m - plant.level_min_m
        if (is_low := after.below_m - before.below_m > _NOISE_SHARE * band_m).any():
            when = self._local(steps[int(is_low.argmax())])
            yield f"{plant.name} would be up to {after.below_m.max():.2f} m below its lowest level, from {when}."
        if (after.unmet_m3s - before.unmet_m3s).sum() * STEP_S > least_m3:
            yield f"{plant.name} would lack {_about(after.unmet_m3s.sum() * STEP_S)} for its least turbine flow."

    def _local(self, step: int) -> str:
        return self._desk.local(time_of(step))


def _shown(lack: Lack) -> Undelivered:
    start, end = time_of(lack.steps.start), time_of(lack.steps.stop)
    return Undelivered(of=lack.of, start=start, end=end, most_mw=lack.most_mw, mwh=lack.mwh)


def _mwh(lacks: Iterable[Lack], of: str) -> float:
    return sum(lack.mwh for lack in lacks if lack.of == of)


def _amount(mwh: float, of: str) -> str:
    return f"{mwh:,.{1 if mwh >= 1 else 3}f} {'MWh' if of in (SHORT, LONG) else 'MW h'}"


def _about(volume_m3: float) -> str:
    return f"about {float(f'{volume_m3:.2g}'):,.0f} m³"


def _heading(of: str) -> str:
    if of in (SHORT, LONG):
        return "Sold energy that cannot be delivered" if of == SHORT else "Surplus that cannot be avoided"
    return f"Sold {PRODUCTS[of].title} that cannot be held"
