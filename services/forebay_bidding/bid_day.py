"""The day to bid for, within the horizon that its bid is planned over, and the draft of that bid."""

from dataclasses import dataclass, field

import numpy as np

from forebay.arrays import Floats
from forebay.events import Basis, BidOutlook, Curve, PlantPlan, WeekPlan
from forebay.events.operation import BatteryPlan
from forebay.market.curves import Points
from forebay.model.grid import NEXT_DAY, Grid, cut
from forebay.portfolio import MarketRules
from forebay.steps import time_of

_BEFORE_PERIOD_STEPS = 8


@dataclass(frozen=True)
class DayPlan:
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
    """What its alarm says after "The bid for the day"."""
    plan: DayPlan | None = None
    """Live, behind a bid that has no `basis`. It is only kept: nothing later follows it."""


@dataclass(frozen=True)
class BidDay:
    outlook: BidOutlook
    products: list[range]
    steps: range
    """The whole situation's."""
    results_by: int | None = None
    """The round by which results count as known, if it is later than the outlook's."""
    rules: MarketRules = field(default_factory=MarketRules)
    """Those that the auction is cleared by. An amendment since the day's eve has not changed them."""

    @property
    def now(self) -> int:
        return self.results_by or self.outlook.step

    @property
    def lead(self) -> int:
        return self.products[0].start - self.steps.start

    @property
    def length(self) -> int:
        return self.products[-1].stop - self.products[0].start

    def per_product(self, by_step: Floats, how: np.ufunc | None = None) -> Floats:
        """The mean, or another reduction, along the last axis."""
        starts = [product.start - self.products[0].start for product in self.products]
        values = by_step[..., self.lead : self.lead + self.length]
        reduced = (how or np.add).reduceat(values, starts, axis=-1)
        return np.asarray(reduced if how else reduced / [len(product) for product in self.products])

    def curves(self, points: list[Points]) -> list[Curve]:
        return [
            Curve(start=time_of(product.start), end=time_of(product.stop), points=curve)
            for product, curve in zip(self.products, points, strict=True)
        ]

    def grid(self, period_steps: int) -> tuple[Grid, tuple[int, ...]]:
        """The periods, and the number of the product that each belongs to."""
        before = cut(self.lead, _BEFORE_PERIOD_STEPS)
        within = [cut(len(product), period_steps) for product in self.products]
        numbers = [number for number, lengths in enumerate(within) for _ in lengths]
        lengths = (*before, *(length for lengths in within for length in lengths), *NEXT_DAY)
        return Grid(lengths), (*[-1] * len(before), *numbers, *[-1] * len(NEXT_DAY))
