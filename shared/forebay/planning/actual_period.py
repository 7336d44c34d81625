"""A case's period as it really happened, for plans made with hindsight."""

from dataclasses import dataclass, field

import numpy as np

from forebay.arrays import Floats
from forebay.capability.connections import within_connections
from forebay.capability.lookup import Capability
from forebay.case import Case
from forebay.events import Future, Outlook
from forebay.market.calendar import Calendar, days
from forebay.market.depth import most_awarded_mw
from forebay.market.products import FCR, Product
from forebay.model.grid import Grid
from forebay.planning.end_values import flat_value
from forebay.problem.cascade import Cascade
from forebay.problem.dated_ratings import battery_shares, plant_shares, unit_shares
from forebay.problem.limit_approach import limits_over
from forebay.problem.schedule import Schedule
from forebay.problem.situation import Course, River, Situation
from forebay.steps import STEP_H, STEP_S, time_of


def _real_capability(case: Case, steps: range) -> Capability:
    """Returns what the assets could do in these steps, with every outage known."""
    outages = Outlook(
        run="hindsight",
        portfolio=case.portfolio.name,
        time=time_of(steps.start),
        known_at=time_of(steps.stop),
        expected=Future(price=[], inflow_m3s={}, output_mw={}),
        available_share=case.available_share(steps),
    )
    return Capability.of_portfolio(case.portfolio, outages)


def award_limits_mw(case: Case, product: Product, steps: range) -> Floats:
    """Returns the most that an auction could award in each step. It is infinite where the case has no volume."""
    traded = case.series.get(product.volume_series)
    traded_mw = np.full(len(steps), np.nan) if traded is None else traded.on_steps(steps)
    return most_awarded_mw(product, case.portfolio.market, traded_mw)


class Truth:
    """The real prices, flows and outages of whole local days. Positions in its arrays count from the first step."""

    def __init__(self, case: Case, steps: range, *, fcr: bool) -> None:
        self.steps, self.cascade, self.calendar = steps, Cascade(case.portfolio), Calendar(case.portfolio)
        self.days = days(self.calendar.day_of(steps[0]), self.calendar.day_of(steps[-1]))
        plants, count = case.portfolio.plants, len(steps)

        def series(name: str) -> Floats:
            return case.series[name].on_steps(steps) if name in case.series else np.zeros(count)

        self.price, self.fcr_price = series("price"), series("fcr_price")
        self.sells_fcr = fcr and "fcr_price" in case.series and self.cascade.most_reserve_mw("fcr") >= 1
        inflow = np.array([series(f"inflow.{plant.name}") for plant in plants]).reshape(len(plants), count)
        capability, farm_mw = _real_capability(case, steps), {}
        for farm in case.portfolio.renewables:
            left = capability.farm(farm.name, steps)
            farm_mw[farm.name] = series(f"output.{farm.name}").clip(
                None, np.where(left.in_service < 1, left.most_mw, np.inf)
            )
        self.situation = Situation(
            river=self.cascade.starting_river(inflow[:, 0]),
            courses=[Course(self.price, inflow, sum(farm_mw.values(), np.zeros(count)), farm_mw)],
            available_share=plant_shares(case.portfolio, capability, steps),
            battery_share=battery_shares(case.portfolio, capability, steps),
            unit_share=unit_shares(case.portfolio, capability, steps),
            limits=limits_over(self.cascade, steps, inflow, beyond=False),
            sold_mw=np.full(count, np.nan),
            fcr_sold_mw=np.full(count, np.nan if self.sells_fcr else 0),
            fcr_price=self.fcr_price,
            fcr_most_mw=award_limits_mw(case, FCR, steps),
            end_value=flat_value(self.cascade, float(self.price.mean())),
            connections=capability.connections(steps),
        )
        blocks = [len(block) for block in self.calendar.blocks(FCR.name, steps)]
        self._block = np.repeat(np.arange(len(blocks)), blocks)

    def fcr_products(self, first: int, grid: Grid) -> tuple[int, ...]:
        """The FCR block of each period of a grid that starts at this position, numbered from 0."""
        if not self.sells_fcr:
            return ()
        return tuple(np.unique(self._block[first + grid.starts], return_inverse=True)[1].tolist())

    def reserve_products(self, first: int, grid: Grid) -> dict[str, tuple[int, ...]]:
        """The same for each further reserve that is traded, by name. Here none is."""
        return {}

    def further_revenue(self, first: int, schedule: Schedule, steps: int) -> float:
        """What a plan's first steps earn beside day-ahead energy and FCR, if it starts at this position."""
        return 0.0

    def free_flow_profit(self) -> float:
        """What no planning at all earns: each plant passes on its river at once, and all is sold without imbalance."""
        cascade, course = self.cascade, self.situation.courses[0]
        passing_m3s = cascade.natural_m3s(course.inflow_m3s) - cascade.spill_min_m3s
        turbine_m3s = passing_m3s.clip(0, cascade.flow_max_m3s * self.situation.available_share)
        injected_mw = (turbine_m3s * cascade.mw_per_m3s).sum(axis=0) + course.renewable_mw
        if connections := self.situation.connections:
            plant_mw = {p.name: mw for p, mw in zip(cascade.plants, turbine_m3s * cascade.mw_per_m3s, strict=True)}
            injected_mw = sum(within_connections({**plant_mw, **course.farm_mw}, connections).values())
        return float(self.price @ injected_mw) * STEP_H

    def stored_mwh(self, river: River) -> float:
        """What the water, and the batteries' energy, would deliver."""
        in_water = (river.volume_m3 + river.arriving_m3s.sum(axis=1) * STEP_S) @ self.cascade.mwh_per_m3[:, 0]
        return float(in_water + river.stored_mwh @ self.cascade.batteries.one_way_efficiency[:, 0])


@dataclass
class Ledger:
    """Carries out plans one after the other, and adds up what they earn at the real prices."""

    truth: Truth
    done: int = 0
    profit: float = 0
    river: River = field(init=False)

    def __post_init__(self) -> None:
        self.river = self.truth.situation.river

    @property
    def situation(self) -> Situation:
        return self.truth.situation.after(self.done, self.river)

    def carry_out(self, schedule: Schedule, steps: int) -> None:
        truth, span, by_step = self.truth, slice(self.done, self.done + steps), schedule.grid.by_step
        self.profit += float(truth.price[span] @ by_step(schedule.injected_mw)[:steps]) * STEP_H
        self.profit += float(truth.fcr_price[span] @ by_step(schedule.fcr_sold_mw)[:steps]) * STEP_H
        self.profit += truth.further_revenue(self.done, schedule, steps)
        starts = np.diff(by_step(schedule.units_on)[:, :steps], prepend=self.river.units_on[:, None]).clip(0)
        self.profit -= float((truth.cascade.units.start_cost * starts).sum())
        if schedule.unit_m3s is not None:
            running = np.column_stack([truth.cascade.unit_ages(self.river), by_step(schedule.unit_m3s)[:, :steps]]) > 0
            self.profit -= float(truth.cascade.stations.start_cost @ (running[:, 1:] & ~running[:, :-1]).sum(axis=1))
        if schedule.batteries:
            discharged_mwh = by_step(schedule.batteries.power_mw)[:, :steps].clip(0) * STEP_H
            self.profit -= float((truth.cascade.batteries.wear_per_mwh * discharged_mwh).sum())
        self.river, self.done = schedule.river_at(truth.cascade, self.river, steps), self.done + steps

    @property
    def storage_adjusted_profit(self) -> float:
        truth = self.truth
        stored_mwh = truth.stored_mwh(self.river) - truth.stored_mwh(truth.situation.river)
        return float(self.profit + truth.price.mean() * stored_mwh)
