"""The markets' zones, gates and blocks as settings."""

from datetime import date

import numpy as np
import pytest
import yaml
from pydantic import ValidationError

from forebay.errors import InputError
from forebay.events import decode, encode
from forebay.forecasting.calls import call_slices
from forebay.formats.case import check_case, save_case
from forebay.market import curves
from forebay.market.calendar import Calendar
from forebay.portfolio.changes import Change, changed
from forebay.run import Run
from forebay.steps import iso, time_of
from forebay_cli.main import main
from tests.replay.market_cases import all_markets
from tests.support import plant, portfolio, run_started

DAY = date(2025, 1, 15)


def utc(step):
    return iso(time_of(step))[8:16]


@pytest.mark.parametrize(
    ("timezone", "rules", "market", "gate", "results", "start", "blocks"),
    [
        ("Europe/Lisbon", {}, "energy", "14T11:00", "14T12:00", "14T23:00", 24),
        ("Europe/Helsinki", {}, "energy", "14T11:00", "14T12:00", "14T23:00", 24),
        ("Europe/Helsinki", {}, "fcr", "14T07:00", "14T07:30", "14T22:00", 6),
        ("Europe/Helsinki", {"preset": "nordic"}, "fcr", "14T16:30", "14T20:00", "14T23:00", 24),
        ("Europe/Helsinki", {"timezone": "Europe/Helsinki"}, "energy", "14T10:00", "14T11:00", "14T22:00", 24),
        ("Europe/Zurich", {"preset": "swiss"}, "energy", "14T10:00", "14T10:15", "14T23:00", 24),
        ("Europe/Lisbon", {"preset": "iberian"}, "afrr_up", "14T15:00", "14T15:30", "14T23:00", 96),
        ("Europe/Paris", {"intraday": {"max_mw": 5}}, "ida3", "15T09:00", "15T09:30", "15T11:00", 48),
        ("UTC", {"intraday": {"max_mw": 5}}, "ida3", "15T09:00", "15T09:30", "15T11:00", 48),
        ("UTC", {"day_ahead": {"gate": "9:20", "results": "09:40"}}, "energy", "14T09:15", "14T09:45", "15T00:00", 24),
    ],
)
def test_gates_and_days_are_the_markets_own(timezone, rules, market, gate, results, start, blocks):
    calendar = Calendar(portfolio(timezone=timezone, market=rules))
    steps = calendar.gate(market, DAY), calendar.results(market, DAY), calendar.delivery(market, DAY).start
    assert (*map(utc, steps), len(calendar.products(market, DAY))) == (gate, results, start, blocks)


def test_a_time_that_yaml_has_read_as_a_number_keeps_its_meaning():
    rules = portfolio(market=yaml.safe_load("reserves: {mfrr: {gate: 10:00, results: 10:45}}")).market
    assert rules.model_dump(exclude_none=True)["reserves"]["mfrr"] == {"gate": "10:00", "results": "10:45"}


@pytest.mark.parametrize(
    ("rules", "cause"),
    [
        ({"day_ahead": {"gate": "1200"}}, "not a time of day"),
        ({"day_ahead": {"gate": "14:00"}}, "must come after the gate"),
        ({"intraday": {"max_mw": 5, "ida1": {"gate": "12:30"}}}, "after the day-ahead results"),
        ({"intraday": {"max_mw": 5, "ida1": {"gate": "13:10"}}}, "after the day-ahead results"),
        ({"intraday": {"max_mw": 5, "ida1": {"results": "22:00"}}}, "after the ida1 results"),
        ({"timezone": "Brussels"}, "unknown time zone"),
    ],
)
def test_times_that_cannot_be_are_refused(rules, cause):
    with pytest.raises(ValidationError, match=cause):
        portfolio(market=rules)


def test_an_amendment_may_name_a_preset_only_if_the_markets_clock_stays():
    nordic = [Change(path=("market", "preset"), after="nordic")]
    for timezone in ("Europe/Oslo", "Europe/Helsinki"):
        assert changed(portfolio(timezone=timezone), nordic).market.preset == "nordic"
    with pytest.raises(InputError, match="move the market's clock to Europe/Brussels"):
        changed(portfolio(timezone="UTC"), nordic)


def test_a_stored_run_from_before_markets_had_a_zone_keeps_its_days():
    started = run_started(portfolio(timezone="Europe/Helsinki"), DAY)
    stored = encode(started).replace('"timezone":null,', "").replace('"local_days":false,', "")
    old, new = (Run(decode(encode(decode(body)))).calendar for body in (stored, encode(started)))
    assert (utc(old.delivery("energy", DAY).start), utc(new.delivery("energy", DAY).start)) == ("14T22:00", "14T23:00")
    assert old.gate("energy", DAY) == new.gate("energy", DAY)


def test_a_review_waits_for_the_result_that_precedes_its_gate():
    spec = portfolio(plant(fcr_max_mw=2, afrr_max_mw=2), market={"reserves": {"afrr": {}}})
    run = Run(run_started(spec, DAY, series=("price", "fcr_price", "afrr_up_price"), live=True))
    assert [utc(run.draft_round(market, DAY)) for market in run.markets] == ["14T06:00", "14T07:30", "14T10:00"]


def test_an_intraday_curve_stays_within_max_mw():
    rules = portfolio(market={"intraday": {"max_mw": 5.05}}).market
    with pytest.raises(InputError, match="max_mw"):
        curves.check(rules, "ida2", DAY, [(-9999, -5.1), (9999, 0)])
    assert curves.clear(rules, "ida2", [(-9999, 9), (9999, 9)], 50) == 5


def test_past_calls_are_cut_into_slices_of_equal_volume():
    slices = call_slices(np.array([40, 10, 999, np.nan]), np.array([0.2, 0.8, 0, 1]))
    assert slices == pytest.approx(np.array([(10, 1 / 30)] * 8 + [(40, 1 / 30)] * 2))


def test_check_says_why_a_market_would_not_be_traded_and_wants_a_reserves_calls(tmp_path):
    save_case(all_markets(), tmp_path)
    (tmp_path / "series/ida2_price.csv").unlink()
    assert "IDA2 is not traded: there is no series ida2_price" in check_case(tmp_path).notes
    (tmp_path / "series/afrr_up_share.csv").unlink()
    with pytest.raises(InputError, match=r"afrr_up_share\.csv: missing"):
        check_case(tmp_path)


def test_hours_of_a_half_day_auction_are_not_gaps_in_its_later_quarter_hours(tmp_path):
    save_case(all_markets(), tmp_path)
    times = [f"2024-06-09T{hour}:00Z" for hour in range(10, 22)]
    times += [f"2024-06-10T{hour}:{minute:02}Z" for hour in range(10, 22) for minute in range(0, 60, 15)]
    (tmp_path / "series/ida3_price.csv").write_text("time,value\n" + "".join(f"{time},50\n" for time in times))
    series = check_case(tmp_path).case.series["ida3_price"]
    assert (series.end_s - series.start_s).tolist() == [3600] * 12 + [900] * 48


@pytest.mark.parametrize(("markets", "cause"), [("day-ahead,rr", "'rr' is none of"), ("afrr", "needs day-ahead")])
def test_a_wrong_list_of_markets_is_refused(markets, cause, capsys):
    with pytest.raises(SystemExit, match="2"):
        main(["replay", "case", "--out", "out", "--markets", markets])
    assert cause in capsys.readouterr().err
