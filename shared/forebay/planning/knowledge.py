"""What bidding and control both remember from events, and how that becomes the situation of a plan."""

import copy
from dataclasses import replace
from datetime import date
from typing import Any

import numpy as np
from pydantic import BaseModel

from forebay import hydraulics
from forebay.arrays import Floats
from forebay.capability.bands import Bands
from forebay.capability.farm_outages import within_ratings
from forebay.capability.lookup import Capability
from forebay.delivery.activations import Activations
from forebay.delivery.commitments import Offer as Offer
from forebay.delivery.commitments import during
from forebay.delivery.prospect import Prospect
from forebay.delivery.stocks import Stocks
from forebay.estimation.estimator import MOST_REACH_STEPS, Estimator
from forebay.events import (
    ActivationEntered,
    ActivationOrdered,
    Basis,
    Bid,
    Event,
    Foresight,
    Future,
    GateClosed,
    PlantReading,
    Position,
    Telemetry,
)
from forebay.market.calendar import Market
from forebay.market.products import DAY_AHEAD, PRODUCTS
from forebay.market.trades import Sale, net_sale_mw
from forebay.planning.end_values import end_value
from forebay.planning.margins import margins
from forebay.portfolio import Plant
from forebay.portfolio.reserves import RESERVES
from forebay.problem.cascade import Cascade, memory_steps
from forebay.problem.columns import unit_memory_steps
from forebay.problem.dated_ratings import battery_shares, dated_ratings, plant_shares, unit_shares
from forebay.problem.limit_approach import limits_over
from forebay.problem.situation import Course, ReserveMarket, River, Situation
from forebay.problem.unit_history import read_ages
from forebay.run import Run
from forebay.steps import STEPS_PER_DAY, step_of

_LONGEST_DAY_STEPS = 100
_UNPRICED_RESERVE = 50.0
"""A reserve that is confirmed before its price is known is valued at this per MW and hour, so that it is held."""


class Knowledge(BaseModel):
    """Part of a service's state: recent telemetry, and the positions still to deliver."""

    telemetry: dict[int, Telemetry] = {}
    positions: dict[str, Position] = {}
    bases: dict[int, Basis | None] = {}
    """The plan behind each day's energy bid, by the day's first step."""
    offers: dict[str, Offer] = {}
    """Kept by the bidder alone."""
    activations: Activations = Activations()
    kept_from: int = 0
    estimator: Estimator = Estimator()

    def model_post_init(self, context: Any) -> None:
        """In a checkpoint from before there was an estimator, it starts from the telemetry that was kept."""
        if "estimator" not in self.model_fields_set:
            self.estimator.record.forget_before(self.kept_from)
            for telemetry in self.telemetry.values():
                self.estimator.record.note_telemetry(telemetry)

    def note(self, event: Event) -> None:
        if isinstance(event, Telemetry):
            self.estimator.record.note_telemetry(event)
        if isinstance(event, Telemetry) and event.step >= self.kept_from:
            if event.step not in self.telemetry or event.revision > self.telemetry[event.step].revision:
                self.telemetry[event.step] = event
        elif isinstance(event, Position) and event.step + len(event.sold_mw) > self.kept_from:
            key = _key(event.market, event.day)
            if key not in self.positions or event.revision > self.positions[key].revision:
                self.positions[key] = event
        elif isinstance(event, GateClosed) and PRODUCTS[event.market].opens_position:
            self.bases.setdefault(event.step, event.basis)
        elif isinstance(event, ActivationOrdered | ActivationEntered):
            self.activations.note(event)

    def note_offer(self, bid: Bid) -> None:
        self.offers[_key(bid.market, bid.day)] = Offer.of(bid)

    def withdraw_offer(self, market: Market, day: date) -> None:
        """Forgets the draft of a bid that missed its gate."""
        self.offers.pop(_key(market, day), None)

    def learned(self, run: Run) -> Run:
        """The run to plan with: its portfolio has the surfaces, delays and power that the estimator has found."""
        learned = copy.copy(run)
        learned.portfolio = self.estimator.portfolio(run)
        return learned

    def capability(self, run: Run, sight: Foresight) -> Capability:
        """Returns what the assets can do, by this run's amendments, this outlook's outages and what was learned."""
        return Capability(run.timeline, sight, self.estimator.corrections)

    def prospect(self, run: Run, sight: Foresight, step: int) -> Prospect:
        """Returns what the delivery check needs from this step on, with the river as the estimator believes it."""
        portfolio, believed_m = self.estimator.portfolio(run), {}
        trusted = (self.estimator.trusted(portfolio, telemetry) for telemetry in self.telemetry.values())
        stocks = Stocks.measured(portfolio, step, sight, trusted)
        for plant in portfolio.plants:
            bands = Bands(plant, portfolio.timezone)
            volume_m3 = self.estimator.volume_m3(plant, bands, stocks.level_m[plant.name], step)
            believed_m[plant.name] = float(hydraulics.level_m(plant, volume_m3))
        return Prospect(portfolio, self.capability(run, sight), sight, replace(stocks, level_m=believed_m))

    def forget_before(self, run: Run, step: int) -> None:
        """Drop what no round from this one on can need. The newest telemetry stays, however old."""
        newest = max((known for known in self.telemetry if known < step), default=step)
        memory = max(memory_steps(run.portfolio) + MOST_REACH_STEPS, unit_memory_steps(run.portfolio))
        self.kept_from = max(self.kept_from, min(step - 1, newest) - memory)
        self.telemetry = {s: t for s, t in self.telemetry.items() if s >= self.kept_from}
        self.positions = {k: p for k, p in self.positions.items() if p.step + len(p.sold_mw) > step}
        self.offers = {k: o for k, o in self.offers.items() if o.first_step + len(o.most_mw) > step}
        self.bases = {first: basis for first, basis in self.bases.items() if first + _LONGEST_DAY_STEPS > step}
        self.activations.forget_before(step)

    def missing_telemetry(self, run: Run, step: int) -> list[int]:
        """The steps whose telemetry this round needs and lacks. Live, an old gap is not waited for again."""
        if run.settings.live or not run.portfolio.plants:
            return [s for s in range(max(step - 1, run.first_step), step) if s not in self.telemetry]
        return self.estimator.record.lacking(range(max(self.estimator.step or 0, run.first_step), step))

    def missing_positions(self, run: Run, step: int) -> list[tuple[Market, date]]:
        """The auctions whose results are out by this round, are still to be delivered, and have not come."""
        due = [(a.market, a.day) for a in run.auctions(step) if a.results <= step < a.steps.stop]
        return [auction for auction in due if _key(*auction) not in self.positions]

    def awaits_basis(self, run: Run, step: int) -> bool:
        """Whether the plan behind this step's day-ahead bid is still to come."""
        return any(
            PRODUCTS[a.market].opens_position and step in a.steps and a.steps.start not in self.bases
            for a in run.auctions(step)
        )

    def sold(self, market: Market, now: int, steps: range) -> tuple[Floats, Floats]:
        """The MW sold in each step, NaN where no result is known by round `now`, and their prices."""
        sold, prices = np.full(len(steps), np.nan), np.zeros(len(steps))
        for position in self.positions.values():
            if position.market == market and step_of(position.known_at) <= now:
                here, there = _overlap(steps, position.step, len(position.sold_mw))
                known = np.array(position.prices)
                if PRODUCTS[market].sells == "capacity":
                    known[position.unpriced] = _UNPRICED_RESERVE
                sold[here], prices[here] = position.sold_mw[there], known[there]
        return sold, prices

    def net_position(self, run: Run, sight: Foresight, now: int, steps: range) -> Floats:
        """The MW to inject: all energy trades and activation orders. NaN before the day-ahead result."""
        intraday = [market for market in run.markets if PRODUCTS[market].adjusts_position]
        sales: list[Sale] = [(steps.start, self.sold(DAY_AHEAD.name, now, steps)[0]), (sight.step, sight.elsewhere_mw)]
        sales += [(steps.start, np.nan_to_num(self.sold(market, now, steps)[0])) for market in intraday]
        return net_sale_mw(sales, steps) + self.activations.known_in(now).net_mw(steps)

    def offered(self, market: Market, now: int, steps: range) -> Floats:
        """The most MW that bids without a result by round `now` can still sell in each step; 0 elsewhere."""
        return np.asarray(self._offered(market, now, steps)[1])

    def energy_on_offer(self, run: Run, besides: Market, now: int, steps: range) -> tuple[Floats, Floats]:
        """Returns the least and the most that other markets' energy bids without a result can add to the position."""
        markets = [market for market in run.markets if PRODUCTS[market].sells == "energy" and market != besides]
        least_mw, most_mw = sum((self._offered(market, now, steps) for market in markets), np.zeros((2, len(steps))))
        return least_mw, most_mw

    def _offered(self, market: Market, now: int, steps: range) -> Floats:
        """Returns two rows: the least and the most that a market's bids without a result can sell in each step."""
        range_mw = np.zeros((2, len(steps)))
        for offer in self.offers.values():
            if offer.market == market:
                range_mw += [during(steps, mw, offer.first_step) for mw in (offer.least_mw, offer.most_mw)]
        return np.where(np.isnan(self.sold(market, now, steps)[0]), range_mw, 0)

    def scheduled_m3s(self, cascade: Cascade, steps: range) -> Floats:
        """The flows that the bids were planned on, negative for pumping; NaN where there is no such plan."""
        flows = np.full((len(cascade.plants), len(steps)), np.nan)
        for first, basis in self.bases.items():
            for i, plant in enumerate(cascade.plants):
                if basis and (plan := basis.plants.get(plant.name)):
                    day = np.repeat(np.subtract(plan.turbine_m3s, plan.pump_m3s), basis.period_steps)
                    here, there = _overlap(steps, first, len(day))
                    flows[i, here] = day[there]
        return flows

    def situation(self, run: Run, cascade: Cascade, sight: Foresight, now: int, steps: range) -> Situation:
        """These steps as they look in round `now`."""
        skip = steps.start - sight.step
        capability, rated = self.capability(run, sight), run.revision.spec
        future = (
            within_ratings(capability, sight.expected, sight.step) if capability.is_amended(steps) else sight.expected
        )
        expected = course_of(cascade, future, skip, len(steps))
        river = self._river(cascade, steps.start, expected.inflow_m3s[:, 0])
        if cascade.has.least_times:
            river = replace(river, units_earlier=self._units_earlier(cascade, steps.start, river.units_on))
        if cascade.has.named_units:
            river = replace(river, unit_ages=self._unit_ages(cascade, steps.start))
        reserves = {name: self._reserve(name, now, steps) for name in RESERVES if name in run.markets}
        doubt_m3 = np.array([self.estimator.doubt_m3(plant) for plant in cascade.plants])[:, None]
        limits = limits_over(cascade, steps, expected.inflow_m3s, capability=capability)
        in_service = plant_shares(rated, capability, steps)
        return Situation(
            river=river,
            courses=[expected],
            limits=limits,
            available_share=in_service,
            sold_mw=self.net_position(run, sight, now, steps),
            **Situation.reserve_fields(reserves, len(steps)),
            end_value=end_value(
                cascade, expected.price[-STEPS_PER_DAY:], river.volume_m3, run.calendar.day_of(steps[-1])
            ),
            margins=margins(cascade, expected.inflow_m3s, sight.uncertainty, doubt_m3, limits, in_service[:, :1]),
            short_premium=sight.short_premium,
            long_discount=sight.long_discount,
            battery_share=battery_shares(rated, capability, steps),
            unit_share=unit_shares(rated, capability, steps),
            ratings=dated_ratings(rated, capability, steps),
            connections=capability.connections(steps),
        )

    def _reserve(self, market: Market, now: int, steps: range) -> ReserveMarket:
        """Reserve that is still to sell is worth keeping water for: at the mean of the prices known.

        What an activation order calls is released: it is in the energy position instead.
        """
        sold_mw, price = self.sold(market, now, steps)
        if market in self.activations.markets:
            sold_mw = np.maximum(sold_mw - self.activations.known_in(now).ramped_mw(market, steps), 0)
        known = ~np.isnan(sold_mw)
        return ReserveMarket(sold_mw, np.where(known, price, price[known].mean()) if known.any() else price)

    def _units_earlier(self, cascade: Cascade, step: int, units_on: Floats) -> Floats:
        """A step without telemetry is taken to be like the one after it."""
        units = np.repeat(units_on[:, None], cascade.units.memory_steps + 1, axis=1)
        for back in range(2, units.shape[1] + 1):
            readings = self.telemetry[step - back].plants if step - back in self.telemetry else {}
            for i, plant in enumerate(cascade.plants):
                if (reading := readings.get(plant.name)) and reading.units_on is not None and not plant.named_units:
                    units[i, : units.shape[1] - back + 1] = reading.units_on
        return units

    def _unit_ages(self, cascade: Cascade, step: int) -> Floats:
        """Returns how long each named unit has run or rested. A step without telemetry is like the one before it."""
        known = sorted(each for each in self.telemetry if each < step)
        if not known:
            return np.zeros(0)
        steps = np.arange(step - cascade.units.memory_steps - 1, step)
        standing = [self.telemetry[known[k]] for k in (np.searchsorted(known, steps, "right") - 1).clip(0)]
        plants = [station.plant for station in cascade.stations.named]
        return np.hstack([read_ages(p, [each.plants.get(p.name) or _at_rest(p) for each in standing]) for p in plants])

    def _river(self, cascade: Cascade, step: int, inflow_m3s: Floats) -> River:
        """Returns the river as last measured. A step without telemetry is taken to be like the one before."""
        plants, earlier = cascade.plants, sorted(known for known in self.telemetry if known < step)
        if not earlier:
            return cascade.starting_river(inflow_m3s)
        released = np.repeat(cascade.natural_m3s(inflow_m3s[:, None]), cascade.memory_steps, axis=1)
        gated = np.zeros_like(released) if cascade.has.spillways else None
        for known in earlier[-cascade.memory_steps - 1 :]:
            readings = self.estimator.trusted(cascade.portfolio, self.telemetry[known]).plants
            last = [readings.get(plant.name) or _at_rest(plant) for plant in plants]
            since = max(known - step + cascade.memory_steps, 0)
            released.T[since:] = [r.turbine_m3s + r.spill_m3s for r in last]
            if gated is not None:
                gated.T[since:] = [r.gate_m3s for r in last]
        ponds = zip(plants, cascade.bands, last, strict=True)
        volume = np.array([self.estimator.volume_m3(plant, bands, r.level_m, step) for plant, bands, r in ponds])
        # The ramp is on the ordered flow: the answers to the frequency and to calls come on top of it.
        answers_mw = np.array([r.activation_mw + r.balancing_mw for r in last])
        turbine = np.array([r.turbine_m3s for r in last]) - answers_mw / cascade.mw_per_m3s[:, 0]
        arriving = cascade.arrivals_m3s(released, gated)[:, cascade.memory_steps :]
        read = self.telemetry[earlier[-1]].batteries
        stored_mwh = [read[b.name].energy_mwh if b.name in read else b.start_mwh for b in cascade.portfolio.batteries]
        units_on = np.array(
            [0.0 if p.named_units else float(r.units_on or 0) for p, r in zip(plants, last, strict=True)]
        )
        return River(volume, turbine.clip(0), units_on, arriving, np.array(stored_mwh))


def _at_rest(plant: Plant) -> PlantReading:
    """Returns a stand-in reading for a plant that an amendment has just added."""
    return PlantReading(level_m=plant.level_start_m, turbine_m3s=0, spill_m3s=0, power_mw=0)


def elsewhere_mw(sight: Foresight, steps: range) -> Floats:
    """Returns the MW that trades made outside Forebay have sold in each step."""
    sold_mw = np.zeros(len(steps))
    here, there = _overlap(steps, sight.step, len(sight.elsewhere_mw))
    sold_mw[here] = sight.elsewhere_mw[there]
    return sold_mw


def course_of(cascade: Cascade, future: Future, skip: int, count: int) -> Course:
    farm_mw = {name: window(values, skip, count) for name, values in future.output_mw.items()}
    inflow_m3s = _rows(cascade, future.inflow_m3s, skip, count)
    return Course(window(future.price, skip, count), inflow_m3s, sum(farm_mw.values(), np.zeros(count)), farm_mw)


def _rows(cascade: Cascade, by_name: dict[str, list[float]], skip: int, count: int) -> Floats:
    rows = np.zeros((len(cascade.plants), count))
    for i, plant in enumerate(cascade.plants):
        if plant.name in by_name:
            rows[i] = window(by_name[plant.name], skip, count)
    return rows


def window(values: list[float], skip: int, count: int) -> Floats:
    """Returns `count` values after the first `skip`. If an old outlook ends too soon, its last value is repeated."""
    part = values[skip : skip + count]
    return np.fromiter(part + values[-1:] * (count - len(part)), np.float64)


def _overlap(steps: range, first: int, count: int) -> tuple[slice, slice]:
    """Where `count` values from step `first` on fall among these steps, and which of the values do."""
    start = max(first, steps.start)
    stop = max(min(first + count, steps.stop), start)
    return slice(start - steps.start, stop - steps.start), slice(start - first, stop - first)


def _key(market: Market, day: date) -> str:
    return f"{market} {day}"
