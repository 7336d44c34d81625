"""An invented case: three plants on a river, with wind, solar and FCR, in invented weather and markets."""

from datetime import date, timedelta
from itertools import accumulate
from typing import Any

import numpy as np

from forebay.arrays import Floats
from forebay.case import Case, Forecast, Outage
from forebay.market.calendar import DAY, Calendar
from forebay.market.calendar import days as days_between
from forebay.portfolio import Portfolio
from forebay.series import Series
from forebay.steps import STEP_S, STEPS_PER_DAY, STEPS_PER_HOUR, time_of

_PAST_DAYS, _LATER_DAYS = 42, 3
_ISSUE_HOURS, _FORECAST_HOURS = (6, 18), 72
_WIND_MW, _SOLAR_MW = 45, 20
_INFLOWS_M3S = {"upper-gorge": 190, "mill-bend": 20, "lower-lock": 30}


def synthetic_case(seed: int, first_day: date, days: int) -> Case:
    """Returns an invented case, with six weeks of history to learn from. More `days` change none of the
    earlier ones.
    """
    last_day = first_day + (days - 1) * DAY
    spec = _portfolio(first_day, last_day)
    calendar = Calendar(spec)
    all_days = days_between(first_day - _PAST_DAYS * DAY, last_day + _LATER_DAYS * DAY)
    weather = _Weather(seed, calendar, calendar.steps(all_days[0], all_days[-1]))
    flows = {f"inflow.{name}": mean_m3s * weather.river for name, mean_m3s in _INFLOWS_M3S.items()}
    flows |= {"output.ridge-wind": _WIND_MW * weather.wind, "output.valley-solar": _SOLAR_MW * weather.sun}
    series = {name: weather.series(values) for name, values in flows.items()}
    series["price"] = weather.series(weather.price()[::STEPS_PER_HOUR], STEPS_PER_HOUR)
    series["fcr_price"] = weather.series(weather.fcr_price([b for d in all_days for b in calendar.products("fcr", d)]))

    issued = [calendar.steps(d).start + h * STEPS_PER_HOUR for d in all_days[_PAST_DAYS - 2 :] for h in _ISSUE_HOURS]
    errors = {"inflow.upper-gorge": (0.08, np.inf), "output.ridge-wind": (0.3, _WIND_MW)}
    errors["output.valley-solar"] = (0.2, _SOLAR_MW)
    forecasts = {name: weather.forecasts(flows[name], issued, *error) for name, error in errors.items()}
    trip = time_of(calendar.steps(first_day + 3 * DAY).start) + timedelta(hours=14, minutes=30)
    return Case(spec, series, forecasts, [Outage("mill-bend", trip, trip + timedelta(hours=7), 0.5)])


def _portfolio(first_day: date, last_day: date) -> Portfolio:
    def plant(name: str, bottom_m: float, depth_m: float, **sizes: Any) -> dict[str, Any]:
        levels = {"level_min_m": bottom_m, "level_max_m": bottom_m + depth_m, "level_start_m": bottom_m + depth_m / 2}
        limits = {"flow_min_m3s": 30, "spill_min_m3s": 10, "ramp_m3s_per_hour": 240, "fcr_max_mw": 3}
        return {"name": name, **levels, **limits, **sizes}

    upper = {"downstream": "mill-bend", "delay_minutes": 40, "surface_m2": 2.0e6, "flow_max_m3s": 380}
    middle = {"downstream": "lower-lock", "delay_minutes": 75, "surface_m2": 1.4e6, "flow_max_m3s": 400}
    return Portfolio.model_validate(
        {
            "name": "synthetic-valley",
            "timezone": "Europe/Paris",
            "synthetic": True,
            "period": {"from": first_day, "to": last_day},
            "plants": [
                plant("upper-gorge", 236, 2, power_max_mw=64, **upper),
                plant("mill-bend", 217, 1.5, power_max_mw=42, **middle),
                plant("lower-lock", 204.5, 1.5, power_max_mw=38, surface_m2=1.6e6, flow_max_m3s=440),
            ],
            "renewables": [
                {"name": "ridge-wind", "capacity_mw": _WIND_MW},
                {"name": "valley-solar", "capacity_mw": _SOLAR_MW},
            ],
        }
    )


class _Weather:
    """A value for each step. Each quantity draws from a random stream of its own."""

    def __init__(self, seed: int, calendar: Calendar, steps: range) -> None:
        self._streams, self._steps = np.random.default_rng(seed), steps
        local = [time_of(step).astimezone(calendar.zone) for step in steps]
        self._hour = np.array([time.hour + time.minute / 60 for time in local])
        self._weekend = np.array([time.weekday() >= 5 for time in local])
        self._summer = np.cos(2 * np.pi * (np.array(steps) / STEPS_PER_DAY - 172) / 365.25)

        self.river = (1 + 0.15 * self._summer) * np.exp(0.16 * self._wander(hours=200))
        self.wind = 1 / (1 + np.exp(0.9 + 0.3 * self._summer - 1.3 * self._wander(hours=24)))
        from_noon_h = (np.array(steps) % STEPS_PER_DAY + 0.5) / STEPS_PER_HOUR - 11.7
        height = np.cos(np.pi / 2 * (from_noon_h / (6 + 1.8 * self._summer)).clip(-1, 1))
        self.sun = height**1.5 * (0.68 + 0.22 * self._summer) / (1 + np.exp(-1.3 - 1.2 * self._wander(hours=14)))

    def price(self) -> Floats:
        """Morning and evening peaks; lower in wind, and below zero on a sunny weekend."""
        peaks = 26 * np.exp(-(((self._hour - 8) / 1.9) ** 2)) + 48 * np.exp(-(((self._hour - 19.5) / 2.2) ** 2))
        level = 84 - 12 * self._summer - 16 * self._weekend + 7 * self._wander(hours=60) + 4 * self._wander(hours=3)
        weather = 24 * self.wind + (48 + 40 * self._weekend) * self.sun
        return np.asarray(np.round(level + peaks * (1 - 0.35 * self._weekend) - weather, 2))

    def fcr_price(self, blocks: list[range]) -> Floats:
        by_step = np.round(16 * np.exp(0.3 * self._wander(hours=20) + 0.4 * self.sun), 2)
        return np.repeat(by_step[[block.start - self._steps.start for block in blocks]], list(map(len, blocks)))

    def series(self, values: Floats, steps_each: int = 1, first: int = 0) -> Series:
        return Series.regular((self._steps.start + first) * STEP_S, steps_each * STEP_S, values.round(3))

    def forecasts(self, truth: Floats, issued: list[int], error: float, ceiling: float) -> list[Forecast]:
        """The truth, with a relative error that grows with the lead and reaches `error` after a day."""
        stream, count, forecasts = self._streams.spawn(1)[0], _FORECAST_HOURS * STEPS_PER_HOUR, []
        spread = error * np.sqrt(np.arange(1, count + 1) / STEPS_PER_DAY)
        for step in issued:
            first = step - self._steps.start
            if first + count <= len(truth):
                factor = np.exp(spread * correlated(stream, count, hours=18) - spread**2 / 2)
                values = (truth[first : first + count] * factor).clip(0, ceiling)
                forecasts.append(Forecast(time_of(step), self.series(values, first=first)))
        return forecasts

    def _wander(self, hours: float) -> Floats:
        return correlated(self._streams.spawn(1)[0], len(self._steps), hours)


def correlated(stream: np.random.Generator, count: int, hours: float) -> Floats:
    """Noise with a standard deviation of 1 that forgets itself over this time."""
    kept = float(np.exp(-1 / (hours * STEPS_PER_HOUR)))
    fresh = (1 - kept**2) ** 0.5
    return np.array(list(accumulate(stream.normal(size=count).tolist(), lambda last, new: kept * last + fresh * new)))
