"""Water values for a case's reservoir: the slope of the seasonal value function, for bidding and control."""

from datetime import date, datetime, time
from zoneinfo import ZoneInfo

import numpy as np

from forebay import hydraulics
from forebay.arrays import Floats
from forebay.errors import InputError
from forebay.portfolio import Plant, Portfolio, WaterValues
from forebay.seasonal import years
from forebay.series import Series

_LEVELS = 201
_RELEASES = 25
_WARM_UP_YEARS = 3
_TABLE_DAYS = range(1, years.DAYS + 1, 7)
_TABLE_FILLS = np.linspace(0, 1, 21).round(2)


def water_values(portfolio: Portfolio, plant_name: str, flow: Series, price: Series, train: range) -> WaterValues:
    """`flow` is all that reaches the pond. Nothing from the portfolio's period, or after it, is used.

    Backward induction runs through the training years' flows as they came, on the seasonal mean of the prices. The
    result is the mean of the years' slopes, so a dry or wet spell weighs as long as it really lasted.
    """
    if plant_name not in (names := [plant.name for plant in portfolio.plants]):
        raise InputError(f"the case has no plant {plant_name!r}; its plants are: {', '.join(names) or 'none'}")
    zone, plant = ZoneInfo(portfolio.timezone), portfolio.plant(plant_name)
    first_unseen = portfolio.period.first_day if portfolio.period else date(train.stop, 1, 1)
    if date(train.stop, 1, 1) > first_unseen:
        raise InputError(f"the training years must end before the case's period starts on {first_unseen}")
    flows_m3s = years.daily_flow(flow, train, zone)
    flows_m3s = np.where(np.isnan(flows_m3s), years.trained_mean(flows_m3s, "flow"), flows_m3s)
    best_first, mwh_per_m3 = _best_hours_first(price, first_unseen, zone), hydraulics.mwh_per_m3(portfolio, plant)
    reservoir = _Reservoir(portfolio, plant, best_first)

    # Some years after the last, water is worth the price of the worst hour that the mean flow lasts for.
    load = np.clip((flows_m3s.mean() - plant.spill_min_m3s) / plant.flow_max_m3s, 0, 1)
    value, slopes = reservoir.volume_m3 * mwh_per_m3 * np.quantile(best_first, 1 - load), []
    for year in [*range(len(train)), *(n % len(train) for n in range(_WARM_UP_YEARS))][::-1]:
        for day in reversed(range(years.DAYS)):
            value = reservoir.day_earlier(value, day, flows_m3s[year, day])
            if day + 1 in _TABLE_DAYS:
                slopes.append(np.gradient(value, reservoir.volume_m3))
    by_year = np.reshape(slopes[::-1], (-1, len(_TABLE_DAYS), _LEVELS))[: len(train)]
    per_mwh = by_year.mean(axis=0) / mwh_per_m3
    table = np.array([np.interp(_TABLE_FILLS, np.linspace(0, 1, _LEVELS), row) for row in per_mwh])
    # A rising head can make the slope rise in places, which the optimiser cannot use.
    falling = -np.sort(-table.clip(0), axis=1)
    return WaterValues(days=list(_TABLE_DAYS), fills=_TABLE_FILLS.tolist(), per_mwh=falling.round(3).tolist())


def _best_hours_first(price: Series, first_unseen: date, zone: ZoneInfo) -> Floats:
    """For each day of the year, its typical 24 prices in falling order. A season never seen gets the mean day."""
    unseen_s = int(datetime.combine(first_unseen, time(0), zone).timestamp())
    seen = price.end_s <= unseen_s
    price = Series(price.start_s[seen], price.end_s[seen], price.values[seen])
    first_year = datetime.fromtimestamp(int(price.start_s.min(initial=unseen_s)), zone).year
    midnights_s = years.midnights_s(range(first_year, first_unseen.year + 1), zone)
    hourly = years.means(price, midnights_s[..., None] + 3600 * np.arange(24), 3600)
    whole_days = np.asarray(~np.isnan(hourly).any(axis=2))
    if not whole_days.any():
        raise InputError(f"water values need at least one whole day of prices from before {first_unseen}")
    falling = np.where(whole_days[..., None], -np.sort(-hourly.clip(0), axis=2), np.nan)
    typical = years.seasonal_mean(falling)
    return np.where(np.isnan(typical), falling[whole_days].mean(axis=0), typical)


class _Reservoir:
    """A day at a time. The plant, and each one below it, passes the day's water in the day's best hours."""

    def __init__(self, portfolio: Portfolio, plant: Plant, best_first: Floats) -> None:
        self._plant, self._below = plant, portfolio.path_to_sea(plant)[1:]
        self._earned_per_mw = np.pad(best_first.cumsum(axis=1), ((0, 0), (1, 0)))
        self.volume_m3 = np.linspace(0, hydraulics.capacity_m3(plant), _LEVELS)
        lower_m = self._below[0].level_start_m if self._below else np.nan
        head_m = hydraulics.head_m(plant, hydraulics.level_m(plant, self.volume_m3), lower_m, plant.flow_max_m3s)
        intake_m3s = hydraulics.intake_limit_m3s(plant, hydraulics.level_m(plant, self.volume_m3))
        self._top_m3s = np.minimum(hydraulics.turbine_limit_m3s(plant, head_m), intake_m3s).clip(1e-9)
        self._top_mw = hydraulics.turbine_mw(plant, self._top_m3s, head_m)
        self._least_m3s = np.minimum(plant.flow_min_m3s, self._top_m3s)
        self._choices_m3s = np.linspace(self._least_m3s, self._top_m3s, _RELEASES)

    def day_earlier(self, value: Floats, day: int, inflow_m3s: float) -> Floats:
        """The value of each volume at this day's start, from that at its end."""
        water_m3s = self.volume_m3 / years.DAY_S + inflow_m3s
        turbine_m3s = np.minimum(self._choices_m3s, (water_m3s - self._plant.spill_min_m3s).clip(0))
        left_m3 = ((water_m3s - self._plant.spill_min_m3s - turbine_m3s) * years.DAY_S).clip(0, self.volume_m3[-1])
        earned = self._top_mw * self._per_mw(day, turbine_m3s / self._top_m3s, self._least_m3s / self._top_m3s)
        released_m3s = water_m3s - left_m3 / years.DAY_S
        for plant in self._below:
            share = (released_m3s - plant.spill_min_m3s).clip(0) / plant.flow_max_m3s
            top_mw = hydraulics.mw_per_m3s(plant) * plant.flow_max_m3s
            earned += top_mw * self._per_mw(day, share, plant.flow_min_m3s / plant.flow_max_m3s)
        return np.asarray((earned + np.interp(left_m3, self.volume_m3, value)).max(axis=0))

    def _per_mw(self, day: int, share: Floats, least_share: Floats | float) -> Floats:
        """What a MW of capacity earns at this mean load: the minimum flow all day, the rest in the best hours."""
        curve, steady = self._earned_per_mw[day], np.minimum(share, least_share)
        hours = 24 * (share - steady) / np.maximum(1 - steady, 1e-9)
        return np.asarray(steady * curve[-1] + (1 - steady) * np.interp(hours, np.arange(25), curve))
