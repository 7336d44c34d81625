"""The ready study: the seasonal result against dam size, forecast length and switching cost."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from forebay.seasonal.plants import SeasonalPlant
from forebay.seasonal.strategy import ForecastReach, backtest
from forebay.series import Series

_VARIANTS = {
    "dam_days": (5, 15, 30, 60),
    "forecast_days": (0, 2, 5, 10, 20),
    "switching_cost": (0.0005, 0.0025, 0.01, 0.02),
}


def sensitivities(flow: Series, train: range, test: range, mapper: Callable[..., Iterable[Any]] = map) -> pd.DataFrame:
    """A row for each value of each parameter, the others at their defaults, with means over the test years.

    `mapper` may be a process pool's `map`.
    """
    backtest(flow, train, test)  # refuses bad input before any worker starts
    rows = [(name, value, _settings(name, value)) for name, values in _VARIANTS.items() for value in values]
    distinct = list(dict.fromkeys(settings for _, _, settings in rows))
    results = dict(zip(distinct, mapper(partial(_means, flow, train, test), distinct), strict=True))
    return pd.DataFrame([{"parameter": name, "value": value, **results[settings]} for name, value, settings in rows])


def _settings(name: str, value: float) -> tuple[SeasonalPlant, ForecastReach]:
    if name in ForecastReach.model_fields:
        return SeasonalPlant(), ForecastReach.model_validate({name: value})
    return SeasonalPlant.model_validate({name: value}), ForecastReach()


def _means(flow: Series, train: range, test: range, settings: tuple[SeasonalPlant, ForecastReach]) -> dict[str, float]:
    results = list(backtest(flow, train, test, *settings))
    return {
        "profit": float(np.mean([year.strategy.profit for year in results])),
        "hindsight_profit": float(np.mean([year.hindsight.profit for year in results])),
        "share_of_optimum": float(np.mean([year.share_of_optimum for year in results])),
        "switches": float(np.mean([year.strategy.switches for year in results])),
    }
