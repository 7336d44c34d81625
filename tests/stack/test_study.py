import pandas as pd
import pytest

from forebay_cli.main import main
from tests.support import ROOT

VARIANTS = "variants:\n  - {name: economic, fcr: false}\n  - {name: scheduled, fcr: false, controller: schedule}\n"


def test_a_study_spreads_over_the_stack_and_finds_what_it_finds_in_one_process(stack, client, history, tmp_path):
    (tmp_path / "study.yaml").write_text(VARIANTS)
    study = ["study", tmp_path / "study.yaml", ROOT / "examples/small-ponds", "--from=2024-06-11", "--to=2024-06-11"]
    before, profits = len(history.runs()), []
    for name, options in (("stack", ["--stack"]), ("here", ["--jobs=1"])):
        assert main([*map(str, study), f"--out={tmp_path / name}", *options]) == 0
        summaries = sorted((tmp_path / name).glob("variants/*/summary.json"))
        profits.append([pd.read_json(path, typ="series")["profit"] for path in summaries])
    assert len(profits[0]) == 2 and profits[0] == pytest.approx(profits[1], abs=0.01)
    assert sorted(client.partition_of(started.key) for started in history.runs()[before:]) == [0, 1]
