"""Stores every series of a run as far as it is known, and builds the forecasts and scenarios that follow."""

import math
from collections.abc import Collection
from datetime import date

import numpy as np
from pydantic import BaseModel

from forebay.arrays import Floats
from forebay.events import Future, Reading, Uncertainty
from forebay.forecasting import calls, marginal_prices, scenarios, volumes
from forebay.forecasting.auction_prices import PriceHistory, forecast_days
from forebay.forecasting.flows import KEPT_STEPS, Flow
from forebay.forecasting.local_days import to_steps
from forebay.forecasting.track import Track, fill
from forebay.market.calendar import DAY, Market
from forebay.market.depth import most_awarded_mw
from forebay.market.products import DAY_AHEAD, PRODUCTS
from forebay.run import Run
from forebay.steps import STEPS_PER_DAY

_DAYS_AHEAD = 4
_ENERGY_DAYS_AHEAD = 14
_BACKTEST_DAYS = 10
_RECENT_STEPS = STEPS_PER_DAY * 8
_IMBALANCE_STEPS = STEPS_PER_DAY * 45
_SCENARIO_DIGITS = 5
"""Scenarios are rounded to this many digits. More would say nothing, and would be half of a bid's outlook."""
_ASSUMED_ERRORS = {"price": 0.15, "inflow": 0.06, "output": 0.06}
"""Until a week of real errors is known, they are assumed as these shares of the mean price, the flow and the
capacity.
"""


class Archive(BaseModel):
    auctions: dict[str, PriceHistory]
    flows: dict[str, Flow]
    imbalance: dict[str, Track]
    calls: dict[str, Track] = {}
    """The called reserves' energy prices and shares."""
    call_slices: dict[Market, list[tuple[float, float]]] = {}
    errors: dict[str, scenarios.ErrorLog] = {}
    day_errors: dict[str, float] = {}
    spreads: tuple[float, float] | None = None
    """The usual short premium and long discount."""
    traded: dict[str, Track] = {}
    """The zone's volume in each auction, for those whose series the run is fed."""

    @classmethod
    def empty(cls, run: Run) -> "Archive":
        def track() -> Track:
            return Track(first=run.first_round - KEPT_STEPS)

        def flow(capacity: float | None, half_life_h: float) -> Flow:
            return Flow(
                capacity=capacity, half_life_h=half_life_h, measured=track(), issued=track(), superseded=track()
            )

        portfolio, strategy = run.portfolio, run.portfolio.strategy
        rivers = [name for plant in portfolio.plants if (name := f"inflow.{plant.name}") in run.started.series]
        products = [PRODUCTS[market] for market in run.markets]
        return cls(
            calls={
                name: track() for p in products if p.call_sign for name in (p.call_price_series, p.call_share_series)
            },
            traded={p.volume_series: track() for p in products if p.volume_series in run.started.series},
            auctions={
                product.price_series: PriceHistory(published=track(), issued=track(), preview=track(), own=track())
                for product in products
            },
            flows={name: flow(None, strategy.inflow_half_life_hours) for name in rivers}
            | {f"output.{r.name}": flow(r.capacity_mw, strategy.output_half_life_hours) for r in portfolio.renewables},
            imbalance={name: track() for name in ("short_price", "long_price") if run.has_imbalance_prices},
        )

    def refit(self, run: Run) -> None:
        """Take on the series of an amended portfolio. Those that remain keep all that was learnt of them."""
        wanted = Archive.empty(run)
        self.auctions, self.calls = wanted.auctions | self.auctions, wanted.calls | self.calls
        self.traded = {name: self.traded.get(name, track) for name, track in wanted.traded.items()}
        self.imbalance = {name: self.imbalance.get(name, track) for name, track in wanted.imbalance.items()}
        for name, flow in wanted.flows.items():
            if kept := self.flows.get(name):
                kept.capacity, kept.half_life_h = flow.capacity, flow.half_life_h
        self.flows = {name: self.flows.get(name, flow) for name, flow in wanted.flows.items()}
        remaining = ["price", *self.flows]
        self.day_errors = {name: error for name, error in self.day_errors.items() if name in remaining}
        if self.errors:
            self.errors = {name: self.errors.get(name, scenarios.ErrorLog()) for name in remaining}

    def has_markets(self, run: Run) -> bool:
        return all(PRODUCTS[market].price_series in self.auctions for market in run.markets)

    def note(self, reading: Reading, now: int) -> list[int]:
        """Returns the steps whose published price this changes."""
        name, role = reading.series, reading.role
        given = (reading.step, np.array(reading.values, dtype=np.float64), reading.known_at.timestamp(), now)
        if auction := self.auctions.get(name):
            track = {"actual": auction.published, "forecast": auction.issued, "preview": auction.preview}[role]
            changed = track.put(*given)
            return changed if role == "actual" else []
        if (measured := self.imbalance.get(name) or self.calls.get(name) or self.traded.get(name)) and role == "actual":
            return measured.put(*given)
        if (flow := self.flows.get(name)) and role == "actual":
            flow.measure(*given)
        elif flow:
            flow.issue(*given[:2], [np.array(member, dtype=np.float64) for member in reading.members], *given[2:])
        return []

    def begin_day(self, now: int, open_steps: int = 0, paid_as_bid: Collection[str] = ()) -> None:
        """Renews what is learned daily, and forgets old values. Prices stay for at least `open_steps`, to be
        corrected. `paid_as_bid` names the price series whose spread is learned, which needs a longer past.
        """
        for flow in self.flows.values():
            flow.begin_day(now)
        for name, auction in self.auctions.items():
            learnt_from = KEPT_STEPS if name == DAY_AHEAD.price_series else _RECENT_STEPS
            learnt_from = marginal_prices.PAST_DAYS * STEPS_PER_DAY if name in paid_as_bid else learnt_from
            auction.published.forget_before(now - max(learnt_from, open_steps))
            for track in (auction.issued, auction.preview, auction.own):
                track.forget_before(now)
        for track in self.imbalance.values():
            track.forget_before(now - max(_IMBALANCE_STEPS, open_steps))
        for track in self.traded.values():
            track.forget_before(now - max(_RECENT_STEPS, open_steps))
        for track in self.calls.values():
            track.forget_before(now - max(calls.PAST_STEPS, open_steps))
        self._learn_calls(range(now - calls.PAST_STEPS, now))
        if self.imbalance:
            past = range(now - _IMBALANCE_STEPS, now)
            price = self.auctions["price"].published.get(past)
            gaps = np.array(
                [self.imbalance["short_price"].get(past) - price, price - self.imbalance["long_price"].get(past)]
            )
            if (known := gaps[:, ~np.isnan(gaps).any(axis=0)]).size:
                self.spreads = (float(known[0].mean()), float(known[1].mean()))

    def _learn_calls(self, past: range) -> None:
        price = self.auctions["price"].published.get(past)
        self.call_slices = {
            market: calls.call_slices(
                self.calls[product.call_price_series].get(past) - price, self.calls[product.call_share_series].get(past)
            )
            for market, product in PRODUCTS.items()
            if product.call_price_series in self.calls
        }

    def market_prices(self, run: Run, steps: range) -> dict[Market, Floats]:
        """Each market's price as published, else as expected. An energy auction is expected to repeat the last one."""
        prices, energy = {}, self.auctions["price"].expect(steps, preview=True)
        for market in run.markets:
            auction = self.auctions[PRODUCTS[market].price_series]
            if PRODUCTS[market].sells == "energy":
                told = fill(auction.published.get(steps), fill(auction.preview.get(steps), auction.issued.get(steps)))
                prices[market] = energy = fill(told, energy)
            else:
                prices[market] = auction.expect(steps, preview=True)
        return prices

    def likely_prices(self, run: Run, market: Market, day: date) -> list[list[float]]:
        """Returns equally likely marginal prices for each block, or nothing if the auction pays as cleared."""
        if not (product := PRODUCTS[market]).is_paid_as_bid(run.calendar.rules_on(day)):
            return []
        likely = marginal_prices.likely_by_block(self.auctions[product.price_series], run.calendar, market, day)
        return [block.round(_SCENARIO_DIGITS).tolist() for block in likely]

    def depth_mw(self, run: Run, steps: range) -> dict[Market, list[float | None]]:
        """Returns the largest award that a bid should plan for in each step, for each reserve with known volumes.

        An offer that cannot be filled costs only the room that it keeps from other reserves. So a reserve that is
        traded alone has no such limit, and neither has an intraday auction.
        """
        found: dict[Market, list[float | None]] = {}
        reserves = [market for market in run.markets if PRODUCTS[market].reserve]
        for market in reserves if len(reserves) > 1 else ():
            if traded := self.traded.get((product := PRODUCTS[market]).volume_series):
                most_mw = most_awarded_mw(product, run.portfolio.market, volumes.deepest_mw(traded, steps))
                found[market] = [None if math.isinf(mw) else mw for mw in most_mw.tolist()]
        return found

    def renew_price_forecast(self, run: Run, now: int) -> Floats | None:
        """Returns the naive forecast of the first unpublished day, if there is any history."""
        naive = None
        for market in run.markets:
            product, calendar = PRODUCTS[market], run.calendar.of(market)
            if product.adjusts_position:
                continue
            auction, today = self.auctions[product.price_series], calendar.day_of(now)
            last_day = today + (_ENERGY_DAYS_AHEAD if product.opens_position else _DAYS_AHEAD) * DAY
            past_days, past = auction.past_days(calendar, today + 2 * DAY)
            if not past_days:
                continue
            if product.opens_position:
                expected, naive = forecast_days(
                    calendar, past_days, past, last_day, self._renewable(run, now, last_day)
                )
            else:
                ahead = [past_days[-1] + k * DAY for k in range(1, (last_day - past_days[-1]).days + 1)]
                expected = to_steps(calendar, ahead, np.tile(past[-3:].mean(axis=0), (len(ahead), 1)))
            auction.own = Track(first=now)
            auction.own.put(calendar.steps(past_days[-1]).stop, expected, 0, now)
        return naive

    def _renewable(self, run: Run, now: int, last_day: date) -> Track:
        """Returns the output of all renewables together: as measured so far, and as expected from now on."""
        past, ahead = range(now - KEPT_STEPS, now), range(now, run.calendar.of(DAY_AHEAD.name).steps(last_day).stop)
        parts = [np.append(f.measured.get(past), f.expect(ahead)) for f in self.flows.values() if f.capacity]
        return Track(first=past.start, values=np.sum(parts, axis=0) if parts else np.zeros(0))

    def expected(self, steps: range, *, preview: bool = False) -> dict[str, Floats]:
        price = self.auctions["price"].expect(steps, preview=preview)
        return {"price": price, **{name: flow.expect(steps) for name, flow in self.flows.items()}}

    def recent_inflows(self, steps: range) -> dict[str, list[float | None]]:
        rivers = {name.removeprefix("inflow."): flow for name, flow in self.flows.items() if flow.capacity is None}
        return {
            plant: [None if math.isnan(value) else value for value in flow.recent(steps).tolist()]
            for plant, flow in rivers.items()
        }

    def uncertainty(self) -> Uncertainty:
        rivers = {name.removeprefix("inflow."): flow for name, flow in self.flows.items() if flow.capacity is None}
        return Uncertainty(
            inflow_step_m3s={plant: flow.next_step.error_variance**0.5 for plant, flow in rivers.items()},
            inflow_day_m3s={plant: self.day_errors.get(f"inflow.{plant}", 0) for plant in rivers},
            output_day_mw=float(
                np.linalg.norm([e for name, e in self.day_errors.items() if name.startswith("output.")])
            ),
        )

    def scenarios(self, run: Run, steps: range, expected: dict[str, Floats]) -> list[Future]:
        """Returns the scenarios for the day-ahead bid, and logs this forecast, whose errors become later bids'
        scenarios.
        """
        count, auction = run.portfolio.strategy.scenarios, self.auctions["price"]
        self.backtest_prices(run, steps.start)
        futures = {}
        for name, values in expected.items():
            kind, flow = name.partition(".")[0], self.flows.get(name)
            size = flow.capacity if flow and flow.capacity else np.abs(values).mean()
            actual = flow.measured if flow else auction.published
            paths = self.errors[name].paths(actual, len(steps), _ASSUMED_ERRORS[kind] * size * np.ones(len(steps)))
            self.errors[name].note(steps.start, values if flow else auction.expect(steps))
            if flow:
                flow.take_lesson(steps.start)
            if flow and len(flow.members) > 1:
                members = np.array([member.get(steps) for member in flow.members])
                paths = np.vstack([paths, np.nan_to_num(members - members.mean(axis=0))])
            if not flow:
                # One spike must not scale every scenario.
                limit = 2 * np.quantile(np.abs(paths[paths != 0]), 0.95) if paths.any() else 0
                paths = paths.clip(-limit, limit)
                paths = paths * np.isnan(fill(auction.published.get(steps), auction.preview.get(steps)))
            self.day_errors[name] = scenarios.day_error(paths)
            deviations = scenarios.deviations(paths, count, list(_ASSUMED_ERRORS).index(kind))
            if flow:
                reach = np.abs(values) if flow.capacity is None else np.minimum(values, flow.capacity - values)
                deviations = deviations.clip(-reach, reach)
            futures[name] = _shortened(values + deviations)
        return [future_of({name: rows[k] for name, rows in futures.items()}) for k in range(count)] if count > 1 else []

    def backtest_prices(self, run: Run, draft_round: int) -> None:
        """Fills an empty log of price errors with what the forecast would have said on past days, without the
        renewables.
        """
        self.errors = self.errors or {name: scenarios.ErrorLog() for name in ("price", *self.flows)}
        if self.errors["price"].forecasts:
            return
        calendar, auction = run.calendar.of(DAY_AHEAD.name), self.auctions["price"]
        today = calendar.day_of(draft_round)
        for day in (today - k * DAY for k in range(2, _BACKTEST_DAYS + 2)):
            past_days, past = auction.past_days(calendar, day + DAY)
            if len(past_days) > 7 and past_days[-1] == day:
                ahead, _ = forecast_days(calendar, past_days, past, day + 2 * DAY, Track(first=0))
                rest = calendar.steps(day)[draft_round - calendar.steps(today).stop :]
                self.errors["price"].note(rest.start, np.append(auction.published.get(rest), ahead))


def _shortened(values: Floats) -> Floats:
    largest = float(np.abs(values).max())
    return values.round(_SCENARIO_DIGITS - math.ceil(math.log10(largest))) if 0 < largest < math.inf else values


def future_of(series: dict[str, Floats]) -> Future:
    def kind(prefix: str) -> dict[str, list[float]]:
        return {
            name.removeprefix(prefix): values.tolist() for name, values in series.items() if name.startswith(prefix)
        }

    return Future(price=series["price"].tolist(), inflow_m3s=kind("inflow."), output_mw=kind("output."))
