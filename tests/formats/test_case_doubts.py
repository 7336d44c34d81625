"""What a case says that cannot be used, or is probably not meant: other columns, odd heads and price limits."""

from datetime import date

import pytest

from forebay.errors import InputError
from forebay.formats.case import check_case, load_case, save_case
from forebay.formats.cases.portfolio_text import definition_of, portfolio_defined
from forebay.market.products import PRODUCTS
from forebay.portfolio import MarketRules

SPAN = "2024-02-05T00:00Z,2024-02-05T01:00Z"
DAY = date(2024, 2, 5)
PORTFOLIO = """name: glen
timezone: UTC
market: {{{market}}}
plants:
  - {{name: top, downstream: foot, surface_m2: 500000, level_min_m: 290, level_max_m: 292, level_start_m: 291,
     power_max_mw: 8, flow_max_m3s: 20, {top}}}
  - {{name: foot, surface_m2: 500000, level_min_m: 200, level_max_m: 202, level_start_m: 201,
     power_max_mw: 4, flow_max_m3s: 20}}
"""


@pytest.fixture
def case(tmp_path):
    def write(files=(), market="", top="", price=50):
        series = {"price": price, "inflow.top": 5}
        texts = {f"series/{name}.csv": f"time,value\n2024-02-05T00:00Z,{value}" for name, value in series.items()}
        (tmp_path / "series").mkdir(exist_ok=True)
        for name, text in (texts | {"portfolio.yaml": PORTFOLIO.format(market=market, top=top)} | dict(files)).items():
            (tmp_path / name).write_text(text)
        return tmp_path

    return write


def with_column(file, name, cell):
    header, *rows = {
        "outages.csv": ["plant,start,end,unavailable_share", f"top,{SPAN},0.5"],
        "limits.csv": ["plant,limit,start,end,value", f"top,flow_max_m3s,{SPAN},9"],
        "trades-elsewhere.csv": ["start,end,mw,price", f"{SPAN},1,60"],
        "values.csv": ["day_of_year,fill,value_per_mwh", "1,0,60", "1,1,20"],
        "series/price.csv": ["time,value", "2024-02-05T00:00Z,50"],
    }[file]
    files = {file: "\n".join([f"{header},{name}", *(f"{row},{cell}" for row in rows)])}
    return {"files": files, "top": "water_values: values.csv" if file == "values.csv" else ""}


@pytest.mark.parametrize(
    ("file", "name", "cell"),
    [
        ("outages.csv", "reason", "rack"),
        ("outages.csv", "status", "tentative"),
        ("limits.csv", "licence", "art. 4"),
        ("trades-elsewhere.csv", "plant", "top"),
        ("values.csv", "plant", "foot"),
        ("series/price.csv", "origin", "model"),
        ("series/price.csv", "corrected", "55"),
    ],
)
def test_a_column_that_is_not_read_is_noted_unless_it_is_empty(case, file, name, cell):
    (note,) = check_case(case(**with_column(file, name, cell))).notes
    assert note.endswith(f"{file}: the column '{name}' is not read")
    assert not check_case(case(**with_column(file, name, ""))).notes


@pytest.mark.parametrize(
    ("file", "name", "cell", "cause"),
    [
        ("outages.csv", "unit", "2", "line 2: .* has no unit '2'; it has no named units"),
        ("outages.csv", "Published", "2024-02-01T00:00Z", "'Published' cannot be used: .* call it announced_at"),
        ("outages.csv", "repeat", "yearly", "'repeat' cannot be used"),
        ("outages.csv", "status", "Cancelled", "line 2: this row is flagged 'Cancelled'"),
        ("limits.csv", "turbine", "G2", "'turbine' cannot be used"),
        ("limits.csv", "yearly", "true", "'yearly' cannot be used"),
        ("values.csv", "ccy", "NOK", "not in EUR/MWh"),
    ],
)
def test_a_column_that_would_change_a_rows_meaning_is_refused(case, file, name, cell, cause):
    with pytest.raises(InputError, match=cause):
        check_case(case(**with_column(file, name, cell)))


def test_a_limits_unit_of_measure_is_used(case):
    checked = check_case(case(**with_column("limits.csv", "unit", "l/s")))
    assert [limit.value for limit in checked.case.portfolio.plants[0].limits.values()] == [0.009] and not checked.notes


def test_efficiency_rows_by_flow_are_refused(case):
    with pytest.raises(InputError, match=r"head.efficiency: .* is 20 in m³/s or percent"):
        check_case(case(top="head: {nominal_m: 90, efficiency: [[5, 0.8], [20, 0.9]]}"))
    notes = check_case(case(top="head: {nominal_m: 90, efficiency: [[0.25, 0.8], [1.1, 0.9]]}")).notes
    assert not [note for note in notes if "head.efficiency" in note]


def test_a_head_far_from_the_nominal_one_is_noted(case):
    (note,) = check_case(case(top="head: {nominal_m: 45}")).notes
    assert "a head of about 90 m, but nominal_m is 45; without tailwater_m" in note
    (note,) = check_case(case(top="head: {nominal_m: 45, tailwater_m: 2}")).notes
    assert "about 289 m" in note
    assert not check_case(case(top="head: {nominal_m: 45, tailwater_m: 246}")).notes


def limits(rules):
    return [PRODUCTS[market].price_limits(rules, DAY) for market in ("energy", "ida1")]


def test_price_limits_are_in_the_portfolios_currency(case):
    checked = check_case(case(market="currency: sek", price=6200))
    assert limits(checked.case.portfolio.market) == [(-5500, 44_000), (-109_989, 109_989)]
    (note,) = checked.notes
    assert "an assumed 11 SEK to the euro" in note
    own = check_case(case(market="currency: SEK, price_cap: 48000", price=6200))
    assert limits(own.case.portfolio.market)[0] == (-6000, 48_000) and not own.notes
    assert limits(MarketRules(price_cap=5000)) == [(-500, 5000), (-9999, 9999)]


def test_prices_beyond_the_limits_of_bids_are_noted(case):
    (note,) = check_case(case(market="currency: NOK, price_cap: 4000", price=6200)).notes
    assert note.startswith("price: 6,200 on 2024-02-05 is beyond the bids' limits of -500 to 4,000 NOK/MWh")


def test_a_stored_cap_stays_what_it_was(case, tmp_path_factory):
    stored = MarketRules().model_dump(mode="json") | {"currency": "SEK"}
    assert limits(MarketRules.model_validate(stored)) == limits(MarketRules())
    loaded = load_case(case(market="currency: SEK, price_cap: 4000"))
    save_case(loaded, saved := tmp_path_factory.mktemp("saved"))
    assert load_case(saved).portfolio == loaded.portfolio
    assert portfolio_defined(definition_of(loaded.portfolio), loaded.portfolio) == loaded.portfolio
