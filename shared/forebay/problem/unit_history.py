"""How long each named unit has been running or resting, which its start cost and its least times depend on.

A unit's age is a number of steps: positive while it runs, and negative while it rests.
"""

from collections.abc import Sequence

import numpy as np

from forebay import hydraulics
from forebay.arrays import Bools, Floats
from forebay.events import PlantReading
from forebay.portfolio import Plant
from forebay.problem.stations import PlannedStation
from forebay.steps import STEPS_PER_DAY

LONG_AGO = STEPS_PER_DAY
"""No least time is longer than this, so no age is counted beyond it."""


def ages_after(ages: Floats, running: Bools) -> Floats:
    """Returns the ages after some more steps. `running` has a row for each unit, and a column for each step."""
    for runs in running.T:
        ages = np.where(runs, ages.clip(0) + 1, ages.clip(None, 0) - 1).clip(-LONG_AGO, LONG_AGO)
    return ages


def steady_ages(plant: Plant, flow_m3s: float) -> Floats:
    """Returns the ages of a plant's units if it has long been passing this flow at its best loading."""
    return np.where(hydraulics.station_of(plant).usual_split_m3s(flow_m3s) > 0, LONG_AGO, -LONG_AGO).astype(np.float64)


def read_ages(plant: Plant, readings: Sequence[PlantReading]) -> Floats:
    """Returns the ages after these readings of consecutive steps. Before the first, all was as it shows.

    Where a unit is not measured, the plant is taken to have been at its best loading.
    """

    def running(reading: PlantReading) -> list[bool]:
        if all(unit.name in reading.units for unit in plant.named_units):
            return [reading.units[unit.name].runs(unit) for unit in plant.named_units]
        return list(steady_ages(plant, reading.turbine_m3s) > 0)

    newest_first = np.array([running(reading) for reading in reversed(readings)])
    differs = newest_first != newest_first[0]
    return np.where(newest_first[0], 1.0, -1.0) * np.where(differs.any(axis=0), differs.argmax(axis=0), LONG_AGO)


def bound_steps(station: PlannedStation, ages: Floats) -> Floats:
    """Returns for how many more steps each unit of a station must stay as it is, given the ages of all named units."""
    own = ages[station.units]
    return np.asarray(np.where(own > 0, station.least_up_steps, station.least_down_steps) - np.abs(own))
