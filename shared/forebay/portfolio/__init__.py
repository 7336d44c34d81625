"""The schema of portfolio.yaml."""

from forebay.portfolio.battery import Battery
from forebay.portfolio.connection import Connection
from forebay.portfolio.plant import Head, Plant, Pump, VolumeCurve, WaterValues
from forebay.portfolio.portfolio import MarketRules, Period, Portfolio, Strategy
from forebay.portfolio.renewable import Renewable
from forebay.portfolio.units import NamedUnits, Penstock, Unit, Units, unit_key

__all__ = [
    "Battery",
    "Connection",
    "Head",
    "MarketRules",
    "NamedUnits",
    "Penstock",
    "Period",
    "Plant",
    "Portfolio",
    "Pump",
    "Renewable",
    "Strategy",
    "Unit",
    "Units",
    "VolumeCurve",
    "WaterValues",
    "unit_key",
]
