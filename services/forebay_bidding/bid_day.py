"""The day to bid for, within the horizon that its bid is planned over, and the draft of that bid."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from forebay.arrays import Floats
from forebay.events import Basis, BidOutlook, Curve, PlantPlan, WeekPlan
from forebay.events.operation import BatteryPlan
from forebay.market.curves import Points
from forebay.market.products import PRODUCTS
from forebay.model.grid import NEXT_DAY, Grid, cut
from forebay.planning.knowledge import window
from forebay.portfolio import MarketRules
from forebay.problem.situation import Situation
from forebay.steps import STEPS_PER_HOUR, time_of

_BEFORE_PERIOD_STEPS = 8


@dataclass(frozen=True)
class PlanBehindBid:
    """What a bid's plan has each plant and battery do on the day of delivery."""

    period_steps: list[int]
    plants: dict[str, PlantPlan]
    batteries: dict[str, BatteryPlan]


@dataclass(frozen=True)
class Draft:
    curves: list[Curve]
    expected_price: list[float]
    basis: Basis | None = None
    week: WeekPlan | None = None
    trouble: str | None = None
    """The end of an alarm's sentence that begins "The bid for the day", if something went wrong."""
    plan: PlanBehindBid | None = None
    """In live operation, the plan behind a bid that has no `basis`. It is kept for people to read, and never
    followed.
    """


@dataclass(frozen=True)
class BidDay:
    outlook: BidOutlook
    products: list[range]
    steps: range
    """All steps that the bid is planned over: those before the day, the day itself, and those after it."""
    results_by: int | None = None
    """The round by which results count as known, if it is later than the outlook's."""
    rules: MarketRules = field(default_factory=MarketRules)
    """The rules that the auction is cleared by. An amendment made since the day's eve does not change them."""

    @property
    def now(self) -> int:
        return self.results_by or self.outlook.step

    @property
    def lead(self) -> int:
        """The number of steps from the plan's start to the start of delivery."""
        return self.products[0].start - self.steps.start

    @property
    def length(self) -> int:
        return self.products[-1].stop - self.products[0].start

    def depth_mw(self, market: str) -> Floats:
        """Returns the largest award of a market to plan for in each step. It is infinite where the depth is unknown."""
        depth_mw = [math.inf if mw is None else mw for mw in self.outlook.depth_mw.get(market) or [None]]
        from_start = depth_mw[self.steps.start - self.outlook.step :] or depth_mw[-1:]
        return window(from_start, 0, len(self.steps))

    def per_product(self, by_step: Floats, how: np.ufunc | None = None) -> Floats:
        """Reduces values by step to one for each product, along the last axis. Without `how`, it takes the mean."""
        starts = [product.start - self.products[0].start for product in self.products]
        values = by_step[..., self.lead : self.lead + self.length]
        reduced = (how or np.add).reduceat(values, starts, axis=-1)
        return np.asarray(reduced if how else reduced / [len(product) for product in self.products])

    def flat_within_blocks(self, situation: Situation) -> Situation:
        """Returns the situation with each outage and limit widened to the whole blocks, or hours, that it touches.

        A block is sold at one volume, which must be deliverable in its worst quarter-hour.
        """
        spans = Grid(tuple(length for product in self.products for length in cut(len(product), STEPS_PER_HOUR)))
        in_day = slice(self.lead, self.lead + self.length)

        def widened(by_step: Floats, worst: Callable[[Floats], Floats]) -> Floats:
            flat = by_step.copy()
            flat[..., in_day] = spans.by_step(worst(by_step[..., in_day]))
            return flat

        limits, battery_share = situation.limits, situation.battery_share
        if limits:
            flow_max_m3s = widened(limits.approach.flow_max_m3s, spans.lowest)
            flow_min_m3s = np.minimum(widened(limits.approach.flow_min_m3s, spans.highest), flow_max_m3s)
            approach = replace(limits.approach, flow_min_m3s=flow_min_m3s, flow_max_m3s=flow_max_m3s)
            limits = replace(limits, approach=approach)
        return replace(
            situation,
            available_share=widened(situation.available_share, spans.lowest),
            unit_share=None if situation.unit_share is None else widened(situation.unit_share, spans.lowest),
            battery_share=None if battery_share is None else widened(battery_share, spans.lowest),
            limits=limits,
            connections=situation.connections
            and tuple(
                replace(c, export_mw=widened(c.export_mw, spans.lowest), import_mw=widened(c.import_mw, spans.lowest))
                for c in situation.connections
            ),
        )

    def curves(self, points: list[Points]) -> list[Curve]:
        return [
            Curve(start=time_of(product.start), end=time_of(product.stop), points=curve)
            for product, curve in zip(self.products, points, strict=True)
        ]

    def grid(self, period_steps: int) -> tuple[Grid, tuple[int, ...]]:
        """The periods, and the number of the product that each belongs to."""
        is_energy = PRODUCTS[self.outlook.market].sells == "energy"
        # Energy is sold from the water that today's sales leave, so no pair of hours may blur those.
        before = cut(self.lead, STEPS_PER_HOUR if is_energy else _BEFORE_PERIOD_STEPS)
        within = [cut(len(product), period_steps) for product in self.products]
        numbers = [number for number, lengths in enumerate(within) for _ in lengths]
        lengths = (*before, *(length for lengths in within for length in lengths), *NEXT_DAY)
        return Grid(lengths), (*[-1] * len(before), *numbers, *[-1] * len(NEXT_DAY))


def offered_periods(numbers: tuple[int, ...]) -> range:
    """Returns the periods of a bid's grid that lie in the day of delivery, given the product number of each."""
    return range(numbers.index(0), numbers.index(0) + sum(number >= 0 for number in numbers))
