"""`forebay study`, as a user runs it."""

import json
import os
import signal
import subprocess
import sys
import time
from functools import partial

import pandas as pd
import pytest

from forebay_cli.main import main
from tests.replay.browser import opened
from tests.replay.cases import contents
from tests.support import ROOT, reference

RIVER, PONDS = ROOT / "examples/river-cascade", ROOT / "examples/small-ponds"
ONE_DAY = ("--from", "2024-06-11", "--to", "2024-06-11")
MARKUP = '=1+1 <a href="x">[bold]../apart</a>'
VARIANTS = f"""
title: <img src=x> Trial
variants:
  - {{name: together, fcr: false, prices: forecast}}
  - {{name: '{MARKUP}', fcr: false, apart: true}}
"""


def study(*arguments):
    return main(["study", *map(str, arguments)])


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    (folder / "study.yaml").write_text(VARIANTS)
    assert study(folder / "study.yaml", RIVER, "--out", folder, "--prices", "known", *ONE_DAY) == 0
    return folder


def test_a_variant_is_the_replay_that_the_replay_command_makes(out, tmp_path):
    assert main(["replay", str(RIVER), "--no-fcr", "--out", str(tmp_path), *ONE_DAY]) == 0
    assert contents(tmp_path) == contents(out / "variants/01-together")


def test_the_table_adds_up_the_sides_that_trade_apart_and_compares_with_the_water_left(out):
    document = json.loads((out / "study.json").read_text())
    together, apart = document["rows"]
    sides = [json.loads(path.read_text()) for path in (out / apart["folder"]).glob("*/summary.json")]
    assert len(sides) == 2 and [variant["prices"] for variant in document["variants"]] == ["forecast", "known"]
    for key in ("profit", "storage_adjusted_profit"):
        assert apart[key] == pytest.approx(sum(side[key] for side in sides))
    assert apart["gain"] == pytest.approx(apart["storage_adjusted_profit"] - together["storage_adjusted_profit"])
    assert apart["gain"] != pytest.approx(apart["profit"] - together["profit"])
    market = pd.read_csv(out / together["folder"] / "market.csv")
    surplus_mwh = (market.injected_mw - market.sold_mw) / 4
    assert together["short_mwh"] == pytest.approx(-surplus_mwh[surplus_mwh < 0].sum(), abs=1e-3)
    assert together["long_mwh"] == pytest.approx(surplus_mwh[surplus_mwh > 0].sum(), abs=1e-3)


def test_a_name_is_neither_a_formula_nor_a_path(out):
    assert list(pd.read_csv(out / "study.csv").variant) == ["together", f"'{MARKUP}"]
    assert {path.name for path in out.iterdir()} == {"study.yaml", "study.csv", "study.json", "study.html", "variants"}


@pytest.mark.browser
def test_the_page_draws_its_chart_offline_and_names_stay_text(out):
    with opened(out / "study.html") as page:
        page.wait_for_selector(".ytick")
        assert set(page.locator(".ytick").all_text_contents()) == {"together", MARKUP}
        assert page.locator("td:first-child").all_text_contents() == ["together", MARKUP]
        assert page.locator(".bars .point").count() == 6 and "synthetic" in page.inner_text("body")
        assert not page.locator("img, a[href=x]").count()


@pytest.mark.skipif(os.name != "posix", reason="needs process groups")
def test_an_interrupted_study_leaves_the_earlier_result_as_it_was(out):
    before = contents(out)
    command = [sys.executable, "-m", "forebay_cli", "study", out / "study.yaml", RIVER, "--out", out, "--jobs", "1"]
    heeding = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)  # a shell's background jobs ignore it
    options = {"stderr": subprocess.PIPE, "text": True, "start_new_session": True, "preexec_fn": heeding}
    with subprocess.Popen(command, **options) as process:
        while process.poll() is None and not any(out.glob(".writing-*/variants")):
            time.sleep(0.05)
        os.killpg(process.pid, signal.SIGINT)
        assert process.communicate(timeout=120)[1] == "forebay: interrupted\n"
    assert contents(out) == before and not any(out.glob(".*"))


def test_the_prosumer_study_gives_each_plants_gain_on_the_papers_days(tmp_path, capsys):
    case = reference("cases", "prosumer-2023")
    assert study("prosumer", case, "--days", "2023-07-06", "2023-07-02", "--out", tmp_path) == 0
    rows = pd.read_csv(tmp_path / "study.csv").query("plant == 'all' and method == 'optimum'")
    assert dict(zip(rows.day, rows.gain.round(3), strict=True)) == {"2023-07-02": 0.314, "2023-07-06": 0.100}
    line = next(line for line in capsys.readouterr().out.splitlines() if line.split()[:2] == ["2023-07-02", "all"])
    assert line.split()[3:] == ["+31.4%", "+47.3%"]


def test_the_seasonal_study_varies_dam_forecast_and_switching_cost(tmp_path):
    flow = ROOT / "examples/seasonal-reservoir/history/flow.csv"
    assert study("seasonal", flow, "--train", "2019-2022", "--test", 2023, "--out", tmp_path) == 0
    rows = pd.read_csv(tmp_path / "study.csv")
    assert set(rows.parameter) == {"dam_days", "forecast_days", "switching_cost"}
    assert rows.query("parameter == 'switching_cost'").hindsight_profit.diff().max() < 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["controlers", RIVER], "neither a file of variants nor a ready study (controllers, "),
        (["alpha", RIVER, "--seed", 0], "--seed does not go with the study alpha"),
        (["alpha", RIVER, "--jobs", 0], "--jobs must be at least 1"),
        (["alpha", RIVER, "--to", "2024-06-01"], "before it starts"),
        (["alpha", RIVER, "--to", "2025-06-01"], "series/"),
        (["prosumer", PONDS, "--days", "2025-06-01"], "series/"),
        (["prosumer", PONDS, "--days", "2024-06-11", *ONE_DAY], "either --days"),
        (["seasonal", RIVER], "needs --train and --test"),
    ],
)
def test_bad_arguments_are_refused_before_anything_is_written(arguments, message, tmp_path, capsys):
    assert study(*arguments, "--out", tmp_path / "out") == 2
    assert message in capsys.readouterr().err and not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "study.yaml"),
        ("variants: [", "line 1"),
        ("variants: [{name: a}]", "at least 2"),
        ("variants: [{name: a}, {name: a}]", "'a' is used more than once"),
        ("variants: [{name: a}, {name: b, controler: rtmpc}]", "line 1: variants[b].controler: unknown key"),
        ("variants: [{name: a}, {name: b, fcr: true, fcr: false}]", "duplicate key 'fcr'"),
        ("variants: [{name: a}, {name: b, scale: {wind: 2}}]", "variant 'b': scale: the case has no series 'wind'"),
        ("format_version: 2\nvariants: [{name: a}, {name: b}]", "format_version"),
    ],
)
def test_a_bad_file_of_variants_is_refused_before_any_replay(text, message, tmp_path, capsys):
    (tmp_path / "study.yaml").write_text(text)
    assert study(tmp_path / "study.yaml", RIVER, "--out", tmp_path / "out") == 2
    assert message in capsys.readouterr().err and not (tmp_path / "out").exists()
