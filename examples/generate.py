"""Writes the examples' series, all invented and seeded: `python examples/generate.py [FOLDER]`."""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from forebay.formats.case import load_portfolio
from forebay.series import Series
from forebay_replay.synthetic_markets import intraday_series, reserve_series

HOURS = pd.date_range("2024-05-26T22:00Z", "2024-06-17T22:00Z", freq="h", inclusive="left")
"""The examples' week, two weeks before it for the forecasts to learn from, and a day after."""
DAYS = pd.date_range("2024-05-26T00:00Z", "2024-06-17T00:00Z", freq="D")
MONTH_HOURS = pd.date_range(HOURS[0], "2024-07-10T22:00Z", freq="h", inclusive="left")
"""The real station's series go on for a month."""
RECENT = pd.Timestamp("2024-06-05T22:00Z")
"""The quarter-hour series begin here, to keep their files small."""
PAST_DAYS = pd.date_range("2019-01-01T00:00Z", "2023-12-31T00:00Z", freq="D")

INFLOWS_M3S = {
    "river-cascade": {"upper-lock": 290, "lower-lock": 25},
    "small-ponds": {"saw-mill": 0.3, "corn-mill": 0.5, "village-weir": 0.1},
    "head-dependent": {"gorge": 45},
    "pumped-cascade": {"river": 30, "basin": 6, "high-lake": 1, "low-lake": 2},
    "unit-starts": {"three-units": 32},
    "all-markets": {"lake": 55},
}


def wander(seed: int, count: int, memory: float) -> np.ndarray:
    """Noise with a standard deviation of 1, each value keeping this share of the one before."""
    return lfilter([np.sqrt(1 - memory**2)], [1, -memory], np.random.default_rng(seed).normal(size=count))


def bump(x: np.ndarray, centre: float, width: float) -> np.ndarray:
    return np.exp(-(((x - centre) / width) ** 2))


def seasonal_price(times: pd.DatetimeIndex) -> np.ndarray:
    """Dear in winter, cheap in summer."""
    return 80 + 25 * np.cos(2 * np.pi * (times.day_of_year.to_numpy() - 15) / 365)


def hourly_price(hours: pd.DatetimeIndex = HOURS) -> np.ndarray:
    """Morning and evening peaks around a solar dip, which at weekends can go below zero."""
    local = hours.tz_convert("Europe/Paris")
    hour, weekend = local.hour.to_numpy(), local.day_of_week.to_numpy() >= 5
    shape = 25 * bump(hour, 8, 2) + 55 * bump(hour, 20, 2.2) - (32 + 28 * weekend) * bump(hour, 14, 3)
    return seasonal_price(hours) + shape + 7 * wander(1, len(hours), 0.9)


def snow_fed_m3s(days: pd.DatetimeIndex, seed: int) -> np.ndarray:
    day = days.day_of_year.to_numpy()
    return (2.5 + 28 * bump(day, 160, 28) + 7 * bump(day, 265, 40)) * np.exp(0.25 * wander(seed, len(days), 0.93))


def write(path: Path, times: pd.DatetimeIndex, values: np.ndarray) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    rows = (f"{time:%Y-%m-%dT%H:%MZ},{value:.4g}\n" for time, value in zip(times, values, strict=True))
    path.write_text("time,value\n" + "".join(rows))


def generate(root: Path) -> None:
    for example in (*INFLOWS_M3S, "seasonal-reservoir"):
        write(root / example / "series/price.csv", HOURS, hourly_price())
    for seed, (example, inflows) in enumerate(INFLOWS_M3S.items(), 10):
        weather = np.exp(0.12 * wander(seed, len(DAYS), 0.85))
        for plant, mean_m3s in inflows.items():
            write(root / example / f"series/inflow.{plant}.csv", DAYS, mean_m3s * weather)

    for example, farm, mw, hours in (
        ("river-cascade", "ridge-wind", 40, HOURS),
        ("real-station", "moor-wind", 20, MONTH_HOURS),
    ):
        series = root / example / "series"
        write(series / f"output.{farm}.csv", hours, mw / (1 + np.exp(0.9 - 1.2 * wander(2, len(hours), 0.97))))
        write(series / "fcr_price.csv", hours[::4], 14 * np.exp(0.25 * wander(3, len(hours) // 4, 0.7)))

    series, days = root / "real-station/series", pd.date_range(DAYS[0], MONTH_HOURS[-1], freq="D")
    write(series / "price.csv", MONTH_HOURS, hourly_price(MONTH_HOURS))
    write(series / "inflow.falls.csv", days, 30 * np.exp(0.12 * wander(16, len(days), 0.85)))

    day_ahead = Series.regular(int(HOURS[0].timestamp()), 3600, hourly_price())
    portfolio = load_portfolio(Path(__file__).parent / "all-markets/portfolio.yaml")
    for name, whole in (intraday_series(7, portfolio, day_ahead) | reserve_series(7, day_ahead)).items():
        if not name.startswith("mfrr"):
            part = whole.between(int(RECENT.timestamp()), 2**40)
            write(root / f"all-markets/series/{name}.csv", pd.to_datetime(part.start_s, unit="s"), part.values)

    lake = root / "seasonal-reservoir"
    write(lake / "series/inflow.lake.csv", DAYS, snow_fed_m3s(DAYS, 4))
    write(lake / "history/flow.csv", PAST_DAYS, snow_fed_m3s(PAST_DAYS, 5))
    write(lake / "history/price.csv", PAST_DAYS, seasonal_price(PAST_DAYS) + 8 * wander(6, len(PAST_DAYS), 0.8))


if __name__ == "__main__":
    generate(Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).parent)
