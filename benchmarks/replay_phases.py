"""Where a replay's time and memory go: `python benchmarks/replay_phases.py [DAYS] [CASE]`, by default synthetic."""

import resource
import sys
import time
from collections import Counter
from datetime import date, timedelta
from pathlib import Path
from tempfile import TemporaryDirectory

from forebay.events import RunSettings
from forebay.formats.case import load_case
from forebay_cli import replaying
from forebay_replay import results, summary
from forebay_replay.synthetic import synthetic_case
from forebay_wiring.services import HANDLERS, handler

PHASES = [
    *((name, handler(name), "handle") for name in HANDLERS),
    ("recording", replaying.Recording, "round"),
    ("history, writing", replaying.SqliteHistory, "write"),
    ("history, reading", results, "Outcome"),
    ("CSV files", results, "write_csv"),
    ("hindsight optimum", summary, "hindsight_profit"),
    ("split of the loss", summary, "split_loss"),
    ("report", results, "write_report"),
]


def timed(function, phase, spent_s):
    def wrapper(*arguments, **options):
        start = time.process_time()
        try:
            return function(*arguments, **options)
        finally:
            spent_s[phase] += time.process_time() - start

    return wrapper


def main(days, folder):
    case = load_case(folder) if folder else synthetic_case(1, date(2025, 6, 2), days)
    first_day, spent_s = case.portfolio.period.first_day, Counter()
    for phase, owner, name in PHASES:
        setattr(owner, name, timed(getattr(owner, name), phase, spent_s))
    with TemporaryDirectory() as out:
        whole = timed(replaying.replay, "all", spent_s)
        whole(case, Path(out), RunSettings(), first_day, first_day + timedelta(days - 1))
    print(f"{'phase':<20}{'CPU s':>8}{'ms a step':>11}{'share':>8}")
    for phase, seconds in spent_s.most_common():
        print(f"{phase:<20}{seconds:>8.2f}{1000 * seconds / (96 * days):>11.3f}{seconds / spent_s['all']:>8.1%}")
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    print(f"peak memory {peak / (2**20 if sys.platform == 'darwin' else 2**10):.0f} MB")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 30, Path(sys.argv[2]) if sys.argv[2:] else None)
