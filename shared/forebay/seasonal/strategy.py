"""The seasonal strategy: each day it estimates the rest of the year, solves that backwards, and takes one step."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import UTC, tzinfo

import numpy as np
from pydantic import Field

from forebay.arrays import Floats, Ints
from forebay.errors import InputError
from forebay.portfolio.base import Strict
from forebay.seasonal import years
from forebay.seasonal.plants import SeasonalPlant, SeasonalProblem, problem
from forebay.series import Series

_FADED = 0.01
"""A gap to the seasonal mean under this share of the design flow, or of the mean price, counts as gone."""


class ForecastReach(Strict):
    forecast_days: int = Field(10, ge=0, le=365, description="Days of perfect forecast, today included")
    half_life_days: float = Field(10, gt=0, le=365, description="After them, the gap to the mean halves this often")


@dataclass(frozen=True, eq=False)
class OperatedYear:
    """A year as it was run, a value for each day."""

    mode: Ints
    """Mode 0 is off. Higher ones are the dam's settings from the lowest flow up, or the number of running units."""
    turbine_m3s: Floats
    fill: Floats
    """The dam's fill at each day's end, or 0 without a dam."""
    profit: float
    """The profit after switching costs, and after paying for the water that is missing at the end."""

    @property
    def switches(self) -> int:
        return int(np.count_nonzero(np.diff(self.mode, prepend=0, append=0)))


@dataclass(frozen=True, eq=False)
class YearResult:
    year: int
    inflow_m3s: Floats
    strategy: OperatedYear
    hindsight: OperatedYear

    @property
    def share_of_optimum(self) -> float:
        """The strategy's profit over hindsight's. A loss gives 0; where nothing could be earned, losing nothing gives
        1.
        """
        if self.hindsight.profit <= 0:
            return float(self.strategy.profit >= 0)
        return max(self.strategy.profit / self.hindsight.profit, 0)


def backtest(
    flow: Series,
    train: range,
    test: range,
    plant: SeasonalPlant | None = None,
    foresight: ForecastReach | None = None,
    price: Series | None = None,
    zone: tzinfo = UTC,
) -> Iterator[YearResult]:
    """Run each test year from a full dam. Profits are in the price's currency, or without one at 1 per kWh."""
    if both := sorted(set(train) & set(test)):
        raise InputError(f"{both[0]} is both a training and a test year, so the strategy would know its future")
    mean_m3s = years.trained_mean(years.daily_flow(flow, train, zone), "flow")
    flows_m3s = _complete(years.daily_flow(flow, test, zone), test, "flow")
    mean_price, prices = np.full(years.DAYS, 1000.0), np.full(flows_m3s.shape, 1000.0)
    if price is not None:
        mean_price = years.trained_mean(years.daily(price, train, zone), "price")
        prices = _complete(years.daily(price, test, zone), test, "price")
        if mean_price.mean() <= 0:
            raise InputError("the training years' mean price must be positive, as costs are scaled by it")
    strategy = SeasonalStrategy(plant or SeasonalPlant(), foresight or ForecastReach(), mean_m3s, mean_price)
    return (
        YearResult(year, flow_m3s, strategy.run(flow_m3s, per_mwh), strategy.hindsight(flow_m3s, per_mwh))
        for year, flow_m3s, per_mwh in zip(test, flows_m3s, prices, strict=True)
    )


def _complete(by_year: Floats, test: range, what: str) -> Floats:
    for year, missing in zip(test, np.isnan(by_year), strict=True):
        if missing.any():
            first = years.dates(year)[missing.argmax()]
            raise InputError(f"the test year {year} lacks a {what} on {missing.sum()} days, the first being {first}")
    return by_year


class SeasonalStrategy:
    """Runs a plant through a year, given the seasonal means of flow and price. Their length is that of the year."""

    def __init__(self, plant: SeasonalPlant, foresight: ForecastReach, mean_m3s: Floats, mean_price: Floats) -> None:
        self._plant, self._foresight, self._problem = plant, foresight, problem(plant)
        self._typical_price = float(mean_price.mean())
        self._mean_m3s, self._mean_price = mean_m3s, mean_price / self._typical_price
        self._mean_inflow = self._counted(mean_m3s)
        self._on_the_mean = _values(self._problem, self._mean_inflow, self._mean_price)

    def run(self, flow_m3s: Floats, price_per_mwh: Floats) -> OperatedYear:
        inflow, price = self._counted(flow_m3s), price_per_mwh / self._typical_price

        def worth_today(day: int) -> Floats:
            known = min(day + self._foresight.forecast_days, len(inflow))
            inflows, prices = self._estimate(flow_m3s[:known], price[:known])
            # Where the estimate has come back to the mean, its values are those worked out in training.
            differs = (inflows != self._mean_inflow) | (prices != self._mean_price)
            back = int(np.flatnonzero(differs).max(initial=day)) + 1
            values = self._on_the_mean[back]
            for later in range(back - 1, day, -1):
                values = self._problem.before_switching(_worth(self._problem, values, inflows[later], prices[later]))
            return _worth(self._problem, values, inflows[day], prices[day])

        return self._operate(inflow, price, worth_today)

    def hindsight(self, flow_m3s: Floats, price_per_mwh: Floats) -> OperatedYear:
        inflow, price = self._counted(flow_m3s), price_per_mwh / self._typical_price
        values = _values(self._problem, inflow, price)
        return self._operate(inflow, price, lambda day: _worth(self._problem, values[day + 1], inflow[day], price[day]))

    def _estimate(self, known_m3s: Floats, known_price: Floats) -> tuple[Ints, Floats]:
        """The whole year: what is known, then the mean plus a fading gap."""
        known = len(known_m3s)
        if not known:
            return self._mean_inflow, self._mean_price
        fading = 0.5 ** (np.arange(1, len(self._mean_m3s) - known + 1) / self._foresight.half_life_days)
        gap_m3s = (known_m3s[-1] - self._mean_m3s[known - 1]) * fading
        gap_m3s[np.abs(gap_m3s) < _FADED * self._plant.flow_design_m3s] = 0
        price_gap = (known_price[-1] - self._mean_price[known - 1]) * fading
        price_gap[np.abs(price_gap) < _FADED] = 0
        return (
            np.append(self._counted(known_m3s), (self._mean_inflow[known:] + self._counted(gap_m3s)).clip(0)),
            np.append(known_price, self._mean_price[known:] + price_gap),
        )

    def _counted(self, flow_m3s: Floats) -> Ints:
        """Returns the flows in whole units of `unit_m3s`. What one day's rounding leaves over goes to the next."""
        return np.diff(np.rint(np.cumsum(flow_m3s) / self._plant.unit_m3s), prepend=0).astype(np.int64)

    def _operate(self, inflow: Ints, price: Floats, worth_today: Callable[[int], Floats]) -> OperatedYear:
        plant, mode, level, profit_kwh = self._problem, 0, self._problem.full, 0.0
        days = []
        for day in range(len(inflow)):
            before, mode = mode, int((worth_today(day)[:, level] - plant.switching[mode]).argmax())
            payoff, following = plant.day(int(inflow[day]), price[day])
            profit_kwh += payoff[mode, level] - plant.switching[before, mode]
            turbine_m3s = plant.turbine_m3s(mode, level, int(inflow[day]))
            level = int(following[mode, level]) % (plant.full + 1)
            days.append((mode, turbine_m3s, level / max(plant.full, 1)))
        modes, flows_m3s, fills = (np.array(column) for column in zip(*days, strict=True))
        profit = float(profit_kwh + plant.at_end[mode, level]) * self._typical_price / 1000
        return OperatedYear(modes, flows_m3s, fills, profit)


def _worth(plant: SeasonalProblem, tomorrow: Floats, inflow: int, price: float) -> Floats:
    """Returns the value of running today in each mode, and as well as possible from then on."""
    payoff, following = plant.day(int(inflow), price)
    return payoff + tomorrow.take(following)


def _values(plant: SeasonalProblem, inflow: Ints, price: Floats) -> list[Floats]:
    """Returns the value of each state at the start of each day, and after the last day."""
    values = [plant.at_end]
    for day in reversed(range(len(inflow))):
        values.append(plant.before_switching(_worth(plant, values[-1], inflow[day], price[day])))
    return values[::-1]
