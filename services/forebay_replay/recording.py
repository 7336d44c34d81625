"""A case as the events that its days would have brought, each at the time it became known."""

import math
from collections import defaultdict
from collections.abc import Iterator
from datetime import date, datetime, timedelta
from functools import lru_cache
from typing import Any

import numpy as np

from forebay.arrays import Floats
from forebay.case import Case
from forebay.events import Event, Nature, OutageReport, Reading, RunSettings, RunStarted, Tick, TradesBooked
from forebay.events.feeds import Call
from forebay.forecasting import marginal_prices
from forebay.forecasting.history_lengths import LEARNT_DAYS
from forebay.market.calendar import DAY, Calendar, Market, days
from forebay.market.products import PRODUCTS, Product
from forebay.market.trades import Trade
from forebay.run import Run
from forebay.steps import STEP_S, STEPS_PER_DAY, time_of

_PAST_DAYS = LEARNT_DAYS | {"short_price": 45, "long_price": 45}
_RECENT_DAYS, _CALL_DAYS = 7, 28
"""A run starts with the first number of days of any other auction's prices, and the second of a reserve's calls."""
_CHUNK_STEPS = STEPS_PER_DAY * 31
_FORECAST_STEPS = STEPS_PER_DAY * 16
_TRADE_LEAD = timedelta(hours=1)
"""A trade without `traded_at` becomes known an hour before delivery, when cross-border trading usually closes."""
_MEASURED = ("inflow.", "output.", "short_price", "long_price")


class Recording:
    """Gives a case's events round by round. Without `last_day`, the run never ends.

    `round` is pure, so a driver may ask for any round at any time.
    """

    def __init__(self, case: Case, run_id: str, settings: RunSettings, first_day: date, last_day: date | None) -> None:
        self._real, case = case, case.as_measured()
        self._case, calendar = case, Calendar(case.portfolio)
        opening = RunStarted(
            run=run_id,
            portfolio=case.portfolio.name,
            time=time_of(0),
            known_at=time_of(0),
            spec=case.portfolio,
            settings=settings,
            series=sorted(case.series),
            first_day=first_day,
            last_day=last_day,
            recorded_trades=bool(case.trades),
            operation_start=time_of(calendar.steps(first_day).start),
        )
        auctions = Run(opening).auctions(calendar.steps(first_day).start)
        first_round = time_of(min(auction.draft_round for auction in auctions))
        self.started = opening.model_copy(update={"time": first_round, "known_at": first_round})
        self._run = run = Run(self.started)
        self.rounds = range(run.first_round, (run.end_step or 2**31) + 1)
        priced = [name for name, product in PRODUCTS.items() if product.price_series in case.series]
        self._markets = priced if settings.live else run.markets
        """In a training, an amendment may yet take up any market that the case has prices for."""
        self._called = [
            product
            for market in self._markets
            if (product := PRODUCTS[market]).call_sign
            and {product.call_price_series, product.call_share_series} <= set(case.series)
        ]
        self._measured = [name for name in self.started.series if name.startswith(_MEASURED)]
        self._measured += [name for p in self._called for name in (p.call_price_series, p.call_share_series)]
        self._results = lru_cache(maxsize=4)(self._results_around)
        self._chunk = lru_cache(maxsize=8 * len(self._real.series))(self._chunk_of)

        self._forecasts: dict[int, list[tuple[str, int]]] = defaultdict(list)
        for name, forecasts in sorted(case.forecasts.items()):
            for k, forecast in enumerate(forecasts):
                due = max(_round_of(forecast.issued_at), run.first_round)
                if len(forecast.series) and forecast.series.end_s[-1] > due * STEP_S:
                    self._forecasts[due].append((name, k))
        self._outages: dict[int, list[Event]] = defaultdict(list)
        for number, outage in enumerate(sorted(case.outages, key=lambda outage: outage.start)):
            if outage.end <= first_round:
                continue
            fields: dict[str, Any] = {"outage": f"recorded-{number}", "plant": outage.plant, "time": outage.start}
            fields |= {**run.address, "unavailable_share": outage.unavailable_share, "unit": outage.unit}
            end_known_at = min(outage.announced_at or outage.end, outage.end)
            news = [(outage.start, None)] if end_known_at > outage.start else []
            for revision, (known_at, end) in enumerate([*news, (end_known_at, outage.end)]):
                report = OutageReport(**fields, known_at=known_at, end=end, revision=revision)
                self._outages[max(_round_of(known_at), run.first_round)].append(report)
        self._trades: dict[int, list[Trade]] = defaultdict(list)
        for trade in case.trades:
            if trade.steps.stop > run.first_step:
                self._trades[max(_round_of(trade.traded_at or trade.start - _TRADE_LEAD), run.first_round)].append(
                    trade
                )

    def round(self, step: int) -> list[Event]:
        run = self._run
        feeds = [*self._measurements(step), *self._auctions(step), *self._issued(step), *self._outages.get(step, [])]
        feeds += self._booked(step)
        tick = Tick(**run.address, time=time_of(step), known_at=time_of(step), feeds=[event.id for event in feeds])
        return [*([self._nature(step - 1)] if run.controls(step - 1) else []), *feeds, tick]

    def _measurements(self, step: int) -> list[Event]:
        if step > self._run.first_round:
            values = {name: self._value(name, step - 1) for name in self._measured}
            return [
                self._reading(name, step - 1, [v], time_of(step)) for name, v in values.items() if not math.isnan(v)
            ]
        return [reading for name in self._measured for reading in self._past(name, step, _CALL_DAYS)]

    def _auctions(self, step: int) -> list[Event]:
        run, calendar, readings = self._run, self._run.calendar, list[Event]()
        sittings = self._results(calendar.day_of(step))
        if step == run.first_round:
            for market in self._markets:
                known = max(day for results, other, day in sittings if other == market and results <= step)
                stop = calendar.of(market).steps(known).stop
                is_as_bid = PRODUCTS[market].is_paid_as_bid(run.portfolio.market)
                past_days = marginal_prices.PAST_DAYS if is_as_bid else _RECENT_DAYS
                readings += [r for name in self._result_series(market) for r in self._past(name, stop, past_days)]
        else:
            readings += [r for results, m, day in sittings if results == step for r in self._prices(m, day, step)]
        if run.settings.prices == "known":
            for day in dict.fromkeys(day for _, day in run.drafts_due(step)):
                of_day = [auction for auction in run.auctions(step) if auction.day == day]
                if step == max(min(auction.draft_round for auction in of_day), run.first_round):
                    readings += [r for a in of_day for r in self._prices(a.market, day, step, role="preview")]
        return readings

    def _results_around(self, today: date) -> list[tuple[int, Market, date]]:
        """When each auction publishes, whether or not the run trades its day."""
        run, near = self._run, days(today - 2 * DAY, today + 2 * DAY)
        return [(run.calendar.results(market, day), market, day) for market in self._markets for day in near]

    def _prices(self, market: Market, day: date, now: int, role: str = "actual") -> list[Event]:
        steps = self._run.calendar.of(market).steps(day)
        names = self._result_series(market) if role == "actual" else [PRODUCTS[market].price_series]
        return [reading for name in names for reading in self._span(name, steps, time_of(now), role)]

    def _result_series(self, market: Market) -> list[str]:
        """Returns the series that an auction's result brings: its prices and, if the case has them, its volumes."""
        product = PRODUCTS[market]
        return [name for name in (product.price_series, product.volume_series) if name in self._case.series]

    def _booked(self, step: int) -> list[Event]:
        """Returns the case's trades of this round. They sort before operators' actions, so a trainee can
        correct them.
        """
        if step not in self._trades:
            return []
        time, action, trades = time_of(step), f"{0:020}-{step}", self._trades[step]
        return [TradesBooked(**self._run.address, time=time, known_at=time, action=action, by="case", trades=trades)]

    def _issued(self, step: int) -> list[Event]:
        readings: list[Event] = []
        for name, k in self._forecasts.get(step, []):
            forecast = self._case.forecasts[name][k]
            first = max(int(forecast.series.start_s[0]) // STEP_S, step - STEPS_PER_DAY)
            steps = range(first, min(math.ceil(forecast.series.end_s[-1] / STEP_S), step + _FORECAST_STEPS))
            if steps:
                values = _listed(forecast.series.on_steps(steps))
                readings.append(self._reading(name, first, values, forecast.issued_at, role="forecast"))
        return readings

    def _past(self, name: str, stop: int, usual_days: int) -> list[Event]:
        starts = range(stop - STEPS_PER_DAY * _PAST_DAYS.get(name.partition(".")[0], usual_days), stop, _CHUNK_STEPS)
        known_at = time_of(self._run.first_round)
        return [
            r for start in starts for r in self._span(name, range(start, min(start + _CHUNK_STEPS, stop)), known_at)
        ]

    def _span(self, name: str, steps: range, known_at: datetime, role: str = "actual") -> list[Event]:
        values = self._case.series[name].on_steps(steps)
        return [] if np.isnan(values).all() else [self._reading(name, steps.start, _listed(values), known_at, role)]

    def _reading(self, name: str, first: int, values: list[Any], known_at: datetime, role: Any = "actual") -> Reading:
        return Reading(
            **self._run.address, time=time_of(first), known_at=known_at, series=name, role=role, values=values
        )

    def _nature(self, step: int) -> Nature:
        case, time = self._real, time_of(step)

        def kind(prefix: str) -> dict[str, float]:
            names = [name for name in sorted(case.series) if name.startswith(prefix)]
            return {name.removeprefix(prefix): self._value(name, step, real=True) for name in names}

        shares = {key: share for key, (share,) in case.available_share(range(step, step + 1)).items()}
        frequency = case.series.get("frequency")
        noisy = case.portfolio.plants if case.reality.level_noise_m else []
        return Nature(
            **self._run.address,
            time=time,
            known_at=time_of(step + 1),
            inflow_m3s=kind("inflow."),
            output_mw=kind("output."),
            available_share=shares,
            calls={name: call for product in self._called for name, call in self._call(product, step)},
            frequency_hz=frequency.samples(step).tolist() if frequency else [],
            real_plants=case.reality.plants,
            level_error_m={plant.name: case.reality.level_error_m(plant.name, step) for plant in noisy},
            sensor_faults=[fault for fault in case.reality.sensors if step in fault.steps],
        )

    def _call(self, product: Product, step: int) -> Iterator[tuple[Market, Call]]:
        share, price = (self._value(name, step) for name in (product.call_share_series, product.call_price_series))
        if not math.isnan(share + price):
            yield product.name, Call(share=min(share, 1), energy_price=price)

    def _value(self, name: str, step: int, *, real: bool = False) -> float:
        return float(self._chunk(name, step // _CHUNK_STEPS, real)[step % _CHUNK_STEPS])

    def _chunk_of(self, name: str, number: int, real: bool) -> Floats:
        series = (self._real if real else self._case).series[name]
        return series.on_steps(range(number * _CHUNK_STEPS, (number + 1) * _CHUNK_STEPS))


def _round_of(time: datetime) -> int:
    """The first round in which something known at this time can be used."""
    return math.ceil(time.timestamp() / STEP_S)


def _listed(values: Floats) -> list[float | None]:
    return [None if math.isnan(value) else value for value in values.tolist()]
