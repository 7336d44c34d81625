"""A small case with every market, in any zone and on any day."""

from dataclasses import replace
from datetime import timedelta

import numpy as np

from forebay.market.calendar import Calendar
from forebay.market.products import PRODUCTS
from forebay.market.trades import Trade
from forebay.series import Series
from forebay.steps import time_of
from forebay_replay.synthetic_markets import intraday_series, reserve_series
from tests.replay.cases import DAY, case_of
from tests.support import plant

BATTERY = {"name": "battery", "power_mw": 2, "energy_mwh": 4, "start_mwh": 2, "efficiency": 0.9, "wear_per_mwh": 4}
IMBALANCE = {"short_price": 25, "long_price": -20}
NORDIC_RESERVE = {"gate": "07:30", "results": "09:15", "block_minutes": 60}


def all_markets(timezone="Europe/Paris", day=DAY, days=1):
    """aFRR and mFRR share a gate, and their results come after FCR's. One trade is made elsewhere, at 16:05."""
    rules = {"intraday": {"max_mw": 3}, "reserves": {"afrr": NORDIC_RESERVE, "mfrr": NORDIC_RESERVE}}
    series = {"inflow.upper": lambda hours: 50 + 9 * np.sin(hours / 5), "fcr_price": 9}
    case = case_of(
        plant(fcr_max_mw=1, afrr_max_mw=1, mfrr_max_mw=2),
        series=series,
        day=day,
        days=days,
        timezone=timezone,
        market=rules,
        batteries=[BATTERY | {"afrr_max_mw": 1}],
    )
    price, spec = case.series["price"], case.portfolio
    more = intraday_series(5, spec, price) | reserve_series(5, price)
    more |= {name: Series(price.start_s, price.end_s, price.values + gap) for name, gap in IMBALANCE.items()}
    six_pm = time_of(Calendar(spec).steps(day).stop) - timedelta(hours=6)
    times = {"start": six_pm, "end": six_pm + timedelta(hours=1), "traded_at": six_pm - timedelta(minutes=115)}
    strategy = spec.strategy.model_copy(update={"horizon_hours": 6, "scenarios": 1})
    return replace(
        case,
        portfolio=spec.model_copy(update={"strategy": strategy}),
        series=case.series | more,
        trades=[Trade(name="evening", mw=-1, price=44, **times)],
    )


def with_depth(case):
    """Adds each auction's volume, which runs from 0 to 6 MW and back every ten hours."""
    price, names = case.series["price"], [product.volume_series for product in PRODUCTS.values() if product.reserve]
    names = [name for name in names if not name.startswith("fcr_d")] + [f"ida{n}_volume" for n in (1, 2, 3)]
    traded = Series(price.start_s, price.end_s, 1.2 * np.abs(price.start_s // 3600 % 10 - 5))
    return replace(case, series=case.series | dict.fromkeys(names, traded))
