"""How a change to a running portfolio becomes dated revisions, wherever the change comes from."""

from collections.abc import Sequence

from forebay.errors import InputError
from forebay.events import Amended, RunStarted
from forebay.history import History
from forebay.market.calendar import DAY
from forebay.portfolio import Portfolio
from forebay.portfolio.changes import Change, changed, differences
from forebay.portfolio.timeline import Revision
from forebay.run import Run
from forebay.steps import iso, time_of


def stored_run(history: History, started: RunStarted, coming: Amended | None = None) -> Run:
    """Returns a run with every amendment in history, and the `coming` one. `Run.at` then gives it at a step."""
    stored = history.latest(started.run, started.portfolio, Amended)
    return Run(started, [*stored, coming] if coming else stored)


def revise(run: Run, changes: Sequence[Change], first_step: int, series: list[str] | None = None) -> list[Revision]:
    """Returns the revision that holds from this step and those already dated later, each with the changes made.

    `series` names the series that a recording now has; by default they stay as they were. Raises InputError if any of
    the revisions would be invalid.
    """
    first = run.timeline.at(first_step).model_copy(update={"first_step": first_step})
    revisions, earlier = [], first
    for revision in [first, *run.timeline.after(first_step)]:
        # What a later revision was dated to change, it still changes.
        own = [change.path for change in differences(earlier.spec, revision.spec)]
        changes = [c for c in changes if not any(c.path[: len(path)] == path for path in own)]
        try:
            spec = changed(revision.spec, changes)
            _check_links(run, spec)
            names = _series(run, revision, spec, series)
        except InputError as error:
            if revision is first:
                raise
            raise InputError(f"with the revision dated {iso(time_of(revision.first_step))}: {error}") from None
        revisions.append(Revision(first_step=revision.first_step, spec=spec, series=names))
        earlier = revision
    return revisions


def file_changes(run: Run, spec: Portfolio) -> list[Change]:
    """Returns what was edited in portfolio.yaml since the run last read it. Amendments made elsewhere stay."""
    read = [amendment.file for amendment in run.amendments if amendment.file]
    return differences(read[-1] if read else run.opening.spec, spec)


def fed_series(spec: Portfolio, *, linked: bool) -> list[str]:
    """Returns the series that the live sources bring, and the plant link too if the plants are `linked`.

    Raises InputError if a series that the plans need is not among them.
    """
    series = {source.series for source in spec.sources}
    if linked:
        series |= {f"inflow.{p.name}" for p in spec.plants if p.scada and p.scada.readings.inflow_m3s}
        series |= {f"output.{farm.name}" for farm in spec.renewables}
    if missing := {"price", *(f"output.{farm.name}" for farm in spec.renewables)} - series:
        raise InputError(f"{spec.name}: live operation needs an entry under sources for {min(missing)}")
    return sorted(series)


def consequences(run: Run, revision: Revision) -> list[str]:
    """Returns notes on what a revision will do, for the person who is about to make it."""
    before, after, notes = run.portfolio_at(revision.first_step), revision.spec, []
    if before.market != after.market or run.timeline.at(revision.first_step).series != revision.series:
        day = run.calendar.day_of(revision.first_step - 1) + 2 * DAY
        notes.append(f"Days that may be bid already keep their auctions' terms. New terms hold from delivery on {day}.")
    had, has = ({asset.name for asset in spec.assets} for spec in (before, after))
    notes += [f"{name} is retired. What was sold of its output stays sold." for name in sorted(had - has)]
    notes += [f"{name} is added. Bids count on it once it is in operation." for name in sorted(has - had)]
    if later := run.timeline.after(revision.first_step):
        notes.append(
            f"The revision dated {iso(time_of(later[0].first_step))} still follows, with this change made too."
        )
    return notes


def _check_links(run: Run, spec: Portfolio) -> None:
    unlinked = [asset.name for asset in spec.assets if not getattr(asset, "scada", None)]
    if unlinked and run.settings.plant != "simulator":
        raise InputError(f"{unlinked[0]!r} needs a scada map, or it cannot be settled")


def _series(run: Run, before: Revision, spec: Portfolio, recorded: list[str] | None) -> list[str]:
    """Returns the series that feed a revision: what its sources bring, or else its assets' recorded series."""
    if run.opening.spec.sources and run.opening.last_day is None:
        return fed_series(spec, linked=run.settings.plant != "simulator")
    names = [name for name in (before.series if recorded is None else recorded) if name in spec.series_names()]
    had = {farm.name for farm in before.spec.renewables}
    if unfed := [farm.name for farm in spec.renewables if farm.name not in had and f"output.{farm.name}" not in names]:
        raise InputError(f"the run's recorded series have no output.{unfed[0]}: add it to the case, and restart")
    return names
