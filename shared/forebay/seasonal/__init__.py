"""The seasonal strategy of Olofsson, Berg and Lundström, and water values for a case's reservoir."""

from forebay.seasonal.plants import SeasonalPlant
from forebay.seasonal.strategy import ForecastReach, OperatedYear, YearResult, backtest
from forebay.seasonal.values import water_values
from forebay.seasonal.years import parse_years

__all__ = ["ForecastReach", "OperatedYear", "SeasonalPlant", "YearResult", "backtest", "parse_years", "water_values"]
