"""A bid curve's points, and the ticks that they lie on."""

from datetime import date

from forebay.portfolio import MarketRules

Points = list[tuple[float, float]]
"""(price, MW), by rising price.

Energy: the MW sold at that price per MWh (negative buys), linear between points, from the floor to the cap.
A reserve: the total whole MW offered from that price per MW and hour upwards.
"""

MAX_POINTS = 200
PRICE_TICK = 0.01
_FLOORS = ((date(2026, 5, 29), -600.0), (date.min, -500.0))


def price_limits(rules: MarketRules, day: date) -> tuple[float, float]:
    """The day-ahead auction's floor and cap for this day of delivery."""
    floor = rules.price_floor or next(price for since, price in _FLOORS if day >= since)
    return floor, rules.price_cap


def to_tick(value: float, tick: float) -> float:
    return (round(round(value / tick) * tick, 9) if tick else value) + 0.0
