"""Words each distrusted sensor as an alarm, or as a remark of a calibration."""

from forebay.alarming.board import Condition
from forebay.estimation.sensors.own_estimate import doubt_m3, planned_level_m
from forebay.estimation.sensors.suspicion import Suspicion
from forebay.estimation.sensors.trust import SensorTrust
from forebay.hydraulics import capacity_m3
from forebay.portfolio import Plant, Portfolio

_SENSORS = {"level": "level sensor", "flow": "flow meter", "power": "power meter"}
_SYMPTOMS = {
    "stuck": "is stuck",
    "jump": "has jumped by more than the flows explain",
    "drift": "drifts away from the water balance",
    "contradiction": "contradicts the plant's other readings",
}
_MEANWHILE = {"flow": "Its flow is worked out from its power", "power": "Nothing is learned from it"}


def describe(suspicion: Suspicion) -> str:
    return f"The {_SENSORS[suspicion.sensor]} of {suspicion.plant} {_SYMPTOMS[suspicion.symptom]}"


def sensor_conditions(portfolio: Portfolio, trust: SensorTrust) -> list[Condition]:
    """Return a condition for each distrusted sensor. A level's is critical, since the pond is then run unseen."""
    plants = {plant.name: plant for plant in portfolio.plants}
    return [
        Condition(
            f"sensor_{each.sensor}",
            each.plant,
            f"{describe(each)}. {_MEANWHILE.get(each.sensor) or _own_level(plants[each.plant], each)}",
            "critical" if each.sensor == "level" else "warning",
        )
        for each in trust.open
        if each.plant in plants
    ]


def _own_level(plant: Plant, suspicion: Suspicion) -> str:
    estimate = suspicion.estimate
    assert estimate
    doubt_m = min(doubt_m3(plant, estimate) / capacity_m3(plant), 1) * (plant.level_max_m - plant.level_min_m)
    reads = "" if estimate.read_m is None else f"It reads {estimate.read_m:.2f} m, and the flows give"
    return (
        f"{reads or 'The flows give'} {estimate.level_m:.2f} ± {doubt_m:.2f} m. "
        f"Plans start from {planned_level_m(estimate):.2f} m"
    )
