"""An independent audit of the water, the limits and the money, on a few days of real prices and rivers."""

import subprocess
import sys

import pytest

from forebay_cli.main import main
from tests.replay.cases import Result
from tests.support import reference


@pytest.mark.parametrize(
    ("name", "first_day", "last_day", "options", "least_share"),
    [
        ("rhone-2017", "2017-10-28", "2017-10-30", [], 0.9),
        ("rhone-2017", "2017-06-01", "2017-06-01", ["--controller", "rtmpc", "--prices", "known"], 0.9),
        ("rhone-2023", "2023-07-01", "2023-07-03", [], 0.85),
        ("prosumer-2023", "2023-07-01", "2023-07-03", ["--prices", "known"], 0.9),
        ("prosumer-2023", "2023-07-06", "2023-07-06", ["--method", "closed-form"], 0.7),
    ],
)
def test_the_audit_finds_no_fault_and_the_same_optimum(name, first_day, last_day, options, least_share, tmp_path):
    case, audit = reference("cases", name), reference("tools", "audit.py")
    assert main(["replay", str(case), "--out", str(tmp_path), "--from", first_day, "--to", last_day, *options]) == 0
    command = [sys.executable, audit, case, tmp_path, "--min-capture", str(least_share)]
    found = subprocess.run(command, capture_output=True, text=True)
    assert found.returncode == 0, found.stdout + found.stderr
    assert Result.of(tmp_path).summary["share_of_optimum"] == pytest.approx(float(found.stdout.split()[-1]), abs=0.002)
