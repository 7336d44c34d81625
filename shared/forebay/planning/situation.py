"""What a planner is given. Arrays have a row for each plant, in the portfolio's order, and a column for each step."""

from dataclasses import dataclass

from forebay.arrays import Floats


@dataclass(frozen=True, eq=False)
class River:
    """The cascade at the start of a step."""

    volume_m3: Floats
    """Above the bottom of each band; negative below it."""
    turbine_m3s: Floats
    """In the step before; NaN where that is unknown, so that no ramp binds."""
    units_on: Floats
    arriving_m3s: Floats
    """What reaches each pond in the coming steps from earlier releases upstream. It has as many columns as needed."""


@dataclass(frozen=True, eq=False)
class Course:
    """One course of events."""

    price: Floats
    inflow_m3s: Floats
    renewable_mw: Floats
    """Available, all renewables together."""
