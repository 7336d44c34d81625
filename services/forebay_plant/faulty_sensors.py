"""Falsifies the simulator's readings as the sensor faults in truth.yaml say."""

from collections.abc import Sequence

from forebay.events import Telemetry
from forebay.portfolio import Plant, Portfolio
from forebay.portfolio.truth import READING_FIELDS, SensorFault
from forebay.steps import STEP_H


def misread(
    telemetry: Telemetry, portfolio: Portfolio, faults: Sequence[SensorFault], stuck_at: dict[str, float]
) -> tuple[Telemetry, dict[str, float]]:
    """Return the telemetry as the faulty sensors give it, and the value that each stuck sensor holds.

    `stuck_at` has those values from the step before. Several faults of one sensor act in the order given.
    """
    if not faults:
        return telemetry, {}
    readings, still_stuck = dict(telemetry.plants), {}
    real: dict[str, dict[str, float]] = {}
    for fault in faults:
        if fault.plant not in readings:
            continue
        field, key = READING_FIELDS[fault.reading], f"{fault.plant}|{fault.reading}|{fault.steps.start}"
        value = getattr(readings[fault.plant], field)
        real.setdefault(fault.plant, {}).setdefault(field, value)
        if fault.fault == "stuck":
            value = still_stuck[key] = stuck_at.get(key, value) if fault.amount is None else fault.amount
        else:
            value = _distorted(value, fault, portfolio.plant(fault.plant), telemetry.step)
        readings[fault.plant] = readings[fault.plant].model_copy(update={field: value})
    return telemetry.model_copy(update={"plants": readings, "simulated_truth": real}), still_stuck


def _distorted(value: float, fault: SensorFault, plant: Plant, step: int) -> float:
    assert fault.amount is not None
    if fault.fault == "drift":
        return value + fault.amount * (step + 1 - fault.steps.start) * STEP_H
    if fault.fault == "offset":
        return value + fault.amount
    zero = plant.level_min_m if fault.reading == "level" else 0
    return zero + (value - zero) * fault.amount
