"""The stack against the embedded runtime, its latency, and a second control worker. Invented data unless --case.

python -m benchmarks.stack [--days 30] [--case FOLDER]
"""

import argparse
import math
import os
import signal
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from dataclasses import replace
from datetime import date, timedelta
from itertools import count
from pathlib import Path
from uuid import uuid4

import httpx
import numpy as np
from prometheus_client.parser import text_string_to_metric_families

from forebay.case import Case
from forebay.events import Deadline, RunEnded, RunSettings, Setpoint
from forebay.formats.case import load_case
from forebay.portfolio import Portfolio
from forebay.run import Run
from forebay.runtime.client import StackClient
from forebay.runtime.driver import drive
from forebay.steps import STEP_S, time_of
from forebay_cli.replaying import replay
from forebay_history.postgres_database import Database
from forebay_replay.recording import Recording
from forebay_replay.synthetic import synthetic_case
from infra.stack import LocalStack

PORTFOLIOS = 8
FLEET, FLEET_WITHIN_S = 1000, 60


class Enough(Exception):
    pass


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


def latency(stack: LocalStack, client: StackClient, case: Case, first_day: date, steps: int) -> None:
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
            if step == run.first_step:  # it compiles the model
                before_s, before_bytes = metric(client, "process_cpu_seconds_total"), stored_bytes(stack, run)[0]
            elif run.controls(step):
                waits_s.append(time.perf_counter() - start_s)
            time.sleep(0.2)
            if step > run.first_step:
                client.publish([Deadline(**run.address, time=time_of(step), known_at=time_of(step))])
    each_s = {
        name: (seconds - before_s[name]) / steps
        for name, seconds in metric(client, "process_cpu_seconds_total").items()
    }
    history_bytes, state_bytes = stored_bytes(stack, run)
    client.publish([RunEnded(**run.address, time=time_of(step), known_at=time_of(step))])
    median, p99 = np.percentile(waits_s, [50, 99]) * 1000
    print(f"tick to set-point, {steps} live rounds: median {median:.0f} ms, p99 {p99:.0f} ms")
    print(f"{FLEET} such portfolios, each round worked off within {FLEET_WITHIN_S} s:")
    for name, seconds in each_s.items():
        print(
            f"  {name:11}{seconds * 1000:6.0f} ms of CPU a round: {math.ceil(FLEET * seconds / FLEET_WITHIN_S)} workers"
        )
    total_s, drafts = (metric(client, f"forebay_solve_seconds_{part}")["bidding"] for part in ("sum", "count"))
    workers = math.ceil(FLEET * total_s / drafts / STEP_S)
    print(f"  a draft takes {total_s / drafts:.2f} s: {workers} bidding workers to draft them all in a quarter-hour")
    year_gb = (history_bytes - before_bytes) / steps * 96 * 365 * FLEET / 1e9
    print(f"  checkpoints {state_bytes * FLEET / 1e9:.1f} GB; events {year_gb:.0f} GB of JSON a year")


def metric(client: StackClient, name: str) -> dict[str, float]:
    """By service."""

    def of(address: str) -> float:
        families = text_string_to_metric_families(httpx.get(f"http://{address}/metrics", trust_env=False).text)
        return next(sample.value for family in families for sample in family.samples if sample.name == name)

    return {health.name: of(health.workers[0]) for health in client.health()}


def stored_bytes(stack: LocalStack, run: Run) -> tuple[int, int]:
    """In history, and in checkpoints."""
    query = """SELECT (SELECT sum(length(body)) FROM events WHERE run = %s),
                      (SELECT sum(length(body)) FROM checkpoints WHERE key = %s)"""
    with closing(Database(stack.postgres.url)) as database:
        return database.transact(lambda db: db.execute(query, [run.started.run, run.started.key]).fetchall()[0])


def enlarged(case: Case, copies: int) -> Case:
    """So many copies of its rivers, planned three days ahead, that solving dominates."""
    plants = [
        plant.model_dump() | {"name": f"{plant.name} {n}", "downstream": plant.downstream and f"{plant.downstream} {n}"}
        for n in range(copies)
        for plant in case.portfolio.plants
    ]
    spec = case.portfolio.model_dump() | {"plants": plants, "strategy": {"horizon_hours": 72, "scenarios": 1}}
    series = {name: values for name, values in case.series.items() if not name.startswith("inflow.")}
    inflows = case.series.keys() - series.keys()
    for n in range(copies):
        for name in inflows:
            series[f"{name} {n}"] = replace(case.series[name], values=case.series[name].values * (1 - 0.02 * n))
    return Case(Portfolio.model_validate(spec), series)


def throughput(client: StackClient, case: Case, first_day: date, steps: int) -> float:
    """Set-points a second through the whole stack, while all the portfolios, one in each partition, are running."""
    moments: list[dict[int, float]] = [{} for _ in range(PORTFOLIOS)]

    def play(partition: int) -> None:
        names = (f"fleet-{uuid4().hex[:8]}" for _ in count())
        name = next(n for n in names if client.partition_of(f"{n}/{case.portfolio.name}") == partition)
        recording = Recording(case, name, RunSettings(fcr=False), first_day, first_day)
        lead = Run(recording.started).first_step - recording.rounds.start

        def note(done: int, total: int) -> None:
            if done > lead:
                moments[partition].setdefault(done - lead, time.perf_counter())
            if any(max(seen.copy(), default=0) >= steps for seen in moments):
                raise Enough

        with suppress(Enough):
            drive(client, recording, note)

    with ThreadPoolExecutor(PORTFOLIOS) as threads:
        list(threads.map(play, range(PORTFOLIOS)))
    start_s, end_s = max(min(seen.values()) for seen in moments), max(max(seen.values()) for seen in moments)
    done = sum(max(seen) - max(step for step, at_s in seen.items() if at_s <= start_s) for seen in moments)
    return done / (end_s - start_s)


def scaling(stack: LocalStack, client: StackClient, case: Case, first_day: date, steps: int) -> None:
    one = throughput(client, case, first_day, steps)
    stack.start_worker("control", "-2")
    while not any(health.ok and len(health.workers) == 2 for health in client.health()):
        time.sleep(0.5)
    two = throughput(client, case, first_day, steps)
    print(
        f"{PORTFOLIOS} portfolios of {len(case.portfolio.plants)} plants: {one:.1f} set-points a second on one control "
        f"worker, {two:.1f} on two, {two / one:.2f} times as many"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--case", type=Path)
    parser.add_argument("--days", type=int, default=30)
    parser.add_argument("--rounds", type=int, default=288, help="of the live run")
    parser.add_argument("--copies", type=int, default=10, help="of the rivers, in each of the eight portfolios")
    parser.add_argument("--only", choices=["month", "latency", "scaling"])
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
                    latency(stack, client, case, first_day, args.rounds)
                if args.only in (None, "scaling"):
                    scaling(stack, client, enlarged(case, args.copies), first_day, 32)
        finally:
            stack.stop()


if __name__ == "__main__":
    main()
