"""Replays each calendar month of a case: share of the optimum and of its gain, imbalance, time and memory.

python -m benchmarks.months CASE [--out DIR] [--markets LIST] [--from DAY] [--to DAY] [--in-one] [--whole] [--plain]
                                 [--baseline SCRIPT]

With --plain, the first month also runs as a plain cvxpy loop with a 12-hour horizon, for the ratio of the times.
With --baseline it runs as `python SCRIPT CASE FROM TO OUT`, likewise.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from datetime import date
from itertools import groupby
from pathlib import Path

from forebay.case import Case
from forebay.formats.case import load_case
from forebay.market.calendar import Calendar, days

PLAIN_HORIZON_STEPS = 48
FIGURES = (
    *(("share_of_optimum", 4), ("share_of_gain", 3), ("imbalance_share", 3)),
    *(("price_forecast_mae", 2), ("price_naive_mae", 2)),
)
HEADINGS = "from       to             share   of gain imbalance price MAE     naive  seconds    CPU s       MB"


def timed(*command: object) -> tuple[float, float, float]:
    """A Python process's seconds, its CPU seconds with its helpers', and the largest one's peak MB."""
    start = time.perf_counter()
    child = subprocess.Popen([sys.executable, *map(str, command)], stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(child.pid, 0)
    if status:
        raise SystemExit(f"python {' '.join(map(str, command))} failed")
    return time.perf_counter() - start, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def replay(case: Path, out: Path, first_day: date, last_day: date, markets: str | None = None) -> float:
    """As a user runs it, start-up and report included. Prints a row, and returns the seconds."""
    options = ["--out", out, "--from", first_day, "--to", last_day, *(["--markets", markets] if markets else [])]
    seconds, cpu_s, peak_mb = timed("-m", "forebay_cli", "replay", case, *options)
    summary = json.loads((out / "summary.json").read_text())
    figures = "".join(" " * 10 if summary[key] is None else f"{summary[key]:10.{places}f}" for key, places in FIGURES)
    print(f"{first_day} {last_day}{figures}{seconds:9.1f}{cpu_s:9.1f}{peak_mb:9.0f}", flush=True)
    return seconds


def plain_loop(case: Case, first_day: date, last_day: date) -> float:
    """Seconds for one bid a day and one control solve a step. It forecasts, settles and reports nothing."""
    import numpy as np

    from benchmarks.plain import plain_cvxpy
    from forebay.planning.actual_period import Truth
    from forebay.steps import STEP_S

    start, calendar = time.perf_counter(), Calendar(case.portfolio)
    truth = Truth(case, calendar.steps(first_day, last_day), fcr=False)
    cascade, count = truth.cascade, len(truth.steps)
    fcr_mw = np.full(count, cascade.fcr_max_mw.sum() * ("fcr_price" in case.series))
    now = replace(truth.situation, fcr_sold_mw=fcr_mw)
    for step in truth.steps[:-PLAIN_HORIZON_STEPS]:
        if step == (today := calendar.steps(calendar.day_of(step))).start:
            turbine, _, renewable = plain_cvxpy(cascade, now, min(len(today) + PLAIN_HORIZON_STEPS, len(now.sold_mw)))
            now.sold_mw[: len(today)] = (cascade.mw_per_m3s[:, 0] @ turbine + renewable)[: len(today)]
        turbine, spill, _ = (flows[..., :1] for flows in plain_cvxpy(cascade, now, PLAIN_HORIZON_STEPS))
        arriving = now.courses[0].inflow_m3s[:, :1] + now.river.arriving_m3s[:, :1]
        volume = (now.river.volume_m3[:, None] + (arriving - turbine - spill) * STEP_S).clip(0)
        now = now.after(
            1, cascade.river_after(now.river, turbine + spill, volume[:, 0], turbine[:, 0], now.river.units_on)
        )
    return time.perf_counter() - start


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", type=Path)
    parser.add_argument("--out", type=Path, help="keep the result folders here")
    parser.add_argument("--plain", action="store_true", help="only the first month, beside the plain loop")
    parser.add_argument("--whole", action="store_true", help="only the first month, beside the whole period")
    parser.add_argument("--baseline", type=Path, help="only the first month, beside this script's loop")
    parser.add_argument("--markets", help="as for forebay replay")
    parser.add_argument("--from", dest="first_day", type=date.fromisoformat, help="by default the period's first day")
    parser.add_argument("--to", dest="last_day", type=date.fromisoformat, help="by default its last")
    parser.add_argument("--in-one", action="store_true", help="one replay, not one for each month")
    args = parser.parse_args()
    case = load_case(args.case)
    assert case.portfolio.period is not None
    period = days(args.first_day or case.portfolio.period.first_day, args.last_day or case.portfolio.period.last_day)
    months = [(month[0], month[-1]) for month in (list(group) for _, group in groupby(period, lambda day: day.month))]

    months = [(period[0], period[-1])] if args.in_one else months
    print(HEADINGS)
    with tempfile.TemporaryDirectory() as scratch:
        out = args.out or Path(scratch)
        chosen = months[:1] if args.plain or args.whole or args.baseline else months
        first, *_ = [replay(args.case, out / f"{month[0]:%Y-%m}", *month, args.markets) for month in chosen]
        if args.whole:
            whole = replay(args.case, out / "whole", period[0], period[-1], args.markets)
            print(f"{len(months)} months take {whole / first:.1f} times as long as the first")
        if args.baseline:
            seconds, cpu_s, _ = timed(args.baseline, args.case, *months[0], out / "baseline")
            print(f"The baseline takes {seconds:.1f} s ({cpu_s:.1f} of CPU), {seconds / first:.1f} times as long")
        if args.plain:
            plain = plain_loop(case, *months[0])
            print(f"The plain loop takes {plain:.0f} s; Forebay takes {first / plain:.2f} of that")


if __name__ == "__main__":
    main()
