"""A live year in one process, with an amendment each month: do checkpoints and rounds stop growing?

python -m benchmarks.live_year [--months 12] [--case FOLDER]

Invented data unless --case, whose period must then be as long. A month is 30 days, and a round is its feeds, tick and
deadline, with all that they cause, stored in SQLite as `forebay serve` stores it. Times are CPU.
"""

import argparse
import tempfile
import time
from datetime import date, timedelta
from pathlib import Path

import numpy as np

from forebay.amending import revise
from forebay.events import Amended, Deadline, RunSettings, Settled
from forebay.formats.case import load_case
from forebay.portfolio.changes import Change
from forebay.run import Run
from forebay.steps import STEPS_PER_HOUR, time_of
from forebay_history.sqlite import SqliteHistory
from forebay_live.embedded_bus import EmbeddedBus
from forebay_replay.recording import Recording
from forebay_replay.synthetic import synthetic_case
from forebay_wiring.services import HANDLERS

MONTH_DAYS = 30
MONTH_STEPS = MONTH_DAYS * 24 * STEPS_PER_HOUR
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


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--case", type=Path)
    parser.add_argument("--months", type=int, default=12)
    args = parser.parse_args()
    case = load_case(args.case) if args.case else synthetic_case(1, date(2024, 1, 1), MONTH_DAYS * args.months + 2)
    assert case.portfolio.period
    recording = Recording(case, "live", RunSettings(live=True), case.portfolio.period.first_day, None)
    run, months = Run(recording.started), []
    with (
        tempfile.TemporaryDirectory() as folder,
        SqliteHistory(Path(folder, "history.sqlite"), durable=False) as history,
    ):
        bus = EmbeddedBus(run.started.key, history)

        def play(step: int) -> float:
            began_s = time.process_time()
            bus.send([recording.round(step)])
            bus.send([[Deadline(**run.address, time=time_of(step), known_at=time_of(step) + GRACE)]])
            return time.process_time() - began_s

        bus.send([[recording.started]])
        for step in range(run.first_round, run.first_step + 1):
            play(step)
        print(f"month  round ms: median    mean    checkpoint kB:{''.join(f'{name:>11}' for name in HANDLERS)}")
        for month in range(1, args.months + 1):
            first = run.first_step + (month - 1) * MONTH_STEPS + 1
            bus.act(amended := amendment(run, month, first - 1))
            run = Run(run.opening, [*run.amendments, amended])
            took_s = [play(step) for step in range(first, first + MONTH_STEPS)]
            sizes = [len(history.state(f"{run.started.key}/{name}") or "") / 1e3 for name in HANDLERS]
            months.append([np.median(took_s) * 1e3, np.mean(took_s) * 1e3, *sizes])
            times = f"{months[-1][0]:18.1f}{months[-1][1]:8.1f}"
            print(f"{month:5}{times}{'':18}{''.join(f'{size:11.0f}' for size in sizes)}", flush=True)
        settled = sum(1 for _ in history.read(**run.address, kind=Settled))
    print(f"{settled} of {args.months * MONTH_STEPS} steps settled")
    yardstick = min(YARDSTICK_MONTH, args.months)
    ratios = np.array(months[-1]) / months[yardstick - 1]
    named = zip(("median round", "mean round", *HANDLERS), ratios, strict=True)
    print(f"month {args.months} against month {yardstick}: " + ", ".join(f"{name} {r:.2f}" for name, r in named))


if __name__ == "__main__":
    main()
