"""Replays each calendar month of a case, then the whole period: share of the optimum, time and memory.

With --plain, the first month also runs as a plain cvxpy loop with a 12-hour horizon, for the ratio of the times.

python -m benchmarks.months CASE [--out DIR] [--plain] [--whole]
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


def replay(case: Path, out: Path, first_day: date, last_day: date) -> float:
    """As a user runs it, start-up and report included. Prints a row, and returns the seconds."""
    command = ["replay", str(case), "--out", str(out), "--from", str(first_day), "--to", str(last_day)]
    start = time.perf_counter()
    child = subprocess.Popen([sys.executable, "-m", "forebay_cli", *command], stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(child.pid, 0)
    seconds = time.perf_counter() - start
    if status:
        raise SystemExit(f"forebay {' '.join(command)} failed")
    s = json.loads((out / "summary.json").read_text())
    errors = f"{s['price_forecast_mae']:9.2f}{s['price_naive_mae']:9.2f}"
    print(
        f"{first_day} {last_day}{s['share_of_optimum']:9.4f}{errors}{seconds:9.1f}{usage.ru_maxrss / 1024:9.0f}",
        flush=True,
    )
    return seconds


def plain_loop(case: Case, first_day: date, last_day: date) -> float:
    """Seconds for one bid a day and one control solve a step. It forecasts, settles and reports nothing."""
    import numpy as np

    from benchmarks.plain import plain_cvxpy
    from forebay.planning.truth import Truth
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
    args = parser.parse_args()
    case = load_case(args.case)
    assert case.portfolio.period is not None
    period = days(case.portfolio.period.first_day, case.portfolio.period.last_day)
    months = [(month[0], month[-1]) for month in (list(group) for _, group in groupby(period, lambda day: day.month))]

    print("from       to            share price MAE    naive  seconds       MB")
    with tempfile.TemporaryDirectory() as scratch:
        out = args.out or Path(scratch)
        chosen = months[:1] if args.plain or args.whole else months
        first, *_ = [replay(args.case, out / f"{month[0]:%Y-%m}", *month) for month in chosen]
        if args.whole:
            whole = replay(args.case, out / "whole", period[0], period[-1])
            print(f"{len(months)} months take {whole / first:.1f} times as long as the first")
        if args.plain:
            plain = plain_loop(case, *months[0])
            print(f"The plain loop takes {plain:.0f} s; Forebay takes {first / plain:.2f} of that")


if __name__ == "__main__":
    main()
