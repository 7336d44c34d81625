"""Small invented cases for live runs."""

from dataclasses import replace
from datetime import date

from forebay.portfolio import Portfolio
from forebay_replay.synthetic import synthetic_case
from forebay_replay.synthetic_markets import reserve_series
from tests.support import plant, portfolio

FIRST_DAY = date(2025, 3, 25)


def valley(days=4, **changes):
    """Two plants of 10 MW, the upper one with FCR, and a wind farm."""
    invented = synthetic_case(3, FIRST_DAY, days + 2)
    price, river, wind = (invented.series[name] for name in ("price", "inflow.upper-gorge", "output.ridge-wind"))
    spec = {
        "name": "valley",
        "period": {"from": FIRST_DAY, "to": date(2025, 3, 24 + days)},
        "renewables": [{"name": "ridge", "capacity_mw": 4}],
        "strategy": {"horizon_hours": 12, "scenarios": 1},
    }
    plants = changes.pop("plants", None) or [plant("upper", downstream="lower", fcr_max_mw=2), plant("lower")]
    series = {
        "price": price,
        "fcr_price": invented.series["fcr_price"],
        "short_price": replace(price, values=price.values + 30),
        "long_price": replace(price, values=price.values - 30),
        "inflow.upper": replace(river, values=river.values / 4),
        "output.ridge": replace(wind, values=4 * wind.values / wind.values.max()),
    }
    return replace(invented, portfolio=portfolio(*plants, **spec | changes), series=series, forecasts={}, outages=[])


def every_market(days=4):
    """With a battery as well, and an invented price for every product that there is."""
    reserves = {"fcr_max_mw": 2, "afrr_max_mw": 2, "mfrr_max_mw": 2}
    terms = {"gate": "09:00", "results": "09:30", "block_minutes": 240}
    case = valley(
        days,
        plants=[plant("upper", downstream="lower", **reserves), plant("lower")],
        batteries=[{"name": "store", "power_mw": 2, "energy_mwh": 4, "start_mwh": 2, "efficiency": 0.81}],
        strategy={"horizon_hours": 4, "scenarios": 1},
        market={"intraday": {"max_mw": 3}, "reserves": {"afrr": terms, "mfrr": terms}},
    )
    price = case.series["price"]
    made_up = {"_share": 0.1 + 0 * price.values, "_energy_price": price.values, "_price": price.values / 4}
    series = {name: replace(price, values=price.values + 2) for name in ("ida1_price", "ida2_price", "ida3_price")}
    for name in set(case.portfolio.series_names()) - {*case.series, *series}:
        for values in [values for ending, values in made_up.items() if name.endswith(ending)][:1]:
            series[name] = replace(price, values=values)
    return replace(case, series=case.series | series)


def synthetic_with_reserves(seed, first_day, days):
    """The synthetic valley, with aFRR and mFRR at its upper plant, so that calls reach the ponds below as well."""
    case, terms = synthetic_case(seed, first_day, days), {"block_minutes": 240}
    spec = case.portfolio.model_dump() | {
        "market": {"preset": "continental", "reserves": {"afrr": terms, "mfrr": terms}}
    }
    spec["plants"][0] |= {"afrr_max_mw": 5, "mfrr_max_mw": 5}
    series = case.series | reserve_series(seed, case.series["price"])
    return replace(case, portfolio=Portfolio.model_validate(spec), series=series)
