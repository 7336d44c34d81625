"""A fleet of live portfolios on the real stack, on one clock, through an energy gate. Invented data unless --case.

python -m benchmarks.fleet [--portfolios 30 300] [--case FOLDER]
python -m benchmarks.fleet --second-worker [--copies 30]

Each portfolio is a copy of the case with its own river flow, on simulated plants. It opens at 10:15 with 130 days of
past and a flat sale for the day. A round begins once the stack is idle, as it would be after a quarter-hour.
"""

import argparse
import os
import signal
import tempfile
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, field, replace
from datetime import date, timedelta
from itertools import count
from pathlib import Path

import httpx
import numpy as np
from prometheus_client.parser import text_string_to_metric_families

from forebay.case import Case
from forebay.events import Bid, Event, GateClosed, Reading, RunSettings, Setpoint, Tick, TradesConfirmed
from forebay.forecasting.flows import KEPT_STEPS
from forebay.formats.case import load_case
from forebay.market.calendar import DAY, Calendar
from forebay.portfolio import Portfolio
from forebay.runtime.client import StackClient
from forebay.runtime.topics import WORKERS
from forebay.steps import time_of
from forebay_live.runs.programme import Options, Programme
from forebay_live.stack_runtime import on_stack
from forebay_replay.recording import Recording
from forebay_replay.synthetic import synthetic_case
from forebay_wiring.stack import open_database
from infra.stack import LocalStack

OPENS_BEFORE_GATE = 7
"""Rounds. The first brings the past and compiles the models, and is not measured."""
SPEED = 150
"""It leaves 5 s between a deadline and the next tick, which is less than the rest after a round."""
REST_S = 11
"""For the workers' periodic save, which belongs to the round."""
SOLD_SHARE = 0.4
PATIENCE_S = 3600
_TICKS_PER_S = os.sysconf("SC_CLK_TCK")


class Fleet:
    """The programmes of the portfolios, whose rounds wait to be let go, and what the services answer."""

    def __init__(self, case: Case, day: date, names: list[str], opens: int, past_steps: int) -> None:
        self._case, self._day, self._opens, self._past_steps = case, day, opens, past_steps
        self.gates: dict[int, threading.Event] = defaultdict(threading.Event)
        self.setpoints: dict[int, dict[str, float]] = defaultdict(dict)
        self.bids: dict[str, dict[str, float]] = defaultdict(dict)
        self.fallbacks, self.stopping = 0, False
        self.programmes = [self._programme(name, 1 - 0.3 * k / len(names)) for k, name in enumerate(names)]

    def hear(self, events: list[Event]) -> None:
        now_s = time.perf_counter()
        for event in events:
            if isinstance(event, Setpoint):
                self.setpoints[event.step].setdefault(event.portfolio, now_s)
                self.fallbacks += event.fallback
            elif isinstance(event, Bid | GateClosed) and (event.market, event.day) == ("energy", self._day + DAY):
                stage = event.status if isinstance(event, Bid) else "closed"
                if event.curves:
                    self.bids[stage].setdefault(event.portfolio, now_s)

    def _programme(self, name: str, wetness: float) -> Programme:
        case, opened = self._case, time_of(self._opens)
        series = {n: replace(s, values=s.values * wetness) if "inflow." in n else s for n, s in case.series.items()}
        forecasts = {n: issues for n, issues in case.forecasts.items() if "inflow." not in n}
        spec = case.portfolio.model_copy(update={"name": name})
        recording = Recording(Case(spec, series, forecasts), "training", RunSettings(live=True), self._day, None)
        # Opened a step early, it has no round to rehearse.
        stamps = {"time": opened, "operation_start": opened, "known_at": time_of(self._opens - 1)}

        def rounds(step: int) -> list[Event]:
            while not (self.gates[step].wait(0.5) or self.stopping):
                pass
            return self._first_round(recording) if step == self._opens else recording.round(step)

        return Programme(recording.started.model_copy(update=stamps), rounds, speed=SPEED)

    def _first_round(self, recording: Recording) -> list[Event]:
        started, now = recording.started, time_of(self._opens)
        past = [event for step in range(started.step, self._opens + 1) for event in recording.round(step)]
        feeds = [e for e in past if isinstance(e, Reading) and e.step + len(e.values) > self._opens - self._past_steps]
        stamp = {"run": started.run, "portfolio": started.portfolio, "time": now, "known_at": now}
        sold_mw = [round(SOLD_SHARE * started.spec.capacity_mw)] * len(
            Calendar(started.spec).products("energy", self._day)
        )
        sale = TradesConfirmed(**stamp, action="0", by="benchmark", market="energy", day=self._day, sold_mw=sold_mw)
        return [sale, *feeds, Tick(**stamp, feeds=[event.id for event in feeds])]


@dataclass
class Round:
    waits_s: list[float]
    """From the tick to each set-point."""
    used: dict[str, float] = field(default_factory=dict)


class Bench:
    """The clock is the product's own, hosted in this process."""

    def __init__(self, stack: LocalStack, client: StackClient, fleet: Fleet) -> None:
        self._stack, self._client, self.fleet = stack, client, fleet
        self._database = open_database(stack.settings)
        self.ticked_s: dict[int, float] = {}

    def play(self, step: int) -> Round:
        fleet, before = self.fleet, self._counters()
        self.ticked_s[step] = began_s = time.perf_counter()
        fleet.gates[step].set()
        _until(lambda: len(fleet.setpoints[step]) == len(fleet.programmes), 0.05)
        busy = self._counters()
        _until(lambda: not any(health.lag for health in self._client.health()), 1)
        time.sleep(REST_S)
        used = {name: value - before.get(name, 0) for name, value in self._counters().items()}
        used |= {f"busy {name}": value - before.get(name, 0) for name, value in busy.items() if "cpu" in name}
        return Round([at_s - began_s for at_s in fleet.setpoints[step].values()], used)

    def memory_mb(self) -> dict[str, float]:
        return {name: sum(pages for _, pages in tree) * 4096 / 1e6 for name, tree in self._processes().items()}

    def close(self) -> None:
        self._database.close()

    def _counters(self) -> dict[str, float]:
        counters = {f"cpu {name}": sum(cpu_s for cpu_s, _ in tree) for name, tree in self._processes().items()}
        for health in self._client.health():
            counters[f"checkpoints {health.name}"] = sum(map(_checkpoint_bytes, health.workers))
        logs = (self._stack.kafka.home / "data").glob("forebay.*/*.log")
        query = "SELECT pg_current_wal_insert_lsn() - '0/0'"
        counters["log"] = float(self._database.transact(lambda db: db.execute(query).fetchall()[0][0]))
        return counters | {"kafka": sum(path.stat().st_size for path in logs)}

    def _processes(self) -> dict[str, list[tuple[float, int]]]:
        """By service: the CPU seconds and unshared resident pages of each of its processes."""
        stats = {}
        for path in Path("/proc").glob("[0-9]*/stat"):
            try:
                stats[int(path.parent.name)] = path.read_text().rpartition(")")[2].split()
            except OSError:
                continue
        roots = {int(path.read_text()): path.name.partition("-")[0] for path in self._stack.folder.glob("pids/*")}
        trees = defaultdict(list)
        for pid, stat in stats.items():
            root = pid
            while root in stats and root not in roots:
                root = int(stats[root][1])
            if name := "clock" if pid == os.getpid() else roots.get(root):
                trees[name].append(((int(stat[11]) + int(stat[12])) / _TICKS_PER_S, _own_pages(pid)))
        return trees


@contextmanager
def running(
    case: Case, day: date, portfolios: int, opens: int, past_steps: int
) -> Iterator[tuple[LocalStack, StackClient, Bench]]:
    """On a stack of its own, after the first round. The portfolios are spread evenly over the partitions."""
    with tempfile.TemporaryDirectory() as folder:
        stack = LocalStack(Path(folder))
        try:
            stack.start_servers()
            stack.start_workers()
            with StackClient(stack.settings) as client, on_stack(client, ["clock"], Options(), "benchmark") as clock:
                free = (f"river-{number}" for number in count())
                names = [
                    next(name for name in free if client.partition_of(f"training/{name}") == k % client.partitions)
                    for k in range(portfolios)
                ]
                fleet = Fleet(case, day, names, opens, past_steps)
                try:
                    clock.start([lambda programme=programme: programme for programme in fleet.programmes])
                    for live in clock.values():
                        live.listeners.append(fleet.hear)
                    with closing(Bench(stack, client, fleet)) as bench:
                        began_s = time.perf_counter()
                        bench.play(opens)
                        print(f"\n{portfolios} portfolios took in their past in {time.perf_counter() - began_s:.0f} s")
                        yield stack, client, bench
                finally:
                    fleet.stopping = True
        finally:
            stack.stop()


def through_the_gate(case: Case, day: date, portfolios: int) -> float:
    """Returns the median time to a round's last set-point."""
    gate = Calendar(case.portfolio).gate("energy", day + DAY)
    opens = gate - OPENS_BEFORE_GATE
    with running(case, day, portfolios, opens, KEPT_STEPS) as (_, _, bench):
        rounds = {step: bench.play(step) for step in range(opens + 1, gate + 1)}
        memory_mb, fleet = bench.memory_mb(), bench.fleet
    print("round        median    last set-point   kB a portfolio: checkpoints, Kafka, PostgreSQL's log")
    for step, played in rounds.items():
        saved = sum(value for name, value in played.used.items() if name.startswith("checkpoints"))
        sizes = "".join(f"{size / portfolios / 1e3:8.1f}" for size in (saved, played.used["kafka"], played.used["log"]))
        waits = f"{np.median(played.waits_s):7.1f} s {max(played.waits_s):9.1f} s"
        print(f"gate {(step - gate) * 15:4} min{waits}{sizes}")
    for stage, moments in fleet.bids.items():
        ticked_s = max(at_s for at_s in bench.ticked_s.values() if at_s <= min(moments.values()))
        last_s = max(moments.values()) - ticked_s
        print(f"{len(moments)} of {portfolios} bids {stage}, the last {last_s:.1f} s after its tick")
    print(f"{portfolios - len(fleet.bids['closed'])} gates missed; {fleet.fallbacks} set-points from the safe rule")
    print("service     CPU ms and checkpoint kB, a portfolio and median round; memory MB")
    for name in ("clock", *WORKERS, "kafka", "postgres", "redis"):
        cpu_s, saved = (
            np.median([r.used.get(f"{k} {name}", 0) for r in rounds.values()]) for k in ("cpu", "checkpoints")
        )
        print(f"{name:11}{cpu_s / portfolios * 1e3:8.1f}{saved / portfolios / 1e3:8.1f}{memory_mb[name]:8.0f}")
    return float(np.median([max(played.waits_s) for played in rounds.values()]))


def second_worker(case: Case, day: date, portfolios: int, rounds: int) -> None:
    """In the night, with no draft. Each number of workers first has a round to compile its models."""
    steps = count(Calendar(case.portfolio).steps(day).start + 1)
    rates = []
    with running(case, day, portfolios, next(steps), past_steps=96) as (stack, client, bench):
        for workers in (1, 2):
            if workers > 1:
                stack.start_worker("control", f"-{workers}")
                _until(lambda: any(health.ok and len(health.workers) > 1 for health in client.health()), 1)
            played = [bench.play(next(steps)) for _ in range(rounds + 1)][1:]
            wall_s = sum(max(each.waits_s) for each in played)
            busy = {name: sum(each.used[name] for each in played) for name in played[0].used if "busy" in name}
            control_s = busy["busy cpu control"]
            rates.append(rounds * portfolios / wall_s)
            print(
                f"{workers} control workers: {rates[-1]:.2f} set-points a second; control kept "
                f"{control_s / wall_s:.2f} cores busy at {control_s / rounds / portfolios:.3f} s a set-point, "
                f"and all else {(sum(busy.values()) - control_s) / wall_s:.2f}"
            )
    print(f"{len(case.portfolio.plants)} plants: two workers give {rates[1] / rates[0]:.2f} times one")


def enlarged(case: Case, copies: int) -> Case:
    """So many copies of its rivers, planned three days ahead and fed at their heads, that solving dominates."""
    plants = [
        plant.model_dump() | {"name": f"{plant.name} {n}", "downstream": plant.downstream and f"{plant.downstream} {n}"}
        for n in range(copies)
        for plant in case.portfolio.plants
    ]
    spec = case.portfolio.model_dump() | {"plants": plants, "strategy": {"horizon_hours": 72, "scenarios": 1}}
    series = {name: values for name, values in case.series.items() if not name.startswith("inflow.")}
    for name in (f"inflow.{p.name}" for p in case.portfolio.plants if not case.portfolio.upstream_of(p.name)):
        for n in range(copies):
            series[f"{name} {n}"] = replace(case.series[name], values=case.series[name].values * (1 - 0.02 * n))
    return Case(Portfolio.model_validate(spec), series)


def _own_pages(pid: int) -> int:
    """PostgreSQL's processes would each count its shared buffers."""
    try:
        _, resident, shared, *_ = map(int, Path(f"/proc/{pid}/statm").read_text().split())
    except OSError:
        return 0
    return resident - shared


def _checkpoint_bytes(address: str) -> float:
    families = text_string_to_metric_families(httpx.get(f"http://{address}/metrics", trust_env=False, timeout=60).text)
    return sum(s.value for family in families for s in family.samples if s.name == "forebay_checkpoint_bytes_total")


def _until(holds: Callable[[], bool], every_s: float) -> None:
    deadline_s = time.monotonic() + PATIENCE_S
    while not holds():
        if time.monotonic() > deadline_s:
            raise TimeoutError("the stack has not answered")
        time.sleep(every_s)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--case", type=Path)
    parser.add_argument(
        "--portfolios", type=int, nargs="+", help="by default 30 and 300; for --second-worker 8, a partition each"
    )
    parser.add_argument("--second-worker", action="store_true", help="compare two control workers with one")
    parser.add_argument("--copies", type=int, default=30, help="of the rivers, in each portfolio of --second-worker")
    parser.add_argument("--rounds", type=int, default=4, help="of --second-worker")
    args = parser.parse_args()
    case = load_case(args.case) if args.case else synthetic_case(1, date(2024, 6, 1), 110)
    assert case.portfolio.period
    day = case.portfolio.period.last_day - timedelta(days=10)
    print(f"{os.cpu_count()} cores, load {os.getloadavg()[0]:.1f} before the start; {case.portfolio.name} on {day}")
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that the stack is stopped
    if args.second_worker:
        second_worker(enlarged(case, args.copies), day, (args.portfolios or [8])[0], args.rounds)
        return
    took_s = {portfolios: through_the_gate(case, day, portfolios) for portfolios in args.portfolios or [30, 300]}
    print(
        "",
        *(f"{n} portfolios: {seconds / n * 1e3:.0f} ms each, to the last set-point" for n, seconds in took_s.items()),
        sep="\n",
    )


if __name__ == "__main__":
    main()
