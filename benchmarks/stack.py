"""The stack against the embedded runtime, and one live portfolio's latency. Invented data unless --case.

python -m benchmarks.stack [--days 30] [--case FOLDER]
"""

import argparse
import os
import signal
import tempfile
import time
from contextlib import closing
from datetime import date, timedelta
from pathlib import Path
from uuid import uuid4

import numpy as np

from forebay.case import Case
from forebay.events import Deadline, RunEnded, RunSettings, Setpoint
from forebay.formats.case import load_case
from forebay.run import Run
from forebay.runtime.client import StackClient
from forebay.steps import time_of
from forebay_replay.recording import Recording
from forebay_replay.synthetic import synthetic_case
from forebay_study.replay import replay
from infra.stack import LocalStack


def against_embedded(case: Case, first_day: date, days: int, out: Path) -> None:
    took_s, profit = {}, {}
    for name in ("embedded", "stack"):
        start_s, last_day = time.perf_counter(), first_day + timedelta(days - 1)
        profit[name] = replay(case, out / name, RunSettings(), first_day, last_day, stack=name == "stack")["profit"]
        took_s[name] = time.perf_counter() - start_s
    print(
        f"{days} days: embedded {took_s['embedded']:.1f} s, stack {took_s['stack']:.1f} s, "
        f"{took_s['stack'] / took_s['embedded']:.2f} times as long; profits differ by "
        f"{abs(profit['stack'] - profit['embedded']):.2f}"
    )


def latency(client: StackClient, case: Case, first_day: date, steps: int) -> None:
    """A live run, one round at a time: from publishing its feeds and tick until its set-point is read back."""
    recording = Recording(case, f"live-{uuid4().hex[:8]}", RunSettings(live=True), first_day, None)
    run, waits_s = Run(recording.started), []
    with closing(client.follow(**run.address, topics=[Setpoint.topic])) as follower:
        client.publish([recording.started])
        for step in range(run.first_round, run.first_step + steps + 1):
            events, start_s = recording.round(step), time.perf_counter()
            client.publish(events)
            while run.controls(step) and not any(event.step == step for event in follower.poll(1)):
                if time.perf_counter() - start_s > 120:
                    raise TimeoutError(f"no set-point for {time_of(step)}")
            if step > run.first_step:  # the first compiles the model
                waits_s.append(time.perf_counter() - start_s)
            time.sleep(0.2)
            if step > run.first_step:
                client.publish([Deadline(**run.address, time=time_of(step), known_at=time_of(step))])
    client.publish([RunEnded(**run.address, time=time_of(step), known_at=time_of(step))])
    median, p99 = np.percentile(waits_s, [50, 99]) * 1000
    print(f"tick to set-point, {steps} live rounds: median {median:.0f} ms, p99 {p99:.0f} ms")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--case", type=Path)
    parser.add_argument("--days", type=int, default=30)
    parser.add_argument("--rounds", type=int, default=288, help="of the live run")
    parser.add_argument("--only", choices=["month", "latency"])
    args = parser.parse_args()
    case = (
        load_case(args.case)
        if args.case
        else synthetic_case(1, date(2024, 6, 1), max(args.days, args.rounds // 96 + 2))
    )
    assert case.portfolio.period
    first_day = case.portfolio.period.first_day
    print(f"{os.cpu_count()} cores, load {os.getloadavg()[0]:.1f} before the start")
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that the stack is stopped
    with tempfile.TemporaryDirectory() as folder:
        stack = LocalStack(Path(folder))
        os.environ.update(stack.environment)
        try:
            stack.start_servers()
            stack.start_workers()
            with StackClient(stack.settings) as client:
                if args.only in (None, "month"):
                    against_embedded(case, first_day, args.days, Path(folder))
                if args.only in (None, "latency"):
                    latency(client, case, first_day, args.rounds)
        finally:
            stack.stop()


if __name__ == "__main__":
    main()
