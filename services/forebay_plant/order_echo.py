"""Adds to each plant's reading the flow that was asked of it, so that its meters can be checked against that."""

from collections.abc import Mapping

from forebay import hydraulics
from forebay.events import PlantOrder, PlantReading
from forebay.portfolio import Portfolio


def with_orders(
    portfolio: Portfolio, readings: Mapping[str, PlantReading], orders: Mapping[str, PlantOrder]
) -> dict[str, PlantReading]:
    """Return the readings with `ordered_m3s` set for each plant that had an order."""
    echoed = dict(readings)
    for plant in portfolio.plants:
        if order := orders.get(plant.name):
            reading = readings[plant.name]
            answer_mw = reading.activation_mw + reading.balancing_mw
            answer_m3s = answer_mw / hydraulics.mw_per_m3s(plant) if answer_mw else 0
            echoed[plant.name] = reading.model_copy(update={"ordered_m3s": order.turbine_m3s + answer_m3s})
    return echoed
