"""Relates past readings to a portfolio that has since been amended. They say nothing of what was rebuilt."""

from collections.abc import Callable
from itertools import pairwise

from forebay.estimation.balance import PlantLogs
from forebay.portfolio import Plant, Portfolio
from forebay.portfolio.plant import MACHINE_KEYS
from forebay.run import Run


def since_changes(run: Run, logs: PlantLogs, steps: range) -> PlantLogs:
    """Return the logs without a plant's power from before its machines changed, or levels from before its pond did."""
    kept = dict(logs)
    for field, described in (("power_mw", _machines), ("level_m", _pond)):
        for name, step in _last_changes(run, described).items():
            kept[name] = kept[name].without(field, slice(max(step - steps.start, 0)))
    return kept


def machines_changed_at(run: Run) -> dict[str, int]:
    """Return, for each plant whose machines were amended, the step from which the present ones hold."""
    return _last_changes(run, _machines)


def _last_changes(run: Run, described: Callable[[Portfolio, Plant], object]) -> dict[str, int]:
    changed, present = {}, {plant.name for plant in run.portfolio.plants}
    for earlier, later in pairwise(run.timeline.revisions):
        if later.first_step <= run.revision.first_step:
            before = {plant.name: described(earlier.spec, plant) for plant in earlier.spec.plants}
            for plant in later.spec.plants:
                if plant.name in present and before.get(plant.name) != described(later.spec, plant):
                    changed[plant.name] = later.first_step
    return changed


def _machines(portfolio: Portfolio, plant: Plant) -> object:
    return [getattr(plant, key) for key in sorted(MACHINE_KEYS)]


def _pond(portfolio: Portfolio, plant: Plant) -> object:
    above = [(upper.name, upper.delay_minutes) for upper in portfolio.upstream_of(plant.name)]
    gates = [(upper.name, upper.spillway) for upper in portfolio.gated_into(plant.name)]
    return plant.surface_m2, plant.curve, above, gates
