"""Where a plan must break a limit, its water values are the solver's penalties, which are not shown."""

from collections.abc import Sequence

from forebay.events import Plan, PlantOrder, PlantPlan, Setpoint
from forebay.events.operation import BatteryOrder, BatteryPlan
from forebay.portfolio import MarketRules

_CAPS = 4
"""A price above this many times the day-ahead cap is a penalty. No intraday or imbalance price goes so high."""
_PRICES = ("water_value_per_m3", "generate_above", "pump_below")
_BATTERY_PRICES = ("discharge_above", "charge_below")


def shown_setpoint(rules: MarketRules, setpoint: Setpoint) -> Setpoint:
    """Return the set-point without penalty prices, and without any price for a plant that is on manual."""

    def shown(order: PlantOrder) -> PlantOrder:
        hidden = order.manual or _any_penalty(rules, [order.generate_above, order.pump_below])
        return order.model_copy(update=dict.fromkeys(_PRICES)) if hidden else order

    def shown_battery(order: BatteryOrder) -> BatteryOrder:
        hidden = _any_penalty(rules, [order.discharge_above, order.charge_below])
        return order.model_copy(update=dict.fromkeys(_BATTERY_PRICES)) if hidden else order

    plants = {name: shown(order) for name, order in setpoint.plants.items()}
    batteries = {name: shown_battery(order) for name, order in setpoint.batteries.items()}
    return setpoint.model_copy(update={"plants": plants, "batteries": batteries})


def shown_plan(rules: MarketRules, plan: Plan) -> Plan:
    def shown_battery(own: BatteryPlan) -> BatteryPlan:
        hidden = _any_penalty(rules, [*own.discharge_above, *own.charge_below])
        return own.model_copy(update={name: [] for name in _BATTERY_PRICES}) if hidden else own

    batteries = {name: shown_battery(own) for name, own in plan.batteries.items()}
    marginal_price = None if _any_penalty(rules, [plan.marginal_price]) else plan.marginal_price
    closing_price = [] if _any_penalty(rules, plan.closing_price) else plan.closing_price
    prices = {"marginal_price": marginal_price, "closing_price": closing_price}
    return plan.model_copy(update={"plants": shown_plants(rules, plan.plants), "batteries": batteries, **prices})


def shown_plants(rules: MarketRules, plants: dict[str, PlantPlan]) -> dict[str, PlantPlan]:
    def shown(own: PlantPlan) -> PlantPlan:
        hidden = _any_penalty(rules, [*own.generate_above, *own.pump_below])
        return own.model_copy(update={name: [] for name in _PRICES}) if hidden else own

    return {name: shown(own) for name, own in plants.items()}


def _any_penalty(rules: MarketRules, prices: Sequence[float | None]) -> bool:
    return any(price is not None and abs(price) > _CAPS * rules.price_cap for price in prices)
