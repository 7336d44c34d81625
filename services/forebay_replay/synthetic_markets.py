"""Invented intraday auctions and restoration reserves around a case's day-ahead prices, and the demo that has them."""

from dataclasses import replace
from datetime import date

import numpy as np

from forebay.arrays import Floats
from forebay.case import Case
from forebay.market.calendar import Calendar, days
from forebay.market.products import intraday, restoration
from forebay.portfolio import Portfolio
from forebay.series import Series
from forebay.steps import STEP_S, STEPS_PER_HOUR
from forebay_replay.synthetic import correlated, synthetic_case

_CANCELLED_SHARE = 0.04
_INTRADAY_SURPRISE = 5.0
"""Each invented auction typically lands this far, per MWh, from the one before it."""
_DEMO_BATTERY = {"name": "yard-battery", "power_mw": 10, "energy_mwh": 20, "start_mwh": 10}
_DEMO_BATTERY |= {"efficiency": 0.88, "wear_per_mwh": 5}


def demo_case(seed: int, first_day: date, days: int) -> Case:
    """The synthetic valley, with the intraday auctions and a battery. More `days` change none of the earlier ones."""
    case = synthetic_case(seed, first_day, days)
    additions = {"market": {"intraday": {"max_mw": 30}}, "batteries": [_DEMO_BATTERY]}
    spec = Portfolio.model_validate(case.portfolio.model_dump() | additions)
    return replace(case, portfolio=spec, series=case.series | intraday_series(seed, spec, case.series["price"]))


def intraday_series(seed: int, portfolio: Portfolio, day_ahead: Series) -> dict[str, Series]:
    """Each auction lands near the one before it, and now and then one is cancelled."""
    calendar, steps, series = Calendar(portfolio), _steps_of(day_ahead), {}
    price = day_ahead.on_steps(steps)
    for number, product in enumerate(intraday.AUCTIONS):
        noise, luck = np.random.default_rng([seed, 1, number]).spawn(2)
        price = price + _INTRADAY_SURPRISE * correlated(noise, len(steps), hours=2)
        own = calendar.of(product.name)
        held = [day for day in days(own.day_of(steps[0]), own.day_of(steps[-1])) if luck.random() >= _CANCELLED_SHARE]
        priced = np.array([step for day in held for step in calendar.delivery(product.name, day) if step in steps])
        series[product.price_series] = Series(
            priced * STEP_S, (priced + 1) * STEP_S, price[priced - steps.start].round(2)
        )
    return series


def reserve_series(seed: int, day_ahead: Series) -> dict[str, Series]:
    """aFRR is called a little most of the time; mFRR seldom, and then in full. Both follow one system imbalance."""
    steps, series = _steps_of(day_ahead), {}
    price, shortage = day_ahead.on_steps(steps), correlated(np.random.default_rng([seed, 2]), len(steps), hours=0.7)

    def by_step(values: Floats, steps_each: int = 1) -> Series:
        return Series.regular(steps.start * STEP_S, steps_each * STEP_S, values[::steps_each].round(3))

    for number, product in enumerate(restoration.RESERVES):
        need, is_automatic = (product.call_sign * shortage).clip(0), product.family == "afrr"
        mood = np.exp(0.4 * correlated(np.random.default_rng([seed, 3, number]), len(steps), hours=8))
        series[product.price_series] = by_step((14 if is_automatic else 5) * mood, STEPS_PER_HOUR)
        series[product.call_price_series] = by_step(price + product.call_sign * (4 + 22 * need))
        share = np.where(is_automatic, (0.3 * need).clip(max=1), need > 1.6).astype(np.float64)
        series[product.call_share_series] = by_step(share)
    return series


def _steps_of(series: Series) -> range:
    return range(int(series.start_s[0]) // STEP_S, int(series.end_s[-1]) // STEP_S)
