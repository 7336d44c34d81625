"""Builds the forecast for the week-ahead plan, and decides when control gets a new one."""

import numpy as np
from pydantic import BaseModel

from forebay.arrays import Floats
from forebay.capability.outages import Outages
from forebay.events import WeekAhead
from forebay.events.base import Time
from forebay.forecasting.track import fill
from forebay.market.products import PRODUCTS
from forebay.planning.week import week_grid
from forebay.run import Run
from forebay.steps import STEPS_PER_DAY, STEPS_PER_HOUR, step_of, time_of
from forebay_ingest.archive import Archive, future_of

_RENEWAL_STEPS = 13 * STEPS_PER_HOUR
"""The forecast is renewed after a little over half a day: once between two days' results, never just before them."""
_USUAL_STEPS = STEPS_PER_DAY * 28
"""The usual price is the mean of four weeks, which did a little better than two on Norwegian and Danish months."""
_OPEN_OUTAGE_STEPS = STEPS_PER_DAY * 3
"""An outage with no known end is taken to last as long as the longest shorter horizon, not all week."""


def week_ahead(run: Run, archive: Archive, outages: Outages, now: int, *, preview: bool) -> WeekAhead | None:
    """Returns the week's forecast by the hour, or None if there is no water to value or no solver to do it."""
    if not run.portfolio.plants or run.portfolio.strategy.method != "optimal":
        return None
    steps, auction = range(now, now + week_grid(run.portfolio).steps), archive.auctions["price"]
    expected = archive.expected(steps, preview=preview)
    newest = auction.published.newest or now
    past = auction.published.get(range(newest + 1 - _USUAL_STEPS, newest + 1))
    usual_price = float(np.nanmean(np.maximum(expected["price"] if np.isnan(past).all() else past, 0)))
    # Beyond the price forecast's reach, a long river's week goes on at the usual price.
    foreseen = ~np.isnan(fill(auction.published.get(steps), fill(auction.issued.get(steps), auction.own.get(steps))))
    expected["price"] = np.where(foreseen, expected["price"], usual_price)
    hourly = future_of({name: _hourly(values) for name, values in expected.items()})
    return with_outages(WeekAhead(expected=hourly, usual_price=usual_price), outages, now)


def with_outages(week: WeekAhead, outages: Outages, first: int) -> WeekAhead:
    steps = range(first, first + len(week.expected.price) * STEPS_PER_HOUR)
    shares = outages.available_share(steps, open_until=first + _OPEN_OUTAGE_STEPS)
    hourly = {plant: _hourly(np.array(share)).tolist() for plant, share in shares.items()}
    return week.model_copy(update={"available_share": hourly})


class WeekSchedule(BaseModel):
    """Part of ingest's state: when control last got the week's forecast, and with which outages."""

    sent_at: Time | None = None
    outages: list[str] = []

    def if_due(self, run: Run, archive: Archive, outages: Outages, now: int) -> WeekAhead | None:
        """Returns the week's forecast if one is due: with day-ahead results, after half a day, or on news of
        an outage.
        """
        known = sorted(f"{name} {outage.rank}" for name, outage in outages.known.items())
        is_recent = self.sent_at is not None and now < step_of(self.sent_at) + _RENEWAL_STEPS
        has_results = any(a.results == now and PRODUCTS[a.market].opens_position for a in run.auctions(now))
        is_revision = self.sent_at == time_of(now)  # it replaces an outlook that had the week
        if is_recent and known == self.outages and not has_results and not is_revision:
            return None
        week = week_ahead(run, archive, outages, now, preview=False)
        self.sent_at, self.outages = time_of(now) if week else None, known
        return week


def _hourly(by_step: Floats) -> Floats:
    return np.asarray(by_step.reshape(-1, STEPS_PER_HOUR).mean(axis=1).round(9))
