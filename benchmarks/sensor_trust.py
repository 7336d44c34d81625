"""Measures sensor trust: what a stuck level sensor costs in a replay, and what a real history is flagged for.

python -m benchmarks.sensor_trust stuck CASE FROM TO --at TIME --out DIR [--plant NAME]
python -m benchmarks.sensor_trust history CASE FILE

`stuck` replays the days once for each plant, whose level sensor sticks for two days from TIME. It keeps each case and
result in DIR. `history` feeds a file to the live estimator, a reading at a time. It then makes each level stick for two
days in each month of that history, to show how much the checks can see in its noise.
"""

import argparse
import shutil
from dataclasses import replace
from datetime import date, datetime, timedelta
from pathlib import Path

import numpy as np
import pandas as pd
import yaml

from forebay.case import Case
from forebay.estimation.calibration import PlantHistory, calibrate, per_reading
from forebay.estimation.estimator import Estimator
from forebay.estimation.sensors.alarms import describe
from forebay.events import Future, Outlook, PlantReading, RunSettings, RunStarted, Telemetry
from forebay.formats.case import load_case
from forebay.formats.plant_history import read_plant_history
from forebay.run import Run
from forebay.steps import STEP, STEPS_PER_HOUR, time_of
from forebay_study.replay import replay

STUCK_HOURS = 48
MONTH_HOURS = 730
UNANSWERED_M = 0.01
"""A stuck sensor has failed to answer once the real level is this far from its reading."""
HOUR = timedelta(hours=1)


def stuck(folder: Path, first_day: date, last_day: date, start: datetime, out: Path, only: str | None) -> None:
    end = start + STUCK_HOURS * HOUR
    for plant in load_case(folder).portfolio.plants:
        if only not in (None, plant.name):
            continue
        case, result = out / plant.name / "case", out / plant.name / "result"
        shutil.copytree(folder, case, copy_function=shutil.copyfile, dirs_exist_ok=True)
        case.chmod(0o755)
        truth = yaml.safe_load((folder / "truth.yaml").read_text()) if (folder / "truth.yaml").exists() else {}
        fault = {"plant": plant.name, "reading": "level", "fault": "stuck", "start": start, "end": end}
        (case / "truth.yaml").write_text(yaml.safe_dump(truth | {"sensors": [fault]}))
        faulty = load_case(case)
        summary = replay(faulty, result, RunSettings(), first_day, last_day)

        rows = pd.read_csv(result / "plants.csv", parse_dates=["time"], index_col="time")
        above_m = rows.level_m - rows.plant.map({each.name: each.level_min_m for each in faulty.portfolio.plants})
        level_m = rows[rows.plant == plant.name].level_m[start : end - STEP]
        unanswered = ((level_m - level_m.iloc[0]).abs() > UNANSWERED_M).idxmax() + STEP
        print(f"{plant.name}: share {summary['share_of_optimum']:.4f}; any pond's least depth {above_m.min():.3f} m;")
        print(f"  its own while stuck {level_m.min() - plant.level_min_m:.3f} m; unanswered from {unanswered}")
        alarms = pd.read_csv(result / "alarms.csv", parse_dates=["time"])
        for alarm in alarms[alarms.code.str.startswith("sensor_")].itertuples():
            print(f"  {alarm.code} of {alarm.about} {alarm.change} {(alarm.time - unanswered) / HOUR:+.2f} h from then")


def flagged(case: Case, history: PlantHistory) -> None:
    """Print each alarm as it is raised. One reading stands for one step, in a portfolio that is shrunk to suit."""
    spec, first = per_reading(case.portfolio, history.stride), history.first_step
    address, begun = {"run": "history", "portfolio": spec.name}, time_of(first)
    opening = {"spec": spec, "settings": RunSettings(), "series": [], "first_day": begun.date(), "last_day": None}
    run = Run(
        RunStarted.model_validate(address | opening | dict.fromkeys(("time", "known_at", "operation_start"), begun))
    )
    steps = range(first, first + len(history) * history.stride)
    gauges = {
        name: series.on_steps(steps).reshape(-1, history.stride).mean(axis=1)
        for name in history.logs
        if (series := case.series.get(f"inflow.{name}"))
    }
    estimator, raised, active, distrusted = Estimator(), 0, set[tuple[str, str]](), 0
    for k in range(len(history)):
        plants = {}
        for name, log in history.logs.items():
            read = {key: getattr(log, key)[k] for key in ("level_m", "turbine_m3s", "spill_m3s", "power_mw")}
            if not np.isnan(list(read.values())).any():
                plants[name] = PlantReading.model_validate(read)
        stamp = address | {"time": time_of(first + k), "known_at": time_of(first + k + 1)}
        estimator.record.note_telemetry(Telemetry.model_validate(stamp | {"plants": plants, "renewable_mw": {}}))
        expected = Future(price=[0], inflow_m3s={name: [0] for name in gauges}, output_mw={})
        recent = {name: [None if np.isnan(flow[k]) else flow[k]] for name, flow in gauges.items()}
        sight = {"time": stamp["known_at"], "expected": expected, "recent_inflow_m3s": recent}
        estimator.learn(run, Outlook.model_validate(stamp | sight), first + k + 1)
        if estimator.failure:
            raise SystemExit(f"the estimate failed at reading {k}: {estimator.failure}")
        now = {(each.plant, each.sensor): each for each in estimator.sensors.open}
        when = f"{time_of(first + (k + 1) * history.stride):%Y-%m-%d %H:%M}"
        for key in sorted(now.keys() - active):
            raised += 1
            print(f"{when} {describe(now[key])}")
        for plant, sensor in sorted(active - now.keys()):
            print(f"{when}   cleared: {sensor} of {plant}")
        active, distrusted = set(now), distrusted + len(now)
    months = len(history.logs) * len(steps) / STEPS_PER_HOUR / MONTH_HOURS
    print(f"{raised} alarms in {months:.0f} plant-months; a sensor was distrusted for {distrusted} readings in all")


def sensitivity(case: Case, history: PlantHistory) -> None:
    per_hour = STEPS_PER_HOUR // history.stride
    length = STUCK_HOURS * per_hour
    for name, log in history.logs.items():
        level_m = log.level_m.copy()
        starts = range(MONTH_HOURS * per_hour // 2, len(history) - length, MONTH_HOURS * per_hour)
        for start in starts:
            level_m[start : start + length] = level_m[start]
        spoilt = replace(history, logs={**history.logs, name: replace(log, level_m=level_m)})
        found = [s.found for s in calibrate(case.portfolio, case.series, spoilt).distrusted if s.plant == name]
        hours = [(k - start) / per_hour for start in starts for k in found if start <= k < start + length]
        print(f"{name}: {len(hours)} of {len(starts)} stuck spans found, after these hours: {sorted(hours)}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    commands = parser.add_subparsers(dest="command", required=True)
    replays, past = commands.add_parser("stuck"), commands.add_parser("history")
    for command in (replays, past):
        command.add_argument("case", type=Path)
    replays.add_argument("days", nargs=2, type=date.fromisoformat)
    replays.add_argument("--at", type=datetime.fromisoformat, required=True)
    replays.add_argument("--out", type=Path, required=True)
    replays.add_argument("--plant")
    past.add_argument("file", type=Path)
    args = parser.parse_args()
    if args.command == "stuck":
        stuck(args.case, args.days[0], args.days[1], args.at, args.out, args.plant)
    else:
        case = load_case(args.case)
        history = read_plant_history(args.file, case.portfolio)
        flagged(case, history)
        sensitivity(case, history)


if __name__ == "__main__":
    main()
