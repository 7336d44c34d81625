"""A replay that hands work to copies of itself gives what one process does."""

import subprocess
import sys

import pytest

from forebay_study.workers import cores
from tests.replay.cases import contents
from tests.support import ROOT

pytestmark = pytest.mark.skipif(
    sys.platform != "linux" or cores() < 2, reason="a replay forks on Linux, with two cores"
)

SCRIPT = """
import os, sys
from datetime import date
from pathlib import Path
from forebay.errors import RunError
from forebay.events import RunSettings
from forebay_ingest.service import Ingest
from forebay_study import beside, replaying
from tests.replay.cases import case_of
from tests.support import plant

def replay(name):
    case = case_of(plant(), series={"inflow.upper": 40})
    replaying.replay(case, Path(sys.argv[1], name), RunSettings(controller="schedule"), forking=True)

def raises(*_):
    raise ValueError("no such river")

advance = Ingest.advance
for Ingest.advance in (raises, lambda _: os._exit(1)):
    try:
        replay("failed")
    except RunError as error:
        print(error)
Ingest.advance = advance
for name in ("forked", "alone"):
    print(beside.can_fork())
    replay(name)
"""


def test_the_same_bytes_and_the_same_failures(tmp_path):
    lines = subprocess.check_output([sys.executable, "-c", SCRIPT, tmp_path], cwd=ROOT, text=True).splitlines()
    assert lines[0].startswith("ingest failed: ValueError") and "helper process died" in lines[1]
    assert lines[2:] == ["True", "False"]
    assert contents(tmp_path / "forked") == contents(tmp_path / "alone") != {}
