"""A replay from start to finish: a case's recording through the services, into a result folder."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from datetime import date
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from uuid import uuid4

from forebay.case import Case
from forebay.errors import InputError, RunError
from forebay.events import Event, RunSettings, Settled
from forebay.formats.case import check_coverage
from forebay.history import History
from forebay.portfolio import Portfolio
from forebay.run import Run
from forebay.runtime.embedded import EmbeddedRuntime
from forebay.steps import iso, time_of
from forebay_history.sqlite import SqliteHistory
from forebay_replay.folder import prepare
from forebay_replay.recording import Recording
from forebay_replay.results import write_results
from forebay_replay.summary import best_profits
from forebay_study.background import beside, can_fork
from forebay_wiring.services import HANDLERS, handler

Progress = Callable[[int, int], None]
"""A callback that is told the rounds done and their total. An exception from it ends the replay."""

_BATCH_ROUNDS = 16


def replay(
    case: Case,
    out: Path,
    settings: RunSettings,
    first_day: date | None = None,
    last_day: date | None = None,
    progress: Progress | None = None,
    stack: bool = False,
    forking: bool = False,
    run: str | None = None,
) -> dict[str, Any]:
    """Returns the content of summary.json. Days that are left out are those of the case's period.

    With `forking`, and where that is safe, ingest and the hindsight optimum run in copies of this process.
    """
    first_day, last_day = period(case.portfolio, first_day, last_day)
    check_coverage(case, first_day, last_day)
    prepare(out)
    recording = Recording(case, run or new_run_name(), settings, first_day, last_day)
    progress, forking = progress or (lambda done, total: None), forking and can_fork()
    with ExitStack() as running:
        hindsight = running.enter_context(beside(lambda: _hindsight(case, recording))) if forking else None
        if stack:
            from forebay_study.stack_replay import on_stack

            history = running.enter_context(on_stack(recording, progress))
        else:
            rounds = running.enter_context(beside(lambda: _ingested(recording))) if forking else _ingested(recording)
            history = running.enter_context(_embedded(recording, rounds, progress))
        return write_results(case, history, recording.started, out, hindsight)


def new_run_name() -> str:
    return f"replay-{uuid4().hex[:12]}"


def _hindsight(case: Case, recording: Recording) -> Iterator[float]:
    yield from best_profits(case.real(), Run(recording.started))


def _ingested(recording: Recording) -> Iterator[list[Event]]:
    """The run's opening, then each round, with all that ingest makes of it. Ingest hears no other service."""
    runtime = EmbeddedRuntime([handler("ingest")()], lambda events: None)
    yield runtime.publish([recording.started])
    for step in recording.rounds:
        yield runtime.publish(recording.round(step))


def period(spec: Portfolio, first_day: date | None, last_day: date | None) -> tuple[date, date]:
    if spec.period:
        first_day, last_day = first_day or spec.period.first_day, last_day or spec.period.last_day
    if first_day is None or last_day is None:
        raise InputError("portfolio.yaml has no period: add one, or give --from and --to")
    if last_day < first_day:
        raise InputError(f"the period ends on {last_day}, before it starts on {first_day}")
    return first_day, last_day


@contextmanager
def _embedded(recording: Recording, rounds: Iterator[list[Event]], progress: Progress) -> Iterator[History]:
    run, unwritten = Run(recording.started), list[Event]()
    with (
        TemporaryDirectory(prefix="forebay-") as scratch,
        SqliteHistory(Path(scratch, "history.sqlite"), durable=False) as history,
    ):
        runtime = EmbeddedRuntime([handler(name)() for name in HANDLERS if name != "ingest"], unwritten.extend)
        runtime.publish(next(rounds))
        for done, step in enumerate(recording.rounds, 1):
            events = runtime.publish(next(rounds))
            if run.controls(step - 1) and not any(isinstance(e, Settled) and e.step == step - 1 for e in events):
                raise RunError(f"the replay stalled: the step at {iso(time_of(step - 1))} was not settled")
            if done % _BATCH_ROUNDS == 0 or done == len(recording.rounds):
                history.write(unwritten)
                unwritten.clear()
            progress(done, len(recording.rounds))
        del runtime
        yield history
