"""How long water takes from one pond to the next."""

from forebay.portfolio import Plant, Portfolio
from forebay.portfolio.plant import Spillway
from forebay.steps import STEP_S


def delay_steps(plant: Plant | Spillway) -> tuple[int, float]:
    """The travel time to the next pond: whole steps, and the share of a release that takes one step more."""
    whole, part = divmod(plant.delay_minutes * 60 / STEP_S, 1)
    return int(whole), part


def longest_delay_steps(portfolio: Portfolio) -> int:
    """Returns the longest travel time below any plant or spillway, in whole steps."""
    ways = [way for plant in portfolio.plants for way in (plant, plant.spillway) if way]
    return max((delay_steps(way)[0] for way in ways), default=0)
