"""`import forebay`, as an analyst uses it."""

import re
import subprocess
import sys

import pandas as pd
import pytest

import forebay
from tests.support import ROOT, plant

HOURS = pd.date_range("2024-10-20", "2024-10-30", freq="h", tz="Europe/Paris")
SPEC = {"name": "test", "timezone": "Europe/Paris", "plants": [plant("=weir")], "strategy": {"scenarios": 1}}
SERIES = {"price": pd.Series(40.0 + HOURS.hour, HOURS), "inflow.=weir": pd.Series(50.0, HOURS)}


@pytest.fixture(scope="module")
def manual():
    """What the manual's examples leave behind."""
    names = {}
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(ROOT)
        for example in re.findall(r"```python\n(.*?)```", (ROOT / "docs/guides/python.md").read_text(), re.DOTALL):
            exec(example, names)
    return names


def test_the_frames_are_the_result_files(manual, tmp_path):
    result = manual["result"]
    result.save(tmp_path)
    for name in ("plants", "market", "bids"):
        frame, written = getattr(result, name), pd.read_csv(tmp_path / f"{name}.csv")
        assert list(frame.columns) == list(written.columns) and len(frame) == len(written) > 0
        assert list(frame["time"]) == list(frame.index) == list(pd.to_datetime(written["time"]))
    assert result.market.filter(like="_revenue").sum().sum() == pytest.approx(result.summary["profit"], abs=0.05)
    assert (tmp_path / "report.html").exists()


def test_each_result_has_a_plot(manual):
    assert "Day-ahead price" in [line.name for line in manual["figure"].data]
    assert [line.name for line in manual["tomorrow"].plot().data] == ["weir, power", "weir, level"]
    assert list(manual["comparison"].plot().data[0].y) == ["As it is", "A dry spell"]


def test_a_built_case_keeps_its_names_outages_and_forecasts_through_a_clock_change():
    noon = pd.Timestamp("2024-10-27 12:00", tz="Europe/Paris")
    outages = pd.DataFrame({"plant": ["=weir"], "start": noon, "end": HOURS[-1], "unavailable_share": 1.0})
    forecast = pd.DataFrame({"issued_at": HOURS[0], "time": HOURS[:48], "value": 55.0})
    case = forebay.build_case(SPEC, SERIES, {"inflow.=weir": forecast}, outages=outages)
    assert case.forecasts["inflow.=weir"][0].series.values.tolist() == [55] * 48
    plants = forebay.replay(case, noon, noon.date(), controller="schedule", markets=["day-ahead"]).plants
    assert len(plants) == 100 and set(plants["plant"]) == {"=weir"}
    assert plants.loc[noon:, "power_mw"].max() == 0 < plants["power_mw"].max()


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: forebay.build_case(SPEC, {"price": SERIES["price"].tz_localize(None)}), "time has no time zone"),
        (lambda: forebay.build_case(SPEC, {"price": [1, 2]}), "give a pandas Series"),
        (lambda: forebay.build_case(SPEC, {"../price": SERIES["price"]}), "not the name of a series"),
        (lambda: forebay.build_case(SPEC, {"prize": SERIES["price"]}), r"^series/prize.csv: unknown series"),
        (lambda: forebay.build_case(SPEC | {"timezone": "Paris"}, SERIES), "unknown time zone"),
        (lambda: forebay.build_case(SPEC, SERIES | {"inflow.=weir": pd.Series(999999999.0, HOURS)}), "inflow.=weir"),
        (lambda: forebay.build_case(SPEC, SERIES["price"]), "give the series by name"),
        (lambda: forebay.build_case(SPEC | {"colour": "red"}, SERIES), "^portfolio: (?!line).*colour"),
        (lambda: forebay.replay(forebay.build_case(SPEC, SERIES), "2024-10-27"), "give both first_day and last_day"),
        (lambda: forebay.replay("nowhere"), "not a folder"),
        (lambda: forebay.replay(forebay.build_case(SPEC, SERIES), "27.10.2024"), "not a day such as"),
        (lambda: forebay.replay(forebay.build_case(SPEC, SERIES), markets=["spot"]), "'spot' is none of"),
        (lambda: forebay.replay(forebay.build_case(SPEC, SERIES), controller="pid"), "controller"),
        (lambda: forebay.study(forebay.build_case(SPEC, SERIES), "x", "2024-10-27", "2024-10-27"), "no ready study"),
    ],
)
def test_bad_input_names_its_cause(call, cause):
    with pytest.raises(forebay.InputError, match=cause):
        call()


def test_a_case_shows_as_one_line():
    assert repr(forebay.build_case(SPEC, SERIES)) == f"<Case {SPEC['name']}: =weir; series inflow.=weir, price>"


def test_the_import_loads_nothing_heavy():
    probe = "import sys, forebay; print(sorted({'pandas', 'numpy', 'pydantic', 'forebay_study'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", probe], capture_output=True, text=True).stdout == "[]\n"
    assert all(getattr(forebay, name) for name in forebay.__all__)
