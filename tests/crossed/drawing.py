"""Draws a portfolio and its live days from a seed, with every feature crossed with the others. All of it is invented.

To add a feature, draw it here, and teach `knowing.py` what it does to an asset's range.
"""

from dataclasses import dataclass, replace
from datetime import date, timedelta

import numpy as np

from forebay.case import Case
from forebay.market.calendar import Calendar
from forebay.portfolio.truth import Reality
from forebay.series import Series
from forebay.steps import time_of
from forebay_replay.synthetic_markets import intraday_series, reserve_series
from tests.replay.cases import case_of

DAYS = (date(2024, 6, 11), date(2024, 1, 16), date(2024, 3, 30), date(2024, 3, 31), date(2024, 10, 27))
ZONES = ("Europe/Paris", "Europe/Paris", "Europe/Helsinki", "Europe/Lisbon")
RESERVE_KEYS = ("fcr_max_mw", "afrr_max_mw", "mfrr_max_mw")


@dataclass(frozen=True)
class News:
    """Something that an operator enters five minutes into step `made`, for the steps from `first` until `stop`."""

    made: int
    asset: str
    key: str
    """An outage's `out`, a dated limit's kind, a rating's key with `rating:` before it, or `retired`."""
    value: float
    first: int
    stop: int


@dataclass(frozen=True)
class Call:
    """An mFRR order that comes 7.5 minutes into step `made`, for a share of what is sold, and at least 1 MW."""

    made: int
    way: str
    share: float
    start_minute: int
    """After the start of that step: 15 is a scheduled order, and any other a direct one. Before 13 it is late."""
    channels: tuple[str, ...]
    """It comes as each of these in turn: a `document`, or a dispatcher's `entry`."""


@dataclass(frozen=True)
class Draw:
    case: Case
    steps: range
    news: list[News]
    approves: bool
    """Whether a trader approves each first draft as it is."""
    calls: tuple[Call, ...] = ()


def draw(seed):
    rng = np.random.default_rng(seed)
    plants, natural_m3s, series = _river(rng)
    batteries = [_battery(rng)] if rng.random() < 0.4 else []
    farms = [{"name": "wind", "capacity_mw": 8}] if rng.random() < 0.3 else []
    if farms:
        series["output.wind"] = _wave(rng, 4, 0.9)
    low, pace = rng.uniform(-25, 50), rng.uniform(1.5, 4)
    series["price"] = lambda h: low + 35 * (1 + np.sin(np.floor(h) / pace + seed)) + 6 * np.sin(np.floor(h) / 11)
    if rng.random() < 0.6:
        series["fcr_price"] = rng.uniform(5, 60)
    market, days = _market(rng), int(rng.choice([1, 1, 1, 2]))
    given = {"timezone": _one(rng, ZONES), "market": market, "batteries": batteries, "renewables": farms}
    case = case_of(*plants, series=series, day=_one(rng, DAYS), days=days, **given)
    spec, price = case.portfolio, case.series["price"]
    strategy = spec.strategy.model_copy(update={"horizon_hours": _one(rng, (8, 14, 24)), "scenarios": 1})
    more = (intraday_series(seed, spec, price) if "intraday" in market else {}) | reserve_series(seed, price)
    traded = ("ida", *market["reserves"])
    more = {name: values for name, values in more.items() if name.startswith(traded)}
    if rng.random() < 0.3:
        more["frequency"] = Series(price.start_s, price.end_s, 50 + 0.04 * rng.standard_normal(len(price.values)))
    case = replace(case, portfolio=spec.model_copy(update={"strategy": strategy}), series=case.series | more)

    calendar = Calendar(spec)
    steps = calendar.steps(spec.period.first_day, spec.period.last_day)
    gates = [calendar.gate(name, spec.period.last_day) for name in ("energy", "energy", "fcr", "afrr_up", "ida1")]
    news = [_news(rng, spec, natural_m3s, steps, gates) for _ in range(rng.integers(0, 5))]
    news = sorted(
        {(each.asset, each.key.partition("_")[0]): each for each in news}.values(), key=lambda each: each.made
    )
    if rng.random() < 0.3:
        case = replace(case, reality=Reality(sensors=[_sensor_fault(rng, spec, steps)]))
    return Draw(
        case,
        steps,
        news,
        approves=rng.random() < 0.25,
        calls=_calls(seed, steps) if "mfrr" in market["reserves"] else (),
    )


def _calls(seed, steps):
    """They are an hour or more apart. A generator of their own leaves the rest of a seed's draw as it is."""
    rng = np.random.default_rng([seed, 1])
    channels = (("document",), ("entry",), ("entry", "document"), ("document", "document"))
    return tuple(
        Call(
            int(made),
            _one(rng, ("up", "down")),
            _one(rng, (0.5, 1, 1, 1.5)),
            _one(rng, (15, 15, 18, 9)),
            _one(rng, channels),
        )
        for made in rng.choice(steps[:-4:4], 6, replace=False)
    )


def _one(rng, options):
    return options[rng.integers(len(options))]


def _wave(rng, mean, most_swing):
    swing, hours, phase = rng.uniform(0, most_swing), rng.uniform(20, 90), rng.uniform(0, 6)
    return lambda h: mean * (1 + swing * np.sin(6.28 * h / hours + phase))


def _river(rng):
    """One to three plants in a row, of 5 to 25 MW each."""
    count, plants, natural_m3s, series, passing_m3s = rng.integers(1, 4), [], {}, {}, 0
    for k in range(count):
        own_m3s = rng.uniform(0, 0.2) * passing_m3s if k else rng.uniform(25, 60)
        natural_m3s[name := f"p{k}"] = passing_m3s = passing_m3s + own_m3s
        series[f"inflow.{name}"] = _wave(rng, own_m3s, 0.25)
        plants.append(_plant(rng, name, f"p{k + 1}" if k + 1 < count else None, passing_m3s))
    return plants, natural_m3s, series


def _plant(rng, name, below, natural_m3s):
    flow_max = round(natural_m3s * rng.uniform(1.15, 2.5))
    power_mw = round(flow_max * rng.uniform(0.1, 0.2), 1)
    plant = {
        "name": name,
        "downstream": below,
        "delay_minutes": _one(rng, (0, 20, 50, 150)) if below else 0,
        "surface_m2": flow_max * 3600 * np.exp(rng.uniform(np.log(1.5), np.log(40))),
        "level_min_m": 10,
        "level_max_m": 11,
        "level_start_m": rng.uniform(10.3, 10.8),
        "power_max_mw": power_mw,
        "flow_max_m3s": flow_max,
        "spill_min_m3s": _one(rng, (0, round(0.05 * natural_m3s, 1))),
        "ramp_m3s_per_hour": _one(rng, (None, None, flow_max * rng.uniform(0.6, 2))),
    }
    plant |= {key: int(rng.integers(1, 5)) for key in RESERVE_KEYS if rng.random() < 0.6}
    kind = rng.random()
    if kind < 0.2:
        plant["pump"] = {"flow_max_m3s": flow_max / 2, "power_max_mw": 0.65 * power_mw}
    elif kind < 0.3:
        plant["units"] = {"count": 2, "flow_min_m3s": 0.15 * flow_max, "start_cost": 20}
    elif kind < 0.7:
        plant["flow_min_m3s"] = round(rng.uniform(0.1, 0.4) * natural_m3s, 1)
    return plant


def _battery(rng):
    power_mw = int(rng.integers(2, 7))
    size = {
        "power_mw": power_mw,
        "energy_mwh": (energy_mwh := power_mw * _one(rng, (1, 2, 4))),
        "start_mwh": energy_mwh / 2,
    }
    return {"name": "cell", "efficiency": 0.9, "wear_per_mwh": 3, **size} | {
        key: int(rng.integers(1, power_mw)) for key in RESERVE_KEYS if rng.random() < 0.5
    }


def _market(rng):
    market = {"preset": _one(rng, (None, "continental", "nordic", "iberian", "swiss")), "reserves": {}}
    market["day_ahead_minutes"] = _one(rng, (60, 60, 60, 60, 60, 15))
    late = [
        {"gate": "12:30", "results": "12:45"},
        {"gate": "11:30", "results": "14:00"},
        {"gate": "18:00", "results": "19:00"},
    ]
    if rng.random() < 0.2:
        market["fcr"] = _one(rng, late)
    for name in ("afrr", "mfrr"):
        if rng.random() < 0.35:
            market["reserves"][name] = _one(rng, [{}, {}, {}, *late])
    if rng.random() < 0.3:
        market["intraday"] = {"max_mw": int(rng.integers(2, 10)), "block_minutes": _one(rng, (60, 60, 15))}
    return market


def _news(rng, spec, natural_m3s, steps, gates):
    """Half of it comes while a bid is under review."""
    made = (
        _one(rng, gates) - rng.integers(1, 5) if rng.random() < 0.5 else rng.integers(steps.start - 60, steps.stop - 8)
    )
    first = max(made + 1, rng.integers(steps.start - 8, steps.stop - 4))
    asset, stop, kind = _one(rng, spec.assets), first + rng.integers(3, 60), rng.random()
    if kind < 0.3:
        key, value = "out", _one(rng, (0.3, 0.5, 1))
    elif kind < 0.7 and asset.name in natural_m3s:
        flow_m3s = natural_m3s[asset.name]
        limits = [("level_min_m", rng.uniform(10.3, 10.7)), ("level_max_m", rng.uniform(10.3, 10.8))]
        limits += [("flow_max_m3s", max(rng.uniform(0.5, 1) * flow_m3s, 0.35 * asset.flow_max_m3s))]
        limits += [("spill_min_m3s", rng.uniform(0.1, 0.3) * flow_m3s)]
        key, value = _one(rng, limits + [("flow_min_m3s", rng.uniform(0.5, 0.85) * flow_m3s)] * (not asset.pump))
    elif kind > 0.94 and asset.name == "cell":
        key, value, stop = "retired", 0, 2**31
    else:
        keys = [key for key in (*RESERVE_KEYS, "power_mw", "power_max_mw", "capacity_mw") if getattr(asset, key, 0)]
        rating = _one(rng, keys)
        key, value, stop = f"rating:{rating}", round(getattr(asset, rating) * rng.uniform(0.3, 0.9), 1), 2**31
    return News(int(made), asset.name, key, float(value), int(first), int(stop))


def _sensor_fault(rng, spec, steps):
    plant, start = _one(rng, spec.plants), time_of(int(rng.integers(steps.start + 8, steps.stop - 24)))
    reading, fault = _one(rng, ("level", "level", "flow", "power")), _one(rng, ("stuck", "stuck", "drift", "scale"))
    size = {"level": 1, "flow": plant.flow_max_m3s, "power": plant.power_max_mw}[reading]
    amount = {"stuck": None, "drift": _one(rng, (-0.05, 0.05)) * size, "scale": _one(rng, (0.7, 1.3))}[fault]
    span = {"start": start, "end": start + timedelta(hours=int(rng.integers(4, 30)))}
    return {"plant": plant.name, "reading": reading, "fault": fault, "amount": amount, **span}
