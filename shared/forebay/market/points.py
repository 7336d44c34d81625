"""A bid curve's points, and the ticks that they lie on."""

from datetime import date

from forebay.portfolio import MarketRules

Points = list[tuple[float, float]]
"""A curve is a list of (price, MW) points, by rising price.

In an energy curve, each point is the MW sold at that price per MWh, and a negative volume buys. The curve is linear
between its points, and runs from the price floor to the cap. In a reserve's curve, each point is the total of whole MW
that is offered from that price per MW and hour upwards.
"""

MAX_POINTS = 200
PRICE_TICK = 0.01
_FLOORS = ((date(2026, 5, 29), -600.0), (date.min, -500.0))


def price_limits(rules: MarketRules, day: date) -> tuple[float, float]:
    """Returns the day-ahead auction's price floor and cap for this day of delivery."""
    floor = rules.price_floor or rules.from_euros(next(price for since, price in _FLOORS if day >= since))
    return floor, rules.price_cap


def to_tick(value: float, tick: float) -> float:
    return (round(round(value / tick) * tick, 9) if tick else value) + 0.0
