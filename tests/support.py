"""What tests of every part share."""

import os
from pathlib import Path

import pytest

from forebay.events import RunSettings, RunStarted
from forebay.market.calendar import Calendar
from forebay.portfolio import Portfolio
from forebay.steps import time_of

ROOT = Path(__file__).resolve().parents[1]


def unavailable(reason):
    """Skip the test, saying why; in CI, fail it."""
    if os.environ.get("CI") == "true":
        pytest.fail(reason)
    pytest.skip(reason)


def reference(*parts):
    """A path in the reference material, which is kept beside the checkout."""
    path = ROOT.parent.joinpath("shared", *parts)
    if not path.exists():
        pytest.skip(f"the reference material is not beside the checkout: ../shared/{'/'.join(parts)}")
    return path


def plant(name="upper", **changes):
    """A 10 MW plant whose pond holds ten hours of its largest flow."""
    sizes = {"surface_m2": 1_800_000, "level_min_m": 100, "level_max_m": 102, "level_start_m": 101}
    return {"name": name, **sizes, "power_max_mw": 10, "flow_max_m3s": 100, **changes}


def portfolio(*plants, **changes):
    spec = {"name": "test", "timezone": "Europe/Paris", "plants": list(plants) or [plant()], **changes}
    return Portfolio.model_validate(spec)


def run_started(spec, first_day, last_day=None, series=("price",), **settings):
    """The opening of a run whose first round is early on the day before its first day."""
    calendar = Calendar(spec)
    first_round = time_of(calendar.gate("fcr", first_day) - 12)
    return RunStarted(
        run="test",
        portfolio=spec.name,
        time=first_round,
        known_at=first_round,
        spec=spec,
        settings=RunSettings(**settings),
        series=list(series),
        first_day=first_day,
        last_day=last_day,
        operation_start=time_of(calendar.steps(first_day).start),
    )
