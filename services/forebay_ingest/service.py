"""The ingest service: in each round, takes in what has become known and tells the others what to expect."""

from collections.abc import Iterator
from datetime import date, timedelta
from typing import Any

from pydantic import BaseModel

from forebay.alarming.board import SOLD_AHEAD_STEPS, AlarmBoard, Condition
from forebay.arrays import Floats
from forebay.capability.farm_outages import within_outages
from forebay.capability.outages import Outages
from forebay.events import (
    BidOutlook,
    Event,
    Foresight,
    OutageDeclared,
    OutageReport,
    Outlook,
    PriceForecast,
    Reading,
    Tick,
    TradesBooked,
)
from forebay.events.base import Time
from forebay.market.calendar import DAY, Market
from forebay.market.products import PRODUCTS
from forebay.run import Run
from forebay.service import Service
from forebay.steps import STEPS_PER_DAY, STEPS_PER_HOUR, step_of, time_of
from forebay_ingest.archive import Archive, future_of
from forebay_ingest.price_publishing import PricePublisher, published_before_the_run
from forebay_ingest.trades import TradesElsewhere
from forebay_ingest.weeks import WeekSchedule, week_ahead, with_outages

_REMEMBERED_STEPS = STEPS_PER_DAY * 45
_RECENT_STEPS = 16
_RECENT_STEPS_OF_A_BID = STEPS_PER_DAY * 2
"""A bid's outlook carries this many steps of gauge readings: all since the last one, and late or corrected ones."""


class IngestState(PricePublisher, BaseModel):
    next_round: int
    archive: Archive
    ticks: dict[int, list[str]] = {}
    waiting: dict[str, Reading | OutageReport | OutageDeclared | TradesBooked] = {}
    outages: Outages = Outages()
    trades: TradesElsewhere = TradesElsewhere()
    feeds: dict[str, Time] = {}
    outlook_revision: int = 0
    weeks: WeekSchedule = WeekSchedule()
    bid_outlooks: dict[Market, BidOutlook] = {}
    alarms: AlarmBoard = AlarmBoard(service="ingest")


class Ingest(Service[IngestState]):
    name = "ingest"
    topics = ("clock", "feeds", "actions")
    state_type = IngestState

    def begin(self) -> IngestState:
        run = self.run
        return IngestState(
            next_round=run.first_round, archive=Archive.empty(run), unpublished=published_before_the_run(run)
        )

    def accept(self, event: Event) -> None:
        if isinstance(event, Tick) and event.step >= self.state.next_round:
            self.state.ticks[event.step] = event.feeds
        elif isinstance(event, Reading | OutageReport | OutageDeclared | TradesBooked):
            self.state.waiting.setdefault(event.id, event)

    def amend(self, before: Run) -> None:
        self.state.archive.refit(self.run)
        self.state.weeks = WeekSchedule()

    def abandon(self, step: int) -> None:
        """Skips the rounds up to this one. The prices of auctions in them are still passed on later."""
        state = self.state
        for skipped in range(state.next_round, step + 1):
            state.unpublished += [(a.market, a.day) for a in self.run.auctions(skipped) if a.results == skipped]
            state.ticks.pop(skipped, None)
        state.next_round = max(state.next_round, step + 1)

    def advance(self) -> list[Event]:
        state, events = self.state, list[Event]()
        while (step := state.next_round) in state.ticks or self.lost(step):
            late = step not in state.ticks or any(name not in state.waiting for name in state.ticks[step])
            if late and not self.overdue(step):
                break
            state.ticks.pop(step, None)
            state.next_round, state.outlook_revision = step + 1, 0
            self.adopt(step)
            state.outages.note_retirements(self.run.timeline.retirements(step))
            events += self._round(step, late=late)
        if self.run.settings.live and (declared := self._take_declarations(step := state.next_round - 1)):
            events += self._revise_bid_outlooks(step, declared)
            if self.run.controls(step):
                state.outlook_revision += 1
                events.append(self._outlook(step))
        return [within_outages(self.run.portfolio, e) if isinstance(e, Foresight) else e for e in events]

    def _take_declarations(self, step: int) -> Time | None:
        """Takes in operators' outages and trades. Returns when the latest that is news was made, or None."""
        waiting = self.state.waiting
        due = [
            e for e in waiting.values() if isinstance(e, OutageDeclared | TradesBooked) and step_of(e.known_at) <= step
        ]
        for event in due:
            del waiting[event.id]
        return max((event.known_at for event in due if self._declare(event)), default=None)

    def _declare(self, event: OutageDeclared | TradesBooked) -> bool:
        """Records an operator's outage or trades, and returns whether that is news."""
        return self.state.trades.note(event) if isinstance(event, TradesBooked) else self.state.outages.note(event)

    def _revise_bid_outlooks(self, step: int, declared: Time) -> Iterator[Event]:
        """A bid whose gate is still open is drafted again on the same forecasts, with the newest outages and trades."""
        for market, sent in self.state.bid_outlooks.items():
            steps = range(sent.step, sent.step + len(sent.expected.price))
            shares, sold_mw = self.state.outages.available_share(steps), self.state.trades.sold_mw(steps)
            is_news = (shares, sold_mw) != (sent.available_share, sent.elsewhere_mw)
            if step < self.run.calendar.gate(market, sent.day) and is_news:
                changes: dict[str, Any] = {"available_share": shares, "elsewhere_mw": sold_mw}
                if sent.week:
                    changes["week"] = with_outages(sent.week, self.state.outages, sent.step)
                changes |= {"revision": sent.revision + 1, "known_at": declared}
                self.state.bid_outlooks[market] = sent.model_copy(update=changes)
                yield self.state.bid_outlooks[market]

    def _round(self, step: int, *, late: bool) -> list[Event]:
        state, run = self.state, self.run
        today, drafts = run.calendar.day_of(step), run.drafts_due(step) + self._drafts_missed(step)
        if not state.archive.has_markets(run):  # an amendment names a market before it holds
            state.archive.refit(run)
        brings_past = self._brings_the_past(step)
        events, price_news = self._take_feeds(step)
        # An outage may also have come with the feeds, and a bid's outlook is revised only if it is news to it.
        events += self._revise_bid_outlooks(step, self._take_declarations(step) or time_of(step))
        new_day = brings_past or step in (run.first_round, run.calendar.steps(today).start)
        if new_day:
            as_bid = [p.price_series for m in run.markets if (p := PRODUCTS[m]).is_paid_as_bid(run.portfolio.market)]
            state.archive.begin_day(step, run.open_steps if run.settings.live else 0, as_bid)
            state.outages.forget_before(step - _REMEMBERED_STEPS)
            state.trades.forget_before(step - STEPS_PER_HOUR * 24)
            state.forget_old(run, step)
        if brings_past and self.live:
            self._backtest_prices(step)
        naive = state.archive.renew_price_forecast(run, step) if new_day or price_news or drafts else None

        events += state.publish_auctions(run, state.archive, step)
        events += self._repeated_bid_outlooks(step)
        for market, day in drafts:
            events += self._bid_outlook(step, market, day, naive)
        if run.controls(step) and not (self.now and self.now >= time_of(step + 1)):
            events.append(self._outlook(step))
        return events + state.alarms.update(run, time_of(step), self._conditions(step, late=late))

    def _backtest_prices(self, step: int) -> None:
        """Backtests the price forecast now, as in the first draft's round a whole fleet's set-points would
        wait for it.
        """
        drafts = [a.draft_round for a in self.run.auctions(step) if PRODUCTS[a.market].opens_position and step < a.gate]
        if drafts:
            self.state.archive.backtest_prices(self.run, drafts[0])

    def _drafts_missed(self, step: int) -> list[tuple[Market, date]]:
        """Live, the bids whose own round was given up, and whose gates are still open."""
        sent = {(outlook.market, outlook.day) for outlook in self.state.bid_outlooks.values()}
        begun = [a for a in self.run.auctions(step) if max(a.draft_round, self.run.first_round) < step < a.gate]
        return [(a.market, a.day) for a in begun if self.live and (a.market, a.day) not in sent]

    def _repeated_bid_outlooks(self, step: int) -> list[Event]:
        """Returns each bid's outlook again in the last round before its gate, so that losing it once costs no bid."""
        sent = self.state.bid_outlooks.values() if self.now else ()
        return [outlook for outlook in sent if step == self.run.calendar.gate(outlook.market, outlook.day) - 1]

    def _brings_the_past(self, step: int) -> bool:
        """Whether a series' first readings come in this round. Its seasonal mean is then renewed at once, not at
        midnight.
        """
        now, state = time_of(step), self.state
        return any(
            isinstance(e, Reading) and e.role == "actual" and e.known_at <= now and e.series not in state.feeds
            for e in state.waiting.values()
        )

    def _take_feeds(self, step: int) -> tuple[list[Event], bool]:
        """Use what is known by this round. Returns the steps' prices in it, and whether it has energy prices."""
        state, now, changed = self.state, time_of(step), dict[str, set[int]]()
        due = [e for e in state.waiting.values() if e.known_at <= now and not isinstance(e, TradesBooked)]
        for event in sorted(due, key=lambda e: (e.known_at, e.id)):
            del state.waiting[event.id]
            if isinstance(event, Reading):
                changed.setdefault(event.series, set()).update(state.archive.note(event, step))
                name = event.series if event.role == "actual" else f"{event.series} {event.role}"
                state.feeds[name] = max(state.feeds.get(name, event.known_at), event.known_at)
            else:
                state.outages.note(event)
        return list(state.note_changes(self.run, state.archive, changed, step)), bool(changed.get("price"))

    def _foresight(self, steps: range, recent_steps: int) -> dict[str, Any]:
        archive = self.state.archive
        premium, discount = archive.spreads or (None, None)
        return {
            **self.run.address,
            "time": time_of(steps.start),
            "known_at": time_of(steps.start),
            "uncertainty": archive.uncertainty(),
            "recent_inflow_m3s": archive.recent_inflows(range(steps.start - recent_steps, steps.start)),
            "available_share": self.state.outages.available_share(steps),
            "short_premium": premium,
            "long_discount": discount,
            "elsewhere_mw": self.state.trades.sold_mw(steps),
            "calls": archive.call_slices,
        }

    def _outlook(self, step: int) -> Outlook:
        state = self.state
        steps = range(step, step + (self.run.portfolio.strategy.horizon_hours + 1) * STEPS_PER_HOUR)
        expected = future_of(state.archive.expected(steps))
        week = state.weeks.if_due(self.run, state.archive, state.outages, step)
        # Live, outages and trades reach further than the forecasts: control watches all that is sold.
        watched = range(step, max(steps.stop, step + SOLD_AHEAD_STEPS)) if self.live else steps
        return Outlook(
            **self._foresight(watched, _RECENT_STEPS),
            revision=state.outlook_revision,
            expected=expected,
            feeds=state.feeds,
            week=week,
            week_at=state.weeks.sent_at,
        )

    def _bid_outlook(self, step: int, market: Market, day: date, naive: Floats | None) -> Iterator[Event]:
        run, archive = self.run, self.state.archive
        calendar, day_steps = run.calendar.of(market), run.calendar.delivery(market, day)
        steps, is_day_ahead = range(step, calendar.steps(day + DAY).stop), PRODUCTS[market].opens_position
        expected = archive.expected(steps, preview=True)
        scenarios = archive.scenarios(run, steps, expected) if is_day_ahead else []
        prices = {m: p.tolist() for m, p in archive.market_prices(run, steps).items() if not PRODUCTS[m].opens_position}
        outlook = BidOutlook(
            **self._foresight(steps, _RECENT_STEPS_OF_A_BID),
            market=market,
            day=day,
            expected=future_of(expected),
            scenarios=scenarios,
            likely_prices=archive.likely_prices(run, market, day),
            depth_mw=archive.depth_mw(run, steps),
            **BidOutlook.price_fields(prices),
            week=week_ahead(run, archive, self.state.outages, step, preview=True),
        )
        if run.settings.live:
            self.state.bid_outlooks[market] = outlook
        yield outlook
        if is_day_ahead and naive is not None and len(naive) == len(day_steps):
            forecast = archive.auctions["price"].expect(day_steps).tolist()
            stamp: dict[str, Any] = {**run.address, "time": time_of(day_steps.start), "known_at": time_of(step)}
            yield PriceForecast(**stamp, forecast=forecast, naive=naive.tolist())

    def _conditions(self, step: int, *, late: bool) -> Iterator[Condition]:
        state, run = self.state, self.run
        if late:
            yield Condition("late_feed", "", "A feed, or the clock's tick, did not come by the round's deadline")
        yield from state.missing_prices(run, state.archive, step)
        if state.archive.auctions["price"].published.newest is None:
            yield Condition("no_history", "price", "No price is known yet; plans assume a flat one")
        allowed = timedelta(hours=run.portfolio.strategy.stale_after_hours)
        for name, flow in state.archive.flows.items():
            if held := flow.screen.held:
                leap = f"{name} leapt to {max(held.values()):.4g} m³/s; plans wait for a second reading"
                yield Condition("leap", name, leap)
            if flow.measured.newest is None and flow.issued.newest is None:
                yield Condition("no_history", name, f"Nothing is known of {name} yet; plans assume none")
            elif flow.measured.newest is not None and time_of(step) - time_of(flow.measured.newest + 1) > allowed:
                yield Condition("stale", name, f"The last measurement of {name} is old; plans rest on its forecast")
