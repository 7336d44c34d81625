"""Replays the demo and the first week of each example and reference case, to record or compare their profits.

python -m benchmarks.profits [--out FILE] [--compare FILE] [--only NAME...] [--cases DIR]

It uses nothing but the command line, so it measures whichever Forebay is on the path. Each run's seconds go to the
standard error, and a run that fails is written as null. With --compare it exits with 1 if a recorded figure differs by
a cent or more, or cannot be had again. A run that has no recorded figures is listed, and counts for nothing.
"""

import argparse
import json
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from datetime import date, timedelta
from functools import partial
from pathlib import Path

import yaml

ROOT = Path(__file__).resolve().parents[1]
FIGURES = ("profit", "storage_adjusted_profit")
CASE_OF_TRUTH = "rhone-2017"

Profits = dict[str, float] | None


def forebay(*arguments: object) -> Profits:
    """Runs a command that writes a result folder, and returns the figures of its summary, or None if it fails."""
    with tempfile.TemporaryDirectory() as scratch:
        out = Path(scratch, "result")
        command = [sys.executable, "-m", "forebay_cli", *map(str, arguments), "--out", str(out)]
        done = subprocess.run(command, capture_output=True, text=True)
        if done.returncode:
            print(f"forebay {' '.join(map(str, arguments))} failed:\n{done.stderr.rstrip()}", file=sys.stderr)
            return None
        summary = json.loads((out / "summary.json").read_text())
    return {figure: summary[figure] for figure in FIGURES}


def first_week(case: Path) -> Profits:
    """A case without a period begins on the day after its first price, which is whole in every time zone."""
    if period := yaml.safe_load((case / "portfolio.yaml").read_text()).get("period"):
        first_day, end = (date.fromisoformat(str(period[key])) for key in ("from", "to"))
    else:
        first_price = (case / "series" / "price.csv").read_text().splitlines()[1]
        first_day, end = date.fromisoformat(first_price[:10]) + timedelta(days=1), date.max
    return forebay("replay", case, "--from", first_day, "--to", min(first_day + timedelta(days=6), end))


def with_truth(case: Path, truth: Path) -> Profits:
    """Replays a copy of the case in which the river differs from the portfolio."""
    with tempfile.TemporaryDirectory() as scratch:
        copy = shutil.copytree(case, Path(scratch, case.name))
        copy.chmod(0o700)
        shutil.copyfile(truth, copy / "truth.yaml")
        return first_week(copy)


def runs(cases: Path) -> dict[str, Callable[[], Profits]]:
    """Names every run that can be made with the examples and this folder of reference cases."""
    found: dict[str, Callable[[], Profits]] = {"demo": partial(forebay, "demo")}
    for group, folder in (("examples", ROOT / "examples"), ("cases", cases)):
        for case in sorted(path.parent for path in folder.glob("*/portfolio.yaml")):
            if any(case.glob("series/price.*")):
                found[f"{group}/{case.name}"] = partial(first_week, case)
    if f"cases/{CASE_OF_TRUTH}" in found and (cases / "truth.yaml").exists():
        found[f"cases/{CASE_OF_TRUTH}+truth"] = partial(with_truth, cases / CASE_OF_TRUTH, cases / "truth.yaml")
    return found


def compare(recorded: dict[str, Profits], measured: dict[str, Profits]) -> bool:
    """Prints a row for each figure, and returns whether all the recorded ones agree to less than a cent."""
    print(f"{'run':30}{'figure':25}{'recorded':>15}{'now':>15}{'difference':>15}")
    agree = True
    for name in recorded | measured:
        before, now = recorded.get(name), measured.get(name)
        if not (before and now):
            print(f"{name:30}{'has' if before else 'has no'} recorded figures, and has {'some' if now else 'none'} now")
            agree &= not before
            continue
        for figure in FIGURES:
            old, new = before[figure], now[figure]
            same = round(abs(new - old), 6) < 0.01  # In floating point, a whole cent can come out just under 0.01.
            print(f"{name:30}{figure:25}{old:15.2f}{new:15.2f}{new - old:15.2f}{'' if same else '  differs'}")
            agree &= same
    return agree


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--out", type=Path, metavar="FILE", help="write the figures here, after each run")
    parser.add_argument("--compare", type=Path, metavar="FILE", help="compare with what --out once wrote")
    parser.add_argument("--only", nargs="+", metavar="NAME", help="such as demo, examples/small-ponds or two-dams")
    parser.add_argument("--cases", type=Path, default=ROOT.parent / "shared" / "cases", metavar="DIR")
    args = parser.parse_args()
    if not (args.out or args.compare):
        parser.error("give --out or --compare")
    chosen, recorded = runs(args.cases), json.loads(args.compare.read_text()) if args.compare else {}
    if args.only:
        named = {name: {name, name.rpartition("/")[2]} for name in chosen}
        if unknown := set(args.only).difference(*named.values()):
            parser.error(f"no run is named {', '.join(sorted(unknown))}; there are {', '.join(chosen)}")
        chosen = {name: run for name, run in chosen.items() if named[name] & set(args.only)}
        recorded = {name: figures for name, figures in recorded.items() if name in chosen}

    measured: dict[str, Profits] = {}
    for name, run in chosen.items():
        start = time.perf_counter()
        measured[name] = run()
        print(f"{name:30}{time.perf_counter() - start:8.1f} s", file=sys.stderr, flush=True)
        if args.out:
            args.out.write_text(json.dumps(measured, indent=2) + "\n")
    return 1 if args.compare and not compare(recorded, measured) else 0


if __name__ == "__main__":
    sys.exit(main())
