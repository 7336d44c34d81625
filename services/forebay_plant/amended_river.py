"""Carries the simulated ponds over to an amended portfolio."""

from forebay import hydraulics
from forebay.portfolio import Portfolio
from forebay_plant.simulator import Pond, starting_ponds


def refitted_ponds(ponds: dict[str, Pond], before: Portfolio, after: Portfolio) -> dict[str, Pond]:
    """A pond keeps its level, whatever its new limits. A plant that is added stands still at its starting level."""
    refitted = starting_ponds(after, {})
    for plant in after.plants:
        if pond := ponds.get(plant.name):
            level_m = hydraulics.level_m(before.plant(plant.name), pond.volume_m3)
            remembered = len(refitted[plant.name].released_m3s)
            shut = refitted[plant.name].gated_m3s
            changes = {
                "gated_m3s": (shut + pond.gated_m3s)[len(pond.gated_m3s) :],
                "volume_m3": float(hydraulics.volume_m3(plant, level_m)),
                "released_m3s": (pond.released_m3s[:1] * remembered + pond.released_m3s)[-remembered:],
                "unit_shares": [],
                "units_on": min(pond.units_on, plant.units.count if plant.units else 1),
            }
            refitted[plant.name] = pond.model_copy(update=changes)
    return refitted
