"""NVE, USGS, ENTSO-E's other markets, and what is done with values that cannot be trusted."""

import threading
from datetime import UTC, datetime

import numpy as np
import pytest
from pydantic import ValidationError

from forebay.errors import InputError
from forebay.events import Alarm, Reading
from forebay.formats.case import load_case
from forebay.steps import STEP, iso, step_of, time_of
from forebay_cli.main import main
from forebay_ingest.live import Refused, SourceError, open_feed
from tests.ingest.publishers import DAY, GAUGE, HOUR, QUARTER, midnight, times
from tests.ingest.test_poller import FOLDER, MINUTE, Live, drop, live  # noqa: F401
from tests.ingest.test_web_sources import CHARTS, ENTSOE, HUBEAU, MARCH, METEO, by_hour, feed, read
from tests.support import portfolio

# ruff: noqa: F811
NVE = {"service": "nve", "series": "inflow.upper", "gauge": "62.5.0"}
USGS = {"service": "usgs", "series": "inflow.upper", "gauge": "01646500"}
MARKETS = {"intraday": {"max_mw": 5}, "reserves": {"afrr": {}, "mfrr": {}}}
each_gauge = pytest.mark.parametrize("source", [NVE, USGS], ids=lambda source: source["service"])


@each_gauge
def test_a_gauge_is_read_in_cubic_metres(publishers, source):
    publishers.hubeau_page = 100
    assert read(publishers, source)[0] == pytest.approx(by_hour(publishers.flow_m3s, *MARCH))


@pytest.mark.parametrize(("source", "midnight_utc"), [(NVE, 23), (USGS, 22)])
def test_a_daily_mean_stands_for_its_own_day_where_observations_lack(publishers, source, midnight_utc):
    change = datetime(2024, 5, 9, midnight_utc, tzinfo=UTC)
    publishers.corrections = {("flow", time): None for time in times(change - 2 * DAY, change + 2 * DAY, QUARTER)}
    assert read(publishers, source, change - STEP, change + STEP)[0] == pytest.approx([39, 40])


def test_nve_needs_a_key_and_a_station_that_it_knows(publishers, monkeypatch):
    with pytest.raises(Refused, match=r"no discharge at station 1\.1\.0"):
        read(publishers, NVE | {"gauge": "1.1.0"})
    monkeypatch.setenv("FOREBAY_NVE_TOKEN", "wrong==")
    with pytest.raises(Refused, match="check FOREBAY_NVE_TOKEN"):
        read(publishers, NVE)
    monkeypatch.delenv("FOREBAY_NVE_TOKEN")
    with pytest.raises(InputError, match="FOREBAY_NVE_TOKEN"):
        feed(NVE)


@each_gauge
def test_a_reply_of_another_shape_is_an_error(publishers, source):
    publishers.faults[source["service"]] = [(200, {"other": 1})]
    with pytest.raises(SourceError, match="its reply"):
        read(publishers, source)


@pytest.mark.parametrize("gauge", ["62.5.0", "USGS-01646500"])
def test_fetch_knows_a_gauges_service_by_its_code_and_leaves_out_the_impossible(publishers, tmp_path, gauge, capsys):
    noon = datetime(2024, 3, 2, 12, tzinfo=UTC)
    publishers.corrections = {("flow", time): 500_000.0 for time in times(noon, noon + HOUR, QUARTER)}
    case = tmp_path / "case"
    assert main(["init", str(case)]) == 0
    days = ["--from", "2024-03-02", "--to", "2024-03-02", "--history", "1"]
    assert main(["fetch", str(case), "--zone", "FR", "--gauge", gauge, *days, "--fill-gaps", "1"]) == 0
    assert "500000 m³/s at 2024-03-02T12:00:00Z (4 quarter-hours in all) cannot be true" in capsys.readouterr().out
    flows = load_case(case).series["inflow.weir"].on_steps(range(step_of(noon) - 1, step_of(noon) + 5))
    assert flows == pytest.approx(np.linspace(61, 63, 6))


def market_prices(publishers, series, **keys):
    spec = portfolio(sources=[ENTSOE | {"series": series} | keys], market=MARKETS)
    start = step_of(midnight(MARCH[1].date()))
    return open_feed(spec.sources[0], spec).read(range(start, start + 96), publishers.now)[0]


@pytest.mark.parametrize(
    ("series", "keys", "price"),
    [
        ("ida1_price", {}, 71),
        ("ida2_price", {}, 72),
        ("afrr_up_price", {"per": "hour"}, 51),
        ("mfrr_down_price", {"per": "hour"}, 48),
        ("afrr_down_price", {"per": "quarter-hour"}, 4 * 52),
        ("afrr_down_energy_price", {}, 961),
        ("mfrr_up_energy_price", {}, 970),
    ],
)
def test_entsoe_gives_each_markets_own_prices(publishers, series, keys, price):
    assert set(market_prices(publishers, series, **keys)) == {price}


@pytest.mark.parametrize("zone", ["DE-LU", "10YDE-EON------1", "10Y1001A1001A83F"])
def test_germanys_imbalance_price_is_found_from_any_of_its_areas(publishers, zone):
    assert set(market_prices(publishers, "long_price", zone=zone)) == {20}


@pytest.mark.parametrize("zone", ["BE", "NL"])
@pytest.mark.parametrize(("series", "prices"), [("afrr_up", (670, 680)), ("mfrr_down", (601, 611))])
def test_energy_prices_are_found_under_the_processes_of_their_activation(publishers, zone, series, prices):
    """The central or scheduled price, which the server has until noon, comes before the local or direct one."""
    found = market_prices(publishers, f"{series}_energy_price", zone=zone)
    assert found.tolist() == [prices[0]] * 48 + [prices[1]] * 48


def test_a_balancing_request_is_shorter_and_waited_for_longer(publishers, clock):
    given_up = threading.Event()
    publishers.faults["entsoe"] = [lambda http: given_up.wait(30)]
    with pytest.raises(SourceError, match=r"no answer for 0\.15 s"):
        read(publishers, ENTSOE | {"series": "short_price"}, web=clock.web(silence_s=0.05, attempts=1))
    given_up.set()
    publishers.requests.clear()
    read(publishers, ENTSOE | {"series": "long_price"}, MARCH[0], MARCH[0] + 40 * DAY)
    assert len(publishers.asked("entsoe")) == 2


def test_the_third_intraday_auction_has_no_morning(publishers):
    assert np.isnan(market_prices(publishers, "ida3_price")).tolist() == [True] * 48 + [False] * 48


def test_a_reserves_price_needs_its_period_and_a_choice_among_several(publishers):
    with pytest.raises(ValidationError, match="give per: hour, quarter-hour or block"):
        market_prices(publishers, "afrr_up_price")
    publishers.reserve_kinds = ["A04", "A05"]
    with pytest.raises(SourceError, match=r"several series: .*A04.*A05.*give the source `column`"):
        market_prices(publishers, "afrr_up_price", per="hour")
    assert set(market_prices(publishers, "afrr_up_price", per="hour", column="A05")) == {51}


def test_the_folder_feeds_a_share_and_holds_back_one_above_one(publishers, drop):
    drop("a.csv", publishers.now - HOUR, [0.5, 40, 0.25])
    source = FOLDER | {"series": "afrr_up_share"}
    events = Live(publishers, None, source, market=MARKETS).poller.poll(publishers.now)
    assert [event.values for event in events if isinstance(event, Reading)] == [[0.5, None, 0.25]]
    assert [event.code for event in events if isinstance(event, Alarm)] == ["impossible_value"]


@pytest.mark.parametrize("wrong", [999_999.0, -9999.0, -999.0])
def test_an_impossible_price_is_held_back_with_an_alarm_until_it_is_corrected(live, publishers, wrong):
    hour = publishers.now + 3 * HOUR
    publishers.corrections["price", hour] = wrong
    run = live(ENTSOE)
    events = run.poll()
    sent = {time_of(e.step + k): v for e in events if isinstance(e, Reading) for k, v in enumerate(e.values)}
    assert (sent[hour], sent[hour + HOUR]) == (None, publishers.price(hour + HOUR))
    (alarm,) = (event for event in events if isinstance(event, Alarm))
    assert f"{wrong:g} EUR/MWh at {iso(hour)} (4 quarter-hours in all) cannot be true" in alarm.message
    publishers.corrections.clear()
    assert run.alarms(20 * MINUTE) == [("impossible_value", "price", False)]


def observation(time, litres, **changes):
    fields = {"code_station": GAUGE, "grandeur_hydro": "Q", "code_statut": 4, "code_qualification_obs": 16}
    return fields | {"date_obs": iso(time), "resultat_obs": litres} | changes


def test_a_gauge_keeps_the_rest_when_one_time_has_two_values_or_is_in_doubt(live, publishers):
    slots = times(publishers.now - 5 * QUARTER, publishers.now, QUARTER)
    rows = [observation(time, 1000 * n) for n, time in enumerate(slots, 1)]
    rows += [observation(slots[0], 1500, code_statut=8), observation(slots[2], 9000)]
    rows[3]["code_qualification_obs"] = 12
    publishers.faults["hubeau"] = [(200, {"data": []}), (200, {"data": rows})]
    events = live(HUBEAU).poll()
    assert [event.values for event in events if isinstance(event, Reading)] == [[1.5, 2, 2, 4, 5]]
    assert {event.code for event in events if isinstance(event, Alarm)} == {"conflicting_values", "doubtful_value"}


def test_a_site_with_two_stations_names_the_setting(publishers):
    rows = [observation(publishers.now - HOUR, 1000, code_station=code) for code in (GAUGE, "V000000002")]
    publishers.faults["hubeau"] = [(200, {"data": []}), (200, {"data": rows})]
    with pytest.raises(SourceError, match=r"V000000002.*as its `gauge`"):
        read(publishers, HUBEAU | {"gauge": GAUGE[:8]}, publishers.now - DAY, publishers.now)


def test_a_bids_day_without_a_forecast_is_an_alarm_and_intraday_updates_count(publishers, clock):
    publishers.now = datetime(2024, 6, 3, 6, tzinfo=UTC)
    wind = ENTSOE | {"series": "output.wind", "generation": "onshore", "scale": 0.01}
    run = Live(publishers, clock, wind, renewables=[{"name": "wind", "capacity_mw": 50}])
    (issue,) = run.poll()
    assert [issue.values[step_of(time) - issue.step] for time in (publishers.now - DAY, publishers.now)] == [19, 7]
    assert run.alarms(2 * HOUR) == [("no_forecast", "output.wind", True)]
    assert run.alarms(3 * HOUR) == [("no_forecast", "output.wind", False)]


def test_energy_charts_is_asked_at_most_twice_a_minute(publishers, clock):
    asked = []
    for _ in range(5):
        read(publishers, CHARTS)
        asked.append(clock.seconds)
    assert asked == [0, 2, 61, 63, 122]


def test_open_meteos_dates_may_be_taken_as_ends(publishers):
    assert read(publishers, METEO | {"stamps": "end"})[0][0] == read(publishers, METEO)[0][96]
