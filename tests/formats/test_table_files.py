"""A station's tables as files, and the notes on a station that contradicts itself. All tables are invented."""

import numpy as np
import pytest
import yaml

from forebay.errors import InputError
from forebay.formats.case import load_case, load_noted_case, save_case
from forebay.formats.cases.portfolio_text import definition_of, portfolio_defined
from forebay.formats.workbooks import workbook
from forebay.portfolio.changes import differences
from tests.support import plant

HEAD = {"nominal_m": 12, "tailwater_m": 89}
HILL = [[10, 20, 0.8], [10, 60, 0.9], [14, 20, 0.82], [14, 60, 0.92], [14, 100, 0.88]]
KEYS = {
    "volume": (lambda name: {"surface_m2": None, "curve": name}, lambda p: p.curve.table),
    "power": (lambda name: {"power_curve": name}, lambda p: p.power_curve),
    "limit": (lambda name: {"flow_max_by_level": name}, lambda p: p.flow_max_by_level),
    "efficiency": (lambda name: {"head": HEAD | {"efficiency": name}}, lambda p: p.head.efficiency),
    "tailwater": (
        lambda name: {"downstream": "lower", "head": {"nominal_m": 12, "tailwater_curve": name}},
        lambda p: p.head.tailwater_curve,
    ),
    "hill": (
        lambda name: {"head": HEAD, "units": [{"name": "G1", "flow_max_m3s": 100, "efficiency": name}]},
        lambda p: p.units[0].efficiency,
    ),
}


def folder_with(root, files, **changes):
    lower = plant("lower", level_min_m=86, level_max_m=88, level_start_m=87)
    spec = {"name": "test", "timezone": "Europe/Oslo", "plants": [plant(**changes), lower]}
    (root / "portfolio.yaml").write_text(yaml.safe_dump(spec))
    for name, content in files.items():
        (root / name).parent.mkdir(exist_ok=True)
        (root / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return root


def rows_of(root, kind, content, name="tables/t.csv"):
    keys, table = KEYS[kind]
    return table(load_case(folder_with(root, {name.partition("#")[0]: content}, **keys(name))).portfolio.plants[0])


@pytest.mark.parametrize(
    ("kind", "content", "rows"),
    [
        ("volume", "level_m,volume_m3\n99,0\n103,8e6\n", [[99, 0], [103, 8e6]]),
        (
            "volume",
            "Magasin\nVolum (Mm³);Vannstand (moh)\n8,5;103\n0,5;99\n".encode("cp1252"),
            [[99, 5e5], [103, 8.5e6]],
        ),
        ("volume", "Elevation\tStorage\nft\tAF\n300\t0\n400\t1000\n".encode("utf-16"), [[91.44, 0], [121.92, 1233482]]),
        ("power", "P [kW],Q [l/s]\n0,0\n4000,50000\n9900,100000\n", [[0, 0], [50, 4], [100, 9.9]]),
        ("limit", "Level (m),Max flow (m3/s)\n100,40\n102,100\n", [[100, 40], [102, 100]]),
        ("efficiency", "Flow (m3/s),Efficiency (%)\n0,0\n25,80\n100,91.5\n", [[0.25, 0.8], [1, 0.915]]),
        ("efficiency", "Flow (%),eta\n25,0.8\n100,0.9\n", [[0.25, 0.8], [1, 0.9]]),
        ("hill", "Net head (m),Q,Efficiency\n14,20,82\n10,20,80\n14,60,92\n10,60,90\n14,100,88\n", HILL),
        ("hill", "Flow (m3/s) \\ Head (m);10;14\n20;80;82\n60;90;92\n100;;88\n", HILL),
        ("hill", "Flow (%),H=10 m,H=14 m\n20,0.8,0.82\n60,0.9,0.92\n100,-,0.88\n", HILL),
        ("hill", "Head (m) / Flow (m3/s),20,60,100\n10,80%,90%,\n14,82%,92%,88%\n", HILL),
        ("tailwater", "Outflow (m3/s),Level (m)\n0,88\n200,89.5\n", [[0, 88], [200, 89.5]]),
        (
            "tailwater",
            "Outflow (m3/s) \\ Pond below (cm),8600,8800\n0,8700,8800\n200,8900,8950\n",
            [[86, 0, 87], [86, 200, 89], [88, 0, 88], [88, 200, 89.5]],
        ),
    ],
)
def test_a_table_reads_as_its_planner_keeps_it(kind, content, rows, tmp_path):
    np.testing.assert_allclose(rows_of(tmp_path, kind, content), rows, rtol=1e-6)


@pytest.mark.parametrize(
    ("kind", "content", "fault"),
    [
        ("volume", "Level,Volume\n99,0\n101,500\n103,400\n", "line 4: the volume must rise with the level"),
        ("volume", "Level,Volume (GWh)\n99,0\n103,8\n", "'Volume (GWh)' is not in m3"),
        ("volume", "Level,Volume (barrels)\n99,0\n103,8\n", "the unit of 'Volume (barrels)' is unknown"),
        ("volume", "All in feet\nLevel,Volume\n99,0\n103,8\n", "put the unit of 'Level' in its header"),
        ("volume", "99,0\n103,8\n", "no header names the columns level and volume"),
        ("power", "Q,P\n0,0\n500,4\n60,5\n80,7\n100,9\n", "line 4: the flow repeats, or is out of order"),
        ("power", "Q,P\n0,0\n50,\n100,9\n", "line 3: P must be a number"),
        ("power", "Q,P\n100,9\n0,1\n", "line 3: the power must be 0 at a flow of 0"),
        ("power", "Q,P old,P new\n0,0,0\n100,9,10\n", "both give the power"),
        ("hill", "Q,Efficiency\n20,0.8\n60,9.1\n100,0.9\n", "line 3: Efficiency must be from 0 to 100 %"),
        ("hill", "Flow \\ Head,10,14\n20,80,82\n60,9O,92\n", "line 3: '9O' is not a number"),
        ("efficiency", "Flow \\ Head,10,14\n20,80,82\n60,90,92\n", "is a hill chart: list the plant's units"),
        ("tailwater", "Q,Tailwater\n0,88\n100,89\n200,88.5\n", "line 4: the tailwater cannot fall"),
    ],
)
def test_a_bad_table_is_one_fault_with_its_file_and_row(kind, content, fault, tmp_path):
    with pytest.raises(InputError) as refusal:
        rows_of(tmp_path, kind, content)
    (said,) = str(refusal.value).splitlines()
    assert said.startswith(f"{tmp_path}/tables/t.csv: ") and fault in said


def test_one_workbook_can_hold_every_table(tmp_path):
    sheets = {"Pond": [["Level (m)", "Volume (hm3)"], [99, 0], [103, 8.125]]}
    sheets |= {name: [["Flow", "Power"], [0, 0], [100, mw]] for name, mw in (("Old", 9), ("New", 10))}
    book = workbook(sheets)
    assert rows_of(tmp_path, "volume", book, "all.xlsx") == [(99, 0), (103, 8.125e6)]
    assert rows_of(tmp_path, "power", book, "all.xlsx#New") == [(0, 0), (100, 10)]
    with pytest.raises(InputError, match=r"'Old' and 'New' both fit; name one, as in all\.xlsx#Old"):
        rows_of(tmp_path, "power", book, "all.xlsx")


@pytest.mark.parametrize("name", ["missing.csv", "../outside.csv"])
def test_a_table_must_be_in_the_case(name, tmp_path):
    (tmp_path / "outside.csv").write_text("Q,P\n0,0\n100,10\n")
    (tmp_path / "case").mkdir()
    with pytest.raises(InputError, match=r"plants\[upper\].power_curve: .* is not a file inside the case's folder"):
        load_case(folder_with(tmp_path / "case", {}, power_curve=name))


def test_a_saved_or_amended_portfolio_needs_no_file_and_an_edited_file_is_a_change(tmp_path):
    before = load_case(folder_with(tmp_path, {"p.csv": "Q,P\n0,0\n100,10\n"}, power_curve="p.csv"))
    save_case(before, tmp_path / "saved")
    assert load_case(tmp_path / "saved").portfolio == before.portfolio
    text = definition_of(before.portfolio)
    assert "- [100.0, 10.0]" in text and portfolio_defined(text, before.portfolio) == before.portfolio
    (tmp_path / "p.csv").write_text("Q,P\n0,0\n100,9.5\n")
    (change,) = differences(before.portfolio, load_case(tmp_path).portfolio)
    assert str(change) == "plants.upper.power_curve: changed"


def pair(**changes):
    return [
        {"name": "G1", "flow_min_m3s": 20, "flow_max_m3s": 50, **changes},
        {"name": "G2", "flow_max_m3s": 50, "flow_min_m3s": 20},
    ]


@pytest.mark.parametrize(
    ("changes", "note"),
    [
        ({"head": HEAD, "units": pair(forbidden_m3s=[[30, 35]], power_max_mw=5.2)}, None),
        ({"power_curve": [[0, 0], [100, 12]]}, "the turbines give up to 12 MW"),
        ({"head": HEAD | {"efficiency": 0.6}}, "the turbines never give more than 7.9"),
        ({"power_curve": [[0, 0], [80, 10], [100, 9]]}, "the power falls as the flow rises from 80"),
        ({"units": pair(flow_max_m3s=30)}, "flow_max_m3s: it is 100, but the units' add up to only 80"),
        ({"units": pair(flow_max_m3s=120)}, "units[G1].flow_max_m3s: it is 120, but the whole plant's is only 100"),
        ({"units": pair(forbidden_m3s=[[2, 3]])}, "is it in MW?"),
        ({"units": pair(fcr_max_mw=1)}, "a unit has fcr_max_mw, but the plant has none"),
        ({"units": pair(), "flow_min_m3s": 5}, "no units can run at 5 m³/s; the least above it is 20"),
        ({"head": HEAD, "units": pair(power_max_mw=3)}, "it is 3, but its turbine gives 5.297 MW"),
        ({"head": HEAD, "units": pair(power_curve=[[0, 0], [50, 6.1]])}, "would be 104% efficient"),
        ({"head": HEAD, "units": pair(efficiency=[[0.4, 0.8], [1, 0.9]])}, "it covers 0.4 to 1 m³/s"),
        ({"head": HEAD, "units": pair(efficiency=[[h, q, 0.9] for h in (30, 40) for q in (20, 50)])}, "heads of 30"),
        ({"head": {"nominal_m": 12, "tailwater_curve": [[0, 88], [50, 88.5]]}}, "the table ends at 50 m³/s"),
        ({"flow_max_by_level": [[100, 40], [104, 100]]}, "it allows at most 70 m³/s in the band"),
    ],
)
def test_what_contradicts_itself_is_noted(changes, note, tmp_path):
    notes = load_noted_case(folder_with(tmp_path, {}, **changes)).notes
    assert [note in said for said in notes] == ([True] if note else []), notes
