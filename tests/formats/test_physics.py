"""What cannot be true of a portfolio is refused, and what is unlikely is noted."""

import os
import subprocess
import sys

import pytest

from forebay.errors import InputError
from forebay.formats.case import check_case
from forebay_cli.main import main

SPEC = """name: Rhône
timezone: UTC
period: {from: 2024-01-13, to: 2024-01-13}
plants:
  - name: Écluse
    surface_m2: 1000000
    level_min_m: 100
    level_max_m: 102
    level_start_m: 101
    power_max_mw: 30
    flow_max_m3s: 100
"""


@pytest.fixture
def case(tmp_path):
    def write(spec=SPEC, **odd):
        (tmp_path / "series").mkdir(exist_ok=True)
        (tmp_path / "portfolio.yaml").write_text(spec, "utf-8")
        for name, key in (("price", "price"), ("inflow.Écluse", "flow")):
            rows = (f"2024-01-13T{hour:02}:00Z,{odd.get(key, 50) if hour == 3 else 50}\n" for hour in range(24))
            (tmp_path / "series" / f"{name}.csv").write_text("time,value\n" + "".join(rows), "utf-8")
        return tmp_path

    return write


@pytest.mark.parametrize(
    "odd", [{"flow": 88_000}, {"flow": -28316.8}, {"flow": 9999}, {"price": -999}, {"price": 9999.99}, {"price": 1e6}]
)
def test_an_impossible_value_is_refused_by_its_line_unless_it_is_allowed(case, odd):
    with pytest.raises(InputError, match=r"line 5: .* cannot be true for this portfolio"):
        check_case(case(**odd))
    (note,) = check_case(case(SPEC + 'files: {"series/*": {extremes: allow}}', **odd)).notes
    assert "line 5" in note


def test_a_flood_a_negative_inflow_and_a_high_price_are_only_noted(case):
    for odd in ({"flow": 4000}, {"flow": -3}, {"price": 4500}):
        assert len(check_case(case(**odd)).notes) == 1
    assert check_case(case(SPEC + "market: {currency: HUF, price_cap: 1600000}", price=99_999)).notes == []


def test_an_fcr_source_that_does_not_say_what_its_price_is_for_is_noted(case):
    source = "sources: [{service: entsoe, series: fcr_price, zone: FR%s}]"
    assert [len(check_case(case(SPEC + source % per)).notes) for per in ("", ", per: hour")] == [1, 0]


def test_a_word_among_the_values_is_named_with_the_gap_that_it_leaves(case):
    with pytest.raises(InputError, match=r"line 5: a missing value .*'Ice'"):
        check_case(case(flow="Ice"))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("mw: 30", "mw: 3000", r"line 10: plants\[Écluse\].power_max_mw: .* head of 3,058.1 m.*kW"),
        ("mw: 30", "mw: 1.0e+308", "line 10: .* beyond anything real"),
        ("m2: 1000000", "m2: 1.0e+308", "line 6: .* beyond anything real"),
    ],
)
def test_an_impossible_plant_is_refused(case, old, new, message):
    with pytest.raises(InputError, match=message):
        check_case(case(SPEC.replace(old, new)))


def test_a_tiny_pond_is_noted_by_whatever_plans_with_it(case, capsys):
    folder = case(SPEC.replace("1000000", "200"))
    main(["plan", str(folder), "--day", "2024-01-13", "--out", str(folder / ".plan"), "--method", "closed-form"])
    assert "line 6: plants[Écluse].surface_m2: the pond holds only 4 s" in capsys.readouterr().err


def test_names_with_accents_work_in_an_ascii_locale(case):
    plain = os.environ | {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    done = subprocess.run([sys.executable, "-m", "forebay_cli", "check", case()], env=plain, capture_output=True)
    assert done.returncode == 0, done.stderr
    assert "Rhône: the case is valid" in done.stdout.decode()
