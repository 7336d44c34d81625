"""A lease gives a run to one bridge. This keeps two runs from one plant."""

from collections.abc import Iterable

from forebay.errors import InputError
from forebay.run import Run
from forebay_plant.field.screening import mapped

_Place = tuple[str, int, int, int | str]


def check_writers(new: Iterable[Run], running: Iterable[Run]) -> None:
    """Refuse a run that would write where another one does."""
    writers = {place: run for run in running for place in _places(run)}
    for run in new:
        for place, asset in _places(run).items():
            if (other := writers.setdefault(place, run).started).key != run.started.key:
                raise InputError(
                    f"{run.started.portfolio}: {asset!r} at {place[0]}:{place[1]} is written by the run {other.run!r} "
                    f"of {other.portfolio}. Stop or retire that one first, or set scada.write to false"
                )


def _places(run: Run) -> dict[_Place, str]:
    """Under its newest revision, each with its asset."""
    linked = mapped(run.timeline.revisions[-1].spec) if run.settings.plant != "simulator" else []
    return {
        (scada.host.lower(), scada.port, scada.unit, register.node or register.address): asset.name
        for asset, scada in linked
        if scada.write
        for register in scada.commands.values()
    }
