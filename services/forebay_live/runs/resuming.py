"""What a restart with an edited case means for the run that it resumes."""

import secrets
import time
from datetime import datetime

from forebay.amendments import file_changes, revise, stored_run
from forebay.errors import InputError
from forebay.events import Amended, Deadline, RunStarted, Tick
from forebay.history import History
from forebay.steps import step_of


def amendment_at_restart(
    stored: RunStarted, wanted: RunStarted, history: History, now: datetime | None
) -> Amended | None:
    """Returns the amendment that makes a stored run follow its edited case from the next quarter-hour, if it needs one.

    `wanted` is how the case would open a new run. For a training, `now` is None.
    """
    if wanted.settings.plant != stored.settings.plant:
        raise InputError(
            f"{stored.portfolio}: the run {stored.run!r} began with other --plant, and simulated plants never share "
            "their books with real ones. Undo the change to resume it, or begin a new run with --run NAME"
        )
    if wanted.settings.market_simulator != stored.settings.market_simulator:
        how = "with" if stored.settings.market_simulator else "without"
        raise InputError(
            f"{stored.portfolio}: the run {stored.run!r} began {how}"
            " --market-simulator. Resume it in the same way, or begin a new run with --run NAME"
        )
    run, series = stored_run(history, stored), None if now else wanted.series
    now = now or _where_it_stopped(stored, history)
    step, changes = max(step_of(now) + 1, run.first_round), file_changes(run, wanted.spec)
    try:
        revisions = revise(run, changes, step, series)
    except InputError as error:
        raise InputError(f"{stored.portfolio}: the edit cannot amend the run {stored.run!r}: {error}") from None
    before = run.timeline.at(step).series
    if not changes and revisions[0].series == before:
        return None
    news = [f"{name} added" for name in revisions[0].series if name not in before]
    news += [f"{name} removed" for name in before if name not in revisions[0].series]
    return Amended(
        **run.address,
        time=now,
        known_at=now,
        action=f"{time.time_ns():020}-{secrets.token_hex(2)}",
        by="portfolio.yaml",
        comment="At a restart" + (f"; series: {', '.join(news)}" if news else ""),
        changes=changes,
        revisions=revisions,
        file=wanted.spec,
    )


def _where_it_stopped(stored: RunStarted, history: History) -> datetime:
    kinds = (Tick, Deadline)
    times = [event.known_at for kind in kinds for event in history.latest(stored.run, stored.portfolio, kind)]
    return max([stored.known_at, *times])
