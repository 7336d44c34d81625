"""Local market days, their products and their gates, as steps."""

from datetime import date, datetime, time, timedelta
from functools import lru_cache
from itertools import pairwise
from typing import Literal, get_args
from zoneinfo import ZoneInfo

from forebay.portfolio import Portfolio
from forebay.steps import STEP_S, step_of, time_of

Market = Literal["fcr", "energy"]
MARKETS: tuple[Market, ...] = get_args(Market)
PRICE_SERIES: dict[Market, str] = {"fcr": "fcr_price", "energy": "price"}
DAY = timedelta(days=1)

_GATES: dict[Market, time] = {"fcr": time(8), "energy": time(12)}
_RESULTS: dict[Market, time] = {"fcr": time(8, 30), "energy": time(13)}
_FCR_BLOCK_HOURS = 4


@lru_cache(maxsize=4096)
def _step_at(zone: ZoneInfo, day: date, clock: time) -> int:
    return step_of(datetime.combine(day, clock, zone))


class Calendar:
    """`day` is always the local day of delivery."""

    def __init__(self, portfolio: Portfolio) -> None:
        self.zone = ZoneInfo(portfolio.timezone)
        self._product_steps = portfolio.market.day_ahead_minutes * 60 // STEP_S

    def day_of(self, step: int) -> date:
        return time_of(step).astimezone(self.zone).date()

    def steps(self, day: date, last_day: date | None = None) -> range:
        """The steps of a day (92, 96 or 100), or of all days up to `last_day`."""
        return range(_step_at(self.zone, day, time(0)), _step_at(self.zone, (last_day or day) + DAY, time(0)))

    def gate(self, market: Market, day: date) -> int:
        """The step at whose start bids are due."""
        return _step_at(self.zone, day - DAY, _GATES[market])

    def results(self, market: Market, day: date) -> int:
        """The step at whose start the auction's prices are known."""
        return _step_at(self.zone, day - DAY, _RESULTS[market])

    def products(self, market: Market, day: date) -> list[range]:
        """The steps of each product that the auction trades."""
        steps = self.steps(day)
        if market == "fcr":
            starts = [_step_at(self.zone, day, time(hour)) for hour in range(0, 24, _FCR_BLOCK_HOURS)]
        else:
            starts = list(steps[:: self._product_steps])
        return [range(start, stop) for start, stop in pairwise([*starts, steps.stop])]


def days(first_day: date, last_day: date) -> list[date]:
    return [first_day + DAY * n for n in range((last_day - first_day).days + 1)]
