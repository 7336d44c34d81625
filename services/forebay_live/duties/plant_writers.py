"""A lease gives a run to one bridge. This keeps two runs from one plant."""

from collections.abc import Sequence

from forebay.errors import InputError
from forebay.events import Amended
from forebay.run import Run
from forebay_plant.drivers import mapped

_Place = tuple[str, int, int, int | str]


def check_writers(new: Sequence[Run], running: Sequence[Run], first_step: int) -> None:
    """Refuses a run that would write to another run's registers, in this step or under any later revision."""
    later = {revision.first_step for run in (*new, *running) for revision in run.timeline.after(first_step)}
    for step in sorted({first_step, *later}):
        writers = {place: run for run in running for place in _places(run, step)}
        for run in new:
            for place, asset in _places(run, step).items():
                if (other := writers.setdefault(place, run).started).key != run.started.key:
                    raise InputError(
                        f"{run.started.portfolio}: {asset!r} at {place[0]}:{place[1]} is written by the run "
                        f"{other.run!r} of {other.portfolio}. "
                        "Stop or retire that one first, or set scada.write to false"
                    )


def changes_a_link(amendment: Amended) -> bool:
    """Says whether an amendment edits a scada map, or adds an asset that has one."""
    return any("scada" in c.path or (isinstance(c.after, dict) and "scada" in c.after) for c in amendment.changes)


def _places(run: Run, step: int) -> dict[_Place, str]:
    """Returns each register that the run writes in this step, with the name of its asset."""
    linked = mapped(run.portfolio_at(step)) if run.settings.plant != "simulator" else []
    return {
        (scada.host.lower(), scada.port, scada.unit, register.node or register.address): asset.name
        for asset, scada in linked
        if scada.write
        for register in scada.commands.values()
    }
