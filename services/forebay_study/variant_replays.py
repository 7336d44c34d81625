"""Replays a study's variants side by side, each into a result folder of its own."""

import re
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_EXCEPTION, wait
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import date
from functools import partial
from pathlib import Path

import pandas as pd

from forebay.case import Case
from forebay.errors import InputError, RunError
from forebay_study.replay import Progress, new_run_name, replay
from forebay_study.variants import Study, Variant, parts
from forebay_study.workers import report, workers

_REFRESH_S = 0.2
_TOTALS = (
    *("storage_adjusted_profit", "profit", "hindsight_profit"),
    *("energy_revenue", "fcr_revenue", "imbalance_revenue", "start_revenue", "short_mwh", "long_mwh"),
    *("free_flow_profit", "injected_mwh", "gross_mwh"),
)


@dataclass(frozen=True)
class Task:
    variant: Variant
    folder: Path
    part: str
    case: Case
    first_day: date
    last_day: date


def tasks_of(study: Study, case: Case, first_day: date, last_day: date) -> list[Task]:
    """Returns the replays of a study. Any bad variant is refused here, before the first replay starts."""
    tasks = []
    for number, variant in enumerate(study.variants, 1):
        words = re.findall("[a-z0-9]+", variant.name[:60].lower())
        folder = Path("variants", "-".join([f"{number:02}", *words]))
        with _naming(variant):
            tasks += [Task(variant, folder, *part, first_day, last_day) for part in parts(case, variant).items()]
    return tasks


def replay_all(
    tasks: list[Task], out: Path, jobs: int, progress: Callable[[float, float], None], stack: bool = False
) -> pd.DataFrame:
    """A row of totals for each variant. With `stack`, the jobs only feed the stack's workers, and write the results."""
    runs: Sequence[str | None] = _spread(tasks) if stack else [None] * len(tasks)
    with workers(min(jobs, len(tasks)), len(tasks)) as (pool, board):
        futures = [pool.submit(_replay, number, task, out, runs[number]) for number, task in enumerate(tasks)]
        waiting = set(futures)
        while waiting:
            done, waiting = wait(waiting, _REFRESH_S, FIRST_EXCEPTION)
            for future in done:
                future.result()
            progress(sum(board.shares_done), len(tasks))
    return _by_variant(tasks, [future.result() for future in futures])


def replay_in_turn(tasks: list[Task], out: Path) -> pd.DataFrame:
    """Replays the tasks one after another in this process, and returns a row of totals for each variant."""
    return _by_variant(tasks, [_totals(task, out, None) for task in tasks])


def _spread(tasks: list[Task]) -> list[str]:
    """Returns a run name for each task. The names fall in one partition after another, and so on different workers."""
    from forebay.runtime.client import StackClient
    from forebay.runtime.settings import StackSettings

    with StackClient(StackSettings.load()) as client:
        return [
            next(
                run
                for run in iter(new_run_name, None)
                if client.partition_of(f"{run}/{task.case.portfolio.name}") == number % client.partitions
            )
            for number, task in enumerate(tasks)
        ]


def _by_variant(tasks: list[Task], rows: list[dict[str, float | None]]) -> pd.DataFrame:
    names = pd.DataFrame({"variant": task.variant.name, "folder": task.folder.as_posix()} for task in tasks)
    totals = pd.DataFrame(rows, dtype=float)
    return names.join(totals).groupby(["variant", "folder"], sort=False).sum(skipna=False).reset_index()


def _replay(number: int, task: Task, root: Path, stack_run: str | None) -> dict[str, float | None]:
    report(number, 0, 1)
    return _totals(task, root, partial(report, number), stack_run)


def _totals(task: Task, root: Path, progress: Progress | None, stack_run: str | None = None) -> dict[str, float | None]:
    out = root / task.folder / task.part
    with _naming(task.variant):
        days, stack = (task.first_day, task.last_day), stack_run is not None
        summary = replay(task.case, out, task.variant.settings, *days, progress, stack, run=stack_run)
    return {key: summary[key] for key in _TOTALS}


@contextmanager
def _naming(variant: Variant) -> Iterator[None]:
    try:
        yield
    except (InputError, RunError) as error:
        kind = InputError if isinstance(error, InputError) else RunError
        raise kind(f"variant {variant.name!r}: {error}") from None
