"""The plants' limits through time, as arrays for a plan."""

from __future__ import annotations

from dataclasses import dataclass, fields

from forebay.arrays import Floats


@dataclass(frozen=True, eq=False)
class Bounds:
    """The limits of the plants' volumes and flows. Volumes are those at a step's end.

    Each array has a row for each plant, and either a column for each step or one column for all.
    """

    bottom_m3: Floats
    top_m3: Floats
    flow_min_m3s: Floats
    flow_max_m3s: Floats
    """Infinite where only the machines limit the flow."""
    spill_min_m3s: Floats

    def during(self, steps: slice) -> Bounds:
        columns = (getattr(self, field.name) for field in fields(self))
        return Bounds(*(values if values.shape[1] == 1 else values[:, steps] for values in columns))


@dataclass(frozen=True, eq=False)
class BoundsAhead:
    in_force: Bounds
    approach: Bounds
    """Tighter bounds, within which the ramps and the expected inflow still reach every later limit in time."""

    def after(self, steps: int) -> BoundsAhead:
        return BoundsAhead(self.in_force.during(slice(steps, None)), self.approach.during(slice(steps, None)))
