"""The schema of portfolio.yaml."""

from forebay.portfolio.battery import Battery
from forebay.portfolio.connection import Connection
from forebay.portfolio.plant import Head, Plant, Pump, Units, VolumeCurve, WaterValues
from forebay.portfolio.portfolio import MarketRules, Period, Portfolio, Strategy
from forebay.portfolio.renewable import Renewable

__all__ = [
    "Battery",
    "Connection",
    "Head",
    "MarketRules",
    "Period",
    "Plant",
    "Portfolio",
    "Pump",
    "Renewable",
    "Strategy",
    "Units",
    "VolumeCurve",
    "WaterValues",
]
