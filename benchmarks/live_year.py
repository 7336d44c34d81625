"""A live year in one process, with an amendment each month: do checkpoints and rounds stop growing?

python -m benchmarks.live_year [--months 12] [--case FOLDER]

Invented data unless --case, whose period must then be four days longer. A month is 30 days. The year itself runs
without storing a checkpoint each round. Then the two days after its fifth month, and after its last, are timed as
`forebay serve` runs them: a round is its feeds, tick and deadline, with all that they cause, stored in SQLite.
Times are CPU.
"""

import argparse
import sqlite3
import tempfile
import time
from contextlib import ExitStack, closing
from datetime import date, timedelta
from pathlib import Path

import numpy as np

from forebay.amendments import revise
from forebay.events import Amended, Deadline, Event, RunSettings, Settled
from forebay.formats.case import load_case
from forebay.portfolio.changes import Change
from forebay.run import Run
from forebay.runtime.embedded import EmbeddedRuntime
from forebay.steps import STEPS_PER_HOUR, time_of
from forebay_history.sqlite import SqliteHistory
from forebay_live.bus.embedded import EmbeddedBus
from forebay_replay.recording import Recording
from forebay_replay.synthetic import synthetic_case
from forebay_wiring.services import HANDLERS, handler

MONTH_DAYS = 30
DAY_STEPS = 24 * STEPS_PER_HOUR
MONTH_STEPS = MONTH_DAYS * DAY_STEPS
TIMED_STEPS = 2 * DAY_STEPS
YARDSTICK_MONTH = 5
GRACE = timedelta(minutes=2)


def amendment(run: Run, month: int, step: int) -> Amended:
    """Each month lowers or restores the first pond's top, and changes the time for review."""
    plant = run.opening.spec.plants[0]
    top_m = plant.level_max_m - 0.1 * (plant.level_max_m - plant.level_start_m) * (month % 2)
    changes = [
        Change(path=("plants", plant.name, "level_max_m"), after=top_m),
        Change(path=("strategy", "review_minutes"), after=60 + 15 * (month % 2)),
    ]
    stamp = {
        **run.address,
        "time": time_of(step),
        "known_at": time_of(step),
        "action": f"{step:020}",
        "by": "benchmark",
    }
    return Amended(**stamp, changes=changes, revisions=revise(run, changes, step + 1))


def round_of(recording: Recording, step: int) -> list[list[Event]]:
    address = {"run": recording.started.run, "portfolio": recording.started.portfolio}
    return [recording.round(step), [Deadline(**address, time=time_of(step), known_at=time_of(step) + GRACE)]]


def operate(recording: Recording, months: int, folder: Path) -> dict[int, list[float]]:
    """Returns each month's checkpoint sizes. Leaves a state file, named as the month, for the fifth and the last."""
    run, unwritten, sizes_kb = Run(recording.started), list[Event](), {}
    runtime = EmbeddedRuntime([handler(name)() for name in HANDLERS], unwritten.extend)
    runtime.publish([recording.started])
    print(f"month  checkpoint kB:{''.join(f'{name:>11}' for name in HANDLERS)}")
    with SqliteHistory(folder / "year", durable=False) as history:
        for step in range(run.first_round, run.first_step + months * MONTH_STEPS + 1):
            for events in round_of(recording, step):
                runtime.publish(events)
            month, into = divmod(step - run.first_step, MONTH_STEPS)
            if into % DAY_STEPS == 0:
                history.write(unwritten)
                unwritten.clear()
            if into == 0 and month > 0:
                checkpoints = {f"{run.started.key}/{each.name}": each.checkpoint() for each in runtime.services}
                history.write([], checkpoints)
                sizes_kb[month] = [len(text) / 1e3 for text in checkpoints.values()]
                print(f"{month:5}{'':16}{''.join(f'{size:11.0f}' for size in sizes_kb[month])}", flush=True)
                if month in (YARDSTICK_MONTH, months):
                    with closing(sqlite3.connect(history.path)) as db:
                        db.execute("VACUUM INTO ?", [str(folder / str(month))])
            if into == 0 and 0 <= month < months:
                runtime.publish([amended := amendment(run, month + 1, step)])
                run = Run(run.opening, [*run.amendments, amended])
        settled = sum(1 for _ in history.read(**run.address, kind=Settled))
    print(f"{settled} of {months * MONTH_STEPS} steps settled")
    return sizes_kb


def round_times(recording: Recording, months: list[int], folder: Path) -> dict[int, list[float]]:
    """Resumes each month's state as `forebay serve` would. They take turns, so that any other load slows both."""
    first_step, took_s = Run(recording.started).first_step, {month: list[float]() for month in months}
    with ExitStack() as opened:
        histories = {month: opened.enter_context(SqliteHistory(folder / str(month), durable=False)) for month in months}
        buses = {month: EmbeddedBus(recording.started.key, history) for month, history in histories.items()}
        for later in range(1, TIMED_STEPS + 1):
            for month, bus in buses.items():
                began_s = time.process_time()
                for events in round_of(recording, first_step + month * MONTH_STEPS + later):
                    bus.send([events])
                took_s[month].append(time.process_time() - began_s)
    return took_s


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--case", type=Path)
    parser.add_argument("--months", type=int, default=12)
    args = parser.parse_args()
    case = load_case(args.case) if args.case else synthetic_case(1, date(2024, 1, 1), MONTH_DAYS * args.months + 4)
    assert case.portfolio.period
    recording = Recording(case, "live", RunSettings(live=True), case.portfolio.period.first_day, None)
    compared = [min(YARDSTICK_MONTH, args.months), args.months]
    with tempfile.TemporaryDirectory() as folder:
        sizes_kb = operate(recording, args.months, Path(folder))
        took_s = round_times(recording, compared, Path(folder))
    earlier, later = ([np.median(took_s[m]) * 1e3, np.mean(took_s[m]) * 1e3, *sizes_kb[m]] for m in compared)
    print(f"month {compared[0]}, month {compared[1]}, and their ratio")
    for name, first, last in zip(("median round ms", "mean round ms", *HANDLERS), earlier, later, strict=True):
        print(f"{name:16}{first:9.1f}{last:9.1f}{last / first:7.2f}")


if __name__ == "__main__":
    main()
