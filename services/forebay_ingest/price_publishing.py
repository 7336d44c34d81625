"""Passes on published prices when they are due, and again whenever they are corrected."""

from collections.abc import Iterator
from datetime import date
from typing import Any

import numpy as np
from pydantic import BaseModel

from forebay.alarming.board import Condition
from forebay.arrays import Floats
from forebay.events import AuctionPrices, CallPrices, Event, ImbalancePrices
from forebay.market.calendar import DAY, Market, days
from forebay.market.products import PRODUCTS
from forebay.run import Run
from forebay.steps import time_of
from forebay_ingest.archive import Archive

_PRICE_GRACE_STEPS = 2


class PricePublisher(BaseModel):
    """The part of ingest's state that knows which prices are still to be passed on, and their revisions."""

    unpublished: list[tuple[Market, date]] = []
    """Auctions whose prices are due, or corrected, and not yet passed on."""
    revisions: dict[int, dict[str, int]] = {}
    """How often the prices for each step, or for the auction that it starts, have been passed on."""

    def note_changes(self, run: Run, archive: Archive, changed: dict[str, set[int]], now: int) -> Iterator[Event]:
        """`changed` has the steps that each series has news of. Yields the prices that belong to single steps."""
        for market in run.markets:
            own, names = run.calendar.of(market), (PRODUCTS[market].price_series, PRODUCTS[market].volume_series)
            for day in sorted({own.day_of(step) for name in names for step in changed.get(name, ())}):
                if run.calendar.results(market, day) < now and (market, day) not in self.unpublished:
                    self.unpublished.append((market, day))
        for step in sorted(changed.get("short_price", set()) | changed.get("long_price", set())):
            prices = {name: track.at(step)[0] for name, track in archive.imbalance.items()}
            if run.controls(step) and not np.isnan(list(prices.values())).any():
                yield ImbalancePrices(**self._stamp(run, step, now, "imbalance"), **prices)
        called = {m: name for m in run.markets if (name := PRODUCTS[m].call_price_series) in archive.calls}
        for step in sorted({step for name in called.values() for step in changed.get(name, ()) if run.controls(step)}):
            prices = {market: archive.calls[name].at(step)[0] for market, name in called.items()}
            known = {market: price for market, price in prices.items() if not np.isnan(price)}
            yield CallPrices(**self._stamp(run, step, now, "calls"), prices=known)

    def publish_auctions(self, run: Run, archive: Archive, now: int) -> Iterator[Event]:
        """An auction that can be cancelled is passed on at its results time, with whatever prices it has."""
        self.unpublished += [(a.market, a.day) for a in run.auctions(now) if a.results == now]
        for market, day in list(self.unpublished):
            product, steps = PRODUCTS[market], run.calendar.delivery(market, day)
            if not run.trades(day, market) or steps.start <= now - run.open_steps:
                self.unpublished.remove((market, day))
                continue
            prices = archive.auctions[product.price_series].published.get(steps)
            if product.may_be_cancelled or not np.isnan(prices).any():
                self.unpublished.remove((market, day))
                traded = archive.traded.get(product.volume_series)
                yield AuctionPrices(
                    **self._stamp(run, steps.start, now, market),
                    market=market,
                    day=day,
                    prices=_listed(prices),
                    traded_mw=_listed(traded.get(steps)) if traded else [],
                )

    def forget_old(self, run: Run, now: int) -> None:
        self.revisions = {step: counts for step, counts in self.revisions.items() if step > now - run.open_steps}

    def missing_prices(self, run: Run, archive: Archive, now: int) -> Iterator[Condition]:
        for market, day in self.unpublished:
            if now >= run.calendar.results(market, day) + _PRICE_GRACE_STEPS:
                name = PRODUCTS[market].price_series
                yield Condition("missing", name, f"The {name} for {day} has not come")
        for auction in run.auctions(now) if run.settings.live else ():
            product = PRODUCTS[auction.market]
            if not product.may_be_cancelled or auction.gate <= run.first_round:
                continue
            due = auction.results + _PRICE_GRACE_STEPS <= now < auction.steps.start
            if due and np.isnan(archive.auctions[product.price_series].published.get(auction.steps)).all():
                message = (
                    f"No prices have come from {product.title} for {auction.day}, so it counts as cancelled. "
                    "If it was held, enter its trades"
                )
                yield Condition("missing", product.price_series, message)

    def _stamp(self, run: Run, step: int, now: int, kind: str) -> dict[str, Any]:
        counts = self.revisions.setdefault(step, {})
        counts[kind] = counts.get(kind, -1) + 1
        return {**run.address, "time": time_of(step), "known_at": time_of(now), "revision": counts[kind]}


def _listed(values: Floats) -> list[float | None]:
    return [None if np.isnan(value) else value for value in values.tolist()]


def published_before_the_run(run: Run) -> list[tuple[Market, date]]:
    begun = days(run.started.first_day - DAY, run.calendar.day_of(run.first_round) + 2 * DAY)
    traded = [(market, day) for day in begun for market in run.markets if run.trades(day, market)]
    return [(market, day) for market, day in traded if run.calendar.results(market, day) < run.first_round]
