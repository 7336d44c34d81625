"""The result folder, and the commands that write it."""

import json
from pathlib import Path

import pytest

from forebay.errors import RunError
from forebay.events import RunSettings, Setpoint, Settled, Statement
from forebay.formats.case import load_case, save_case
from forebay.planning.solver import SolveError
from forebay_cli.main import main
from forebay_control.service import Control
from forebay_history.sqlite import SqliteHistory
from forebay_replay import results, summary
from forebay_replay.folder import staged
from forebay_study.replay import replay
from tests.replay.cases import Result, case_of, contents, replayed
from tests.support import ROOT, plant

CASE = case_of(plant(), series={"inflow.upper": 50})


def interrupt(*_):
    raise KeyboardInterrupt


@pytest.fixture
def earlier(tmp_path):
    for name in ("plants.csv", "summary.json", "notes.txt"):
        (tmp_path / name).write_text("earlier")
    return contents(tmp_path)


def test_the_demo_is_labelled_and_replaying_its_case_gives_the_same_files(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["demo", "--days", "1"]) == 0
    demo, printed = tmp_path / "forebay-demo", capsys.readouterr().out
    assert "synthetic data" in printed and str(demo / "report.html") in printed
    assert f"{Result.of(demo).summary['storage_adjusted_profit']:,.0f} EUR" in printed
    assert main(["replay", str(demo / "synthetic-case"), "--out", "again"]) == 0
    assert contents(tmp_path / "again") == {p: data for p, data in contents(demo).items() if len(p.parts) == 1}


def test_options_reach_the_run(tmp_path):
    options = ["--controller", "schedule", "--prices", "known", "--no-fcr", "--method", "closed-form"]
    case = str(ROOT / "examples/river-cascade")
    assert main(["replay", case, "--out", str(tmp_path), "--from", "2024-06-16", *options]) == 0
    result = Result.of(tmp_path)
    chosen = [result.summary[key] for key in ("from", "to", "controller", "prices", "fcr", "method")]
    assert chosen == ["2024-06-16", "2024-06-16", "schedule", "known", False, "closed-form"]
    assert set(result.bids.market) == {"energy"} and result.bids.submitted_at.max() <= "2024-06-15T10:00:00Z"


def test_a_new_result_replaces_the_old_one_and_no_other_file(tmp_path, earlier):
    replayed(CASE, tmp_path)
    assert (tmp_path / "notes.txt").read_text() == "earlier" and not any(tmp_path.glob(".*"))


def test_an_interruption_during_the_run_or_the_writing_leaves_the_earlier_result(tmp_path, earlier, monkeypatch):
    monkeypatch.setattr(results, "write_report", interrupt)
    for progress in (interrupt, None):
        with pytest.raises(KeyboardInterrupt):
            replay(CASE, tmp_path, RunSettings(controller="schedule"), progress=progress)
        assert contents(tmp_path) == earlier


def test_an_interruption_while_files_are_put_in_place_leaves_no_mixture(tmp_path, earlier, monkeypatch):
    move, calls = Path.replace, iter([Path.replace, interrupt])
    monkeypatch.setattr(Path, "replace", lambda *paths: next(calls, move)(*paths))
    with pytest.raises(KeyboardInterrupt), staged(tmp_path) as folder:
        for name in ("plants.csv", "summary.json"):
            (folder / name).write_text("new")
    assert (tmp_path / "plants.csv").read_text() == (tmp_path / "summary.json").read_text() == "new"


def test_a_service_that_falls_silent_fails_the_replay(tmp_path, earlier, monkeypatch):
    monkeypatch.setattr(Control, "advance", lambda self: [])
    with pytest.raises(RunError, match="stalled: the step at 2024-06-10T22:00:00Z"):
        replay(CASE, tmp_path, RunSettings())
    assert contents(tmp_path) == earlier


@pytest.mark.parametrize("kind", [Settled, Setpoint, Statement])
def test_a_history_that_lacks_an_event_gives_no_result(kind, tmp_path, monkeypatch):
    def write(history, events, whole=SqliteHistory.write):
        whole(history, [event for event in events if not (isinstance(event, kind) and event.step % 96 == 88)])

    monkeypatch.setattr(SqliteHistory, "write", write)
    with pytest.raises(RunError, match="the replay lacks"):
        replay(CASE, tmp_path, RunSettings(controller="schedule"))
    assert not contents(tmp_path)


def test_without_a_hindsight_optimum_the_result_is_still_written(tmp_path, monkeypatch):
    def fail(*_, **__):
        raise SolveError("no answer")

    monkeypatch.setattr(summary, "hindsight_profit", fail)
    found = replayed(CASE, tmp_path, controller="schedule").summary
    assert found["hindsight_profit"] is found["share_of_optimum"] is found["loss_by_cause"] is None
    assert "found no hindsight optimum" in (tmp_path / "report.html").read_text()


def test_names_stay_text_in_a_spreadsheet_and_ordinary_ones_are_unchanged(tmp_path):
    replay(case_of(plant("=1+1"), plant('Älv, "övre" 2-b')), tmp_path, RunSettings(controller="schedule"))
    assert set(Result.of(tmp_path).plants) == {"'=1+1", 'Älv, "övre" 2-b'}


def test_pumped_water_counts_as_stored_and_the_losses_add_up(tmp_path):
    pumped = plant(pump={"flow_max_m3s": 80, "power_max_mw": 9})
    found = replay(case_of(pumped), tmp_path, RunSettings())
    rows = Result.of(tmp_path).plants["upper"]
    assert rows.pump_m3s.max() > 0 and found == json.loads((tmp_path / "summary.json").read_text())
    assert found["stored_change_mwh"] == pytest.approx((rows.pump_m3s - rows.turbine_m3s).sum() / 4 * 0.1, abs=1e-5)
    assert sum(found["loss_by_cause"].values()) == pytest.approx(
        found["hindsight_profit"] - found["storage_adjusted_profit"], abs=1e-4
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--to", "2024-06-01"], "ends on 2024-06-01, before it starts"),
        (["--to", "2024-08-01"], "series/"),
        (["--out", "case/portfolio.yaml"], "it is a file"),
    ],
)
def test_a_replay_that_cannot_be_made_is_refused_before_it_starts(options, message, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    save_case(CASE, tmp_path / "case")
    assert main(["replay", "case", "--out", "out", *options]) == 2
    assert message in capsys.readouterr().err and not (tmp_path / "out").exists()
    assert load_case(tmp_path / "case").portfolio == CASE.portfolio
