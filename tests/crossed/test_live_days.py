"""Live days that cross every feature keep the promises. FOREBAY_SEEDS=200, or 100-199, tries more of them."""

import math
import os

import pytest

from forebay.events import Alarm
from tests.crossed.drawing import draw
from tests.crossed.operating import operate
from tests.crossed.promises import PROMISES
from tests.crossed.stations import with_stations, zones_or_connections_broken

SEEDS = (0, 1, 2, 3, 6, 113, 198)
FAILURES = ("fallback", "set_aside", "missed_gate", "bid_unchecked", "no_setpoint", "week_plan")


def seeds():
    first, dash, last = os.environ.get("FOREBAY_SEEDS", "").partition("-")
    return range(int(first), int(last) + 1) if dash else range(int(first)) if first else SEEDS


def faults_of(days):
    failures = [f"{a.code}: {a.message}" for a in days.of(Alarm) if a.active and a.code in FAILURES]
    return [fault for promise in (*PROMISES, zones_or_connections_broken) for fault in promise(days)] + failures[:3]


@pytest.mark.slow
@pytest.mark.parametrize("seed", seeds())
def test_the_promises_hold(seed, monkeypatch):
    # Plans round their units and pumps, and never search for better. A search only adds profit, and most of the time.
    monkeypatch.setattr("forebay.assets.hydro.discrete_rules._GAP", math.inf)
    assert faults_of(operate(with_stations(draw(seed), seed))) == []
