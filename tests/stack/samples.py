"""Small events, and replays with what it takes to judge them."""

import csv
import json
import subprocess
import sys
from datetime import UTC, date, datetime
from functools import cache

from forebay.events import Alarm, Deadline, RunSettings, Tick
from forebay.steps import STEP
from forebay_replay.recording import Recording
from forebay_replay.synthetic import synthetic_case
from tests.support import portfolio, reference, run_started

START = datetime(2024, 6, 10, tzinfo=UTC)
DAY = date(2024, 6, 10)


def stamp(run, step=0):
    return {"run": run, "portfolio": "test", "time": START + STEP * step, "known_at": START + STEP * step}


def alarm(run, step=0, about="upper", message="first", **changes):
    fields = {"service": "control", "code": "level", "severity": "warning", "about": about, "message": message}
    return Alarm(**stamp(run, step) | fields | changes)


def opening(run, **settings):
    """The run's first round is that of `tick(run)`."""
    return run_started(portfolio(), START.date(), **settings).model_copy(update=stamp(run))


def tick(run, step=0):
    return Tick(**stamp(run, step))


def deadline(run, step=0):
    return Deadline(**stamp(run, step))


@cache
def one_day():
    return synthetic_case(1, DAY, 1)


def recording(run, **settings):
    return Recording(one_day(), run, RunSettings(**settings), DAY, None if settings.get("live") else DAY)


def forebay(*arguments, **how):
    command = [sys.executable, "-m", "forebay_cli", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=600, check=False, **how)


def audit(case, result):
    done = subprocess.run(
        [sys.executable, reference("tools", "audit.py"), case, result], capture_output=True, text=True, check=False
    )
    assert done.returncode == 0, done.stdout + done.stderr


def profit(result):
    return json.loads((result / "summary.json").read_text())["profit"]


def rows(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))
