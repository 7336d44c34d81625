"""Case folders: their faults, their options, saving, and the starter case."""

import json
import re
from dataclasses import replace
from datetime import UTC, date, datetime

import numpy as np
import pytest
import yaml
from pydantic import BaseModel

from forebay.case import Case, Forecast, Outage
from forebay.errors import InputError
from forebay.formats import FileOptions
from forebay.formats.case import check_case, check_coverage, load_case, load_portfolio, save_case
from forebay.portfolio import Portfolio, plant, portfolio
from forebay.series import Series
from forebay_cli.main import main
from tests.formats.files import document, lines, rows, time_series
from tests.support import ROOT, reference

SPEC = """\
name: test
timezone: UTC
period: {from: 2024-01-13, to: 2024-01-13}
market: {day_ahead_minutes: 15}
plants:
  - &sizes
    name: upper
    downstream: lower
    surface_m2: 1e6
    level_min_m: 100
    level_max_m: 102
    level_start_m: 101
    power_max_mw: 10
    flow_max_m3s: 100
  - {<<: *sizes, name: lower, downstream: null}
renewables:
  - {name: wind, capacity_mw: 5}
"""
OUTAGES = lines("plant,start,end,unavailable_share", "upper,2024-01-13T06:00Z,2024-01-13T08:00Z,0.5")
WATER = lines("day_of_year,fill,value_per_mwh", "1,0,60", "1,1,20", "180,1,10", "180,0,50")


def day(value, changes=(), zone="Z"):
    values = dict.fromkeys(range(24), value) | dict(changes)
    return lines("time,value", *(f"2024-01-13T{h:02}:00{zone},{v}" for h, v in values.items() if v is not None))


def spec(old, new):
    assert old in SPEC
    return {"portfolio.yaml": SPEC.replace(old, new)}


@pytest.fixture
def case(tmp_path):
    def write(changes=()):
        files = {"portfolio.yaml": SPEC, "outages.csv": OUTAGES, "series/price.csv": day(50)}
        files |= {"series/inflow.upper.csv": day(40), "series/output.wind.csv": day(2)} | dict(changes)
        for name, content in files.items():
            if content is not None:
                (tmp_path / "case" / name).parent.mkdir(parents=True, exist_ok=True)
                (tmp_path / "case" / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / "case"

    return write


FAULTS = [
    (
        spec("downstream: null", "downstream: upper"),
        "portfolio.yaml: line 8: plants[upper].downstream: a loop of ponds: upper -> lower -> upper",
    ),
    (
        spec("downstream: lower", "downstream: lowr"),
        "line 8: plants[upper].downstream: unknown plant 'lowr'; did you mean 'lower'?",
    ),
    (
        spec("capacity_mw", "capacity_MW"),
        "line 17: renewables[wind].capacity_MW: unknown key; did you mean 'capacity_mw'?",
    ),
    (spec("name: test", "name: test\nname: other"), "line 2: duplicate key 'name': it is already given on line 1"),
    (spec("capacity_mw: 5", "capacity_mw: .nan"), "line 17: renewables[wind].capacity_mw: should be a valid number"),
    (spec("capacity_mw: 5", "capacity_mw: '5,5'"), "use a decimal point"),
    (spec("minutes: 15", "minutes: 20"), "line 4: market.day_ahead_minutes: should be 15, 30 or 60"),
    (spec("name: test", "name: test\nformat_version: 2"), "line 2: format_version: version 2 is unknown"),
    (spec("to: 2024-01-13", "to: 2024-02-30"), "line 3: period: to: '2024-02-30' is not a date"),
    (spec("name: test", "name: [test"), "line 2: not valid YAML"),
    ({"portfolio.yaml": SPEC.replace("test", "Волга").encode("cp1251")}, "line 1: the text's encoding is unknown"),
    ({"portfolio.yaml": None}, "portfolio.yaml: cannot be read"),
    ({"portfolio.yaml": SPEC + "files: {series/prise.csv: {scale: 2}}"}, "did you mean 'series/price.csv'?"),
    (
        {"portfolio.yaml": SPEC + "files: {'*': {timzone: UTC}}"},
        "line 18: files.*.timzone: unknown key; did you mean 'timezone'?",
    ),
    (
        {"series/price.csv": day(50, {5: None})},
        "series/price.csv: line 7: a gap before this, from 2024-01-13T05:00:00Z",
    ),
    ({"series/price.csv": day(50, {5: "NaN"})}, "series/price.csv: line 7: a missing value"),
    (
        {"series/price.csv": day(50, {23: None})},
        "price.csv: does not cover the period 2024-01-13 to 2024-01-13: no value from 2024-01-13T23:00",
    ),
    (
        {"series/price.csv": day(50, zone="")},
        'has no time zone; in portfolio.yaml, add files: {"series/price.csv": {timezone: UTC}}',
    ),
    ({"series/price.csv": day(50).replace("value", "PLN/MWh")}, "in PLN, but the portfolio's currency is EUR"),
    ({"series/price.csv": None}, "series/price.csv: missing"),
    ({"series/price.txt": day(50)}, "price is also given by price.csv"),
    ({"series/output.wind.csv": None}, "series/output.wind.csv: missing"),
    ({"series/output.wind.csv": day(2, {1: -0.5})}, "output.wind.csv: line 3: -0.5 MW is a negative output"),
    ({"series/output.wind.csv": day(2, {1: 2000})}, "line 3: 2000 MW is far above capacity_mw"),
    ({"series/short_price.csv": day(60)}, "series/long_price.csv: missing; short_price and long_price come as a pair"),
    ({"series/frequency.csv": day(50, {0: 0.02})}, "frequency.csv: line 2: 0.02 is not a grid frequency"),
    ({"series/inflow.uper.csv": day(1)}, "inflow.uper.csv: unknown plant 'uper'; did you mean 'inflow.upper'?"),
    ({"forecasts/inflow.upper.csv": day(1)}, "forecasts/inflow.upper.csv: a forecast needs a column issued_at"),
    ({"outage.csv": OUTAGES}, "did you mean outages.csv?"),
    ({"outages.csv": OUTAGES.replace("upper", "sun")}, "outages.csv: line 2: unknown plant 'sun'"),
    ({"outages.csv": OUTAGES.replace("0.5", "50")}, "outages.csv: line 2: unavailable_share must be from 0 to 1"),
    ({"outages.csv": OUTAGES.replace("T08", "T05")}, "outages.csv: line 2: end must be after start"),
    ({"outages.csv": OUTAGES.replace("Z", "")}, "outages.csv: line 2: '2024-01-13T06:00' has no time zone"),
]


@pytest.mark.parametrize(("changes", "message"), FAULTS, ids=[message[-40:] for _, message in FAULTS])
def test_a_fault_is_named_once_with_its_place(case, changes, message):
    with pytest.raises(InputError) as error:
        check_case(case(changes))
    (fault,) = str(error.value).splitlines()
    assert message in fault


def test_check_lists_every_fault_of_every_file(case, capsys):
    broken = SPEC.replace("downstream: lower", "downstream: sea").replace("capacity_mw: 5", "capacity_mw: -5")
    files = {"portfolio.yaml": broken, "series/price.csv": day(50, {1: "x", 3: "y"}), "series/inflow.mid.csv": day(1)}
    assert main(["check", str(case(files | {"outages.csv": OUTAGES.replace("0.5", "2")}))]) == 2
    places = re.findall(r"([\w.]+\.(?:csv|yaml)): (line \d+|unknown)", capsys.readouterr().err)
    assert [" ".join(place) for place in places] == [
        "portfolio.yaml line 8",
        "portfolio.yaml line 17",
        "inflow.mid.csv unknown",
        "price.csv line 3",
        "price.csv line 5",
        "outages.csv line 2",
    ]


def test_a_case_may_be_saved_as_people_save_it(case):
    files = {
        "portfolio.yaml": SPEC.replace("2024-01-13", "13/01/2024").replace("name: test", "name: NO").encode("utf-16"),
        "outages.csv": lines(
            "Outages", "Plant;End;Start;Unavailable share", "UPPER;13.01.2024 08:00Z;13.01.2024 06:00Z;50 %"
        ),
        "series/price.csv": None,
        "series/Price.XML": document("A44", time_series("2024-01-13T00:00", "2024-01-14T00:00", "PT60M", {1: 50})),
        "series/.DS_Store": b"\0",
    }
    loaded = check_case(case(files)).case
    assert (loaded.portfolio.name, loaded.portfolio.period.first_day) == ("NO", date(2024, 1, 13))
    assert loaded.outages == [Outage("upper", *(datetime(2024, 1, 13, hour, tzinfo=UTC) for hour in (6, 8)), 0.5)]
    assert loaded.series["price"].values.tolist() == [50] * 24


def test_options_under_files_settle_a_file(case):
    options = (
        "files:\n  '*': {timezone: UTC+1, scale: 3}\n  series/inflow.upper.csv: {unit: l/s, scale: 2, gaps: allow}\n"
    )
    loaded = load_case(
        case({"portfolio.yaml": SPEC + options, "series/inflow.upper.csv": day(500, {5: None}, zone="")})
    )
    assert rows(loaded.series["inflow.upper"])[0] == ("2024-01-12 23:00", 60, 1)
    assert loaded.series["price"].values[0] == 150
    with pytest.raises(InputError, match=r"inflow.upper.csv: does not cover .* no value from 2024-01-13T04:00"):
        check_coverage(loaded, date(2024, 1, 13), date(2024, 1, 13))


def test_forecasts_are_grouped_by_issue_whatever_the_order_of_rows(case):
    body = [f"2024-01-13T{issued:02}:00Z,2024-01-13T{hour}:00Z,{issued}" for hour in (11, 10) for issued in (6, 0)]
    issues = load_case(case({"forecasts/price.csv": lines("issued_at,time,value", *body)})).forecasts["price"]
    assert [issue.issued_at.hour for issue in issues] == [0, 6]
    assert rows(issues[1].series) == [("2024-01-13 10:00", 60, 6), ("2024-01-13 11:00", 60, 6)]


def with_water(name):
    return spec("downstream: null", f"downstream: null, water_values: '{name}'")


def test_water_values_come_from_a_file_in_the_case(case):
    values = (
        load_portfolio(case(with_water("water.csv") | {"water.csv": WATER}) / "portfolio.yaml").plants[1].water_values
    )
    assert (values.days, values.fills, values.per_mwh) == ([1, 180], [0, 1], [[60, 20], [50, 10]])
    with pytest.raises(InputError, match=r"water.csv: day 180 has no row for fill 0"):
        load_case(case(with_water("water.csv") | {"water.csv": WATER.replace("180,0,50\n", "")}))


def test_water_values_never_come_from_outside_the_case(case, tmp_path):
    (tmp_path / "outside.csv").write_text(WATER)
    (case() / "link.csv").symlink_to(tmp_path / "outside.csv")
    for name in ("../outside.csv", tmp_path / "outside.csv", "link.csv"):
        with pytest.raises(InputError, match=r"line 15: .* is not a file inside the case's folder"):
            load_case(case(with_water(name)))


def test_a_saved_case_loads_the_same(case, tmp_path):
    loaded = load_case(case(with_water("water.csv") | {"water.csv": WATER}))
    start_s = 1705104000 + np.array([0, 900, 7200])
    odd = Series(start_s, start_s + np.array([900, 300, 86400]), np.array([1e-7, 1 / 3, 1.234]))
    sources = [{"service": "hubeau", "series": "inflow.upper", "gauge": "V4010010"}]
    portfolio = Portfolio.model_validate(loaded.portfolio.model_dump() | {"name": "Rhône: 010", "sources": sources})
    forecasts = {"price": [Forecast(datetime(2024, 1, 12, tzinfo=UTC), odd)]}
    before = Case(portfolio, loaded.series | {"fcr_price": odd}, forecasts, loaded.outages)
    save_case(before, tmp_path / "saved")
    after = load_case(tmp_path / "saved")
    assert (after.portfolio, after.outages) == (before.portfolio, before.outages)
    assert {name: rows(s) for name, s in after.series.items()} == {name: rows(s) for name, s in before.series.items()}
    assert after.forecasts["price"][0].series.values.tolist() == odd.values.tolist()
    with pytest.raises(InputError, match=r"outages\.csv would become part of the saved case"):
        save_case(replace(before, outages=[]), tmp_path / "saved")


@pytest.mark.parametrize("name", ["rhone-2017", "rhone-2023", "prosumer-2023"])
def test_the_reference_cases_are_valid(name):
    checked = check_case(reference("cases", name))
    assert (checked.case.portfolio.name, checked.notes) == (name, [])


def test_the_starter_case_is_labelled_valid_and_replays(tmp_path, capsys):
    folder = str(tmp_path / "river")
    assert (main(["init", folder]), main(["check", folder])) == (0, 0)
    assert "my-river (synthetic): the case is valid" in capsys.readouterr().out
    assert main(["replay", folder, "--to", "2025-06-02", "--out", str(tmp_path / "result")]) == 0
    assert json.loads((tmp_path / "result" / "summary.json").read_text())["profit"] > 0


def test_the_starters_commented_keys_are_valid_and_init_overwrites_nothing(tmp_path):
    main(["init", str(tmp_path)])
    path = tmp_path / "portfolio.yaml"
    path.write_text(re.sub(r"(?m)^( *)# (?= *(?:- )?[a-z_\d]+:|  series/)", r"\1", path.read_text()))
    assert main(["init", str(tmp_path)]) == 2
    loaded = load_case(tmp_path).portfolio
    assert ([plant.name for plant in loaded.plants], loaded.renewables[0].name) == (["weir", "lower"], "wind")


def test_the_manual_has_every_key_and_option():
    manual = "".join(
        (ROOT / "docs/reference" / name).read_text("utf-8") for name in ("case-format.md", "file-formats.md")
    )
    models = [m for module in (plant, portfolio) for m in vars(module).values() if isinstance(m, type)]
    own = [m for m in models if issubclass(m, BaseModel) and m.__module__ in (plant.__name__, portfolio.__name__)]
    keys = {field.alias or name for model in (*own, FileOptions) for name, field in model.model_fields.items()}
    assert len(keys) > 60
    assert {key for key in keys if not re.search(rf"[`.]{key}`", manual)} == set()


def test_check_notes_a_volume_tick_too_coarse_for_the_portfolio(tmp_path, capsys):
    main(["init", str(tmp_path)])
    spec = yaml.safe_load((tmp_path / "portfolio.yaml").read_text())
    spec["market"]["volume_tick_mw"] = 50
    (tmp_path / "portfolio.yaml").write_text(yaml.safe_dump(spec))
    assert main(["check", str(tmp_path)]) == 0
    assert "note: market.volume_tick_mw, 50, is coarse" in capsys.readouterr().out
