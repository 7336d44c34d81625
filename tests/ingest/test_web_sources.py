import gzip
import logging
import time
import traceback
from datetime import UTC, date, datetime, timedelta
from email.utils import format_datetime

import numpy as np
import pytest
from pydantic import ValidationError

from forebay.errors import InputError
from forebay.portfolio.sources import ENTSOE_ZONES
from forebay.steps import step_of
from forebay_ingest.live import Refused, SourceError, open_feed
from tests.ingest.publishers import DAY, GAUGE, HOUR, TOKEN, acknowledgement, midnight, times
from tests.support import portfolio, reference

ENTSOE = {"service": "entsoe", "series": "price", "zone": "FR"}
CHARTS = {"service": "energy-charts", "series": "price", "zone": "FR"}
HUBEAU = {"service": "hubeau", "series": "inflow.upper", "gauge": GAUGE}
METEO = {"service": "open-meteo", "series": "inflow.upper", "latitude": 45.1, "longitude": 4.8}
each_service = pytest.mark.parametrize("source", [ENTSOE, CHARTS, HUBEAU, METEO], ids=lambda source: source["service"])
MARCH = (datetime(2024, 3, 30, 6, tzinfo=UTC), datetime(2024, 4, 1, 6, tzinfo=UTC))


def name(source):
    return source["service"].replace("-", "_")


def feed(source, web=None, **changes):
    spec = portfolio(sources=[source], renewables=[{"name": "wind", "capacity_mw": 50}], **changes)
    return open_feed(spec.sources[0], spec, web=web)


def read(publishers, source, start=MARCH[0], end=MARCH[1], web=None):
    return feed(source, web).read(range(step_of(start), step_of(end)), publishers.now)


def by_hour(value_at, start, end):
    return np.repeat([value_at(hour) for hour in times(start, end, HOUR)], 4).tolist()


@pytest.mark.parametrize("source", [ENTSOE, CHARTS, ENTSOE | {"zone": "de-lu"}])
def test_prices_are_cut_to_the_span_across_a_clock_change(publishers, source):
    assert read(publishers, source).tolist() == [by_hour(publishers.price, *MARCH)]


@pytest.mark.parametrize("source", [ENTSOE, CHARTS])
def test_hourly_prices_run_into_quarter_hourly_ones(publishers, source):
    publishers.now, change = datetime(2025, 11, 1, tzinfo=UTC), midnight(date(2025, 10, 1))
    quarters = [publishers.price(t) for t in times(change, change + DAY, HOUR / 4)]
    expected = by_hour(publishers.price, change - DAY, change) + quarters
    assert read(publishers, source, change - DAY, change + DAY).tolist() == [expected]


@pytest.mark.parametrize("source", [ENTSOE, CHARTS])
def test_what_is_not_yet_published_stays_missing(publishers, source):
    end = midnight(date(2024, 6, 5))
    assert np.isnan(read(publishers, source, end - HOUR, end + HOUR)[0]).tolist() == [False] * 4 + [True] * 4
    assert np.isnan(read(publishers, source, end + DAY, end + 2 * DAY)).all()


def test_a_null_price_stays_missing(publishers):
    publishers.corrections["price", MARCH[0] + HOUR] = None
    assert np.flatnonzero(np.isnan(read(publishers, CHARTS)[0])).tolist() == [4, 5, 6, 7]


def test_more_than_a_year_of_entsoe_prices_is_asked_for_in_pieces(publishers):
    start = MARCH[1] - 400 * DAY
    assert read(publishers, ENTSOE, start).tolist() == [by_hour(publishers.price, start, MARCH[1])]


@pytest.mark.parametrize(("days", "offsets"), [(20, ["0", "100"]), (100 / 6, ["0", "100"]), (50, ["0", "100"] * 2)])
def test_zipped_fcr_prices_are_paged_until_a_page_is_short_or_empty(publishers, days, offsets):
    """A day has six blocks, a page holds 100, and 50 days are asked for in two pieces."""
    start = midnight(date(2024, 4, 2))
    values = read(publishers, ENTSOE | {"series": "fcr_price"}, start, start + days * DAY)
    assert values.tolist() == [by_hour(lambda hour: hour.hour / 4, start, start + days * DAY)]
    assert [query["offset"] for query in publishers.asked("entsoe")] == offsets


def test_imbalance_prices_keep_their_sides(publishers):
    assert read(publishers, ENTSOE | {"series": "short_price"}).tolist() == [by_hour(publishers.short_price, *MARCH)]
    assert set(read(publishers, ENTSOE | {"series": "long_price"})[0]) == {20}


def test_a_zones_wind_forecast_is_scaled_to_the_farm(publishers):
    source = ENTSOE | {"series": "output.wind", "generation": "onshore", "scale": 0.01}
    assert set(read(publishers, source)[0]) == {19}


def test_a_recorded_entsoe_reply_is_read(publishers):
    publishers.faults["entsoe"] = [(200, reference("samples", "entsoe-a44-fr.xml").read_bytes())]
    start = datetime(2023, 5, 6, 22, tzinfo=UTC)
    assert read(publishers, ENTSOE, start, start + 2 * DAY).sum() / 4 == pytest.approx(4196.87)
    publishers.faults["entsoe"] = [(200, reference("samples", "entsoe-no-data.xml").read_bytes())]
    assert np.isnan(read(publishers, ENTSOE)).all()


def test_prices_in_another_currency_are_refused(publishers):
    publishers.currency = "PLN"
    with pytest.raises(SourceError, match="PLN"):
        read(publishers, ENTSOE)
    with pytest.raises(InputError, match=r"EUR, but market\.currency is PLN"):
        feed(CHARTS, market={"currency": "PLN"})


@pytest.mark.parametrize("gauge", [GAUGE, GAUGE[:8]])
def test_a_gauge_is_read_page_by_page_in_cubic_metres(publishers, gauge):
    publishers.hubeau_page, start = 100, publishers.now - DAY
    values = read(publishers, HUBEAU | {"gauge": gauge, "scale": 0.5}, start, publishers.now)
    assert values[0] * 2 == pytest.approx(by_hour(publishers.flow_m3s, start, publishers.now))
    assert sum("cursor" in query for query in publishers.asked("hubeau")) >= 2


def test_daily_means_stand_where_the_observations_no_longer_reach(publishers):
    start = datetime(2024, 4, 20, tzinfo=UTC)
    values = read(publishers, HUBEAU, start, publishers.now)[0]
    assert values[95:97] == pytest.approx([50, 51])
    assert values[-4:] == pytest.approx([61] * 4)
    assert not np.isnan(values).any()


def test_a_gauges_silent_hours_stay_missing(publishers):
    now = publishers.now
    publishers.corrections = {("flow", t): None for t in times(now - 6 * HOUR, now - 2 * HOUR, timedelta(minutes=5))}
    missing = np.flatnonzero(np.isnan(read(publishers, HUBEAU, now - 8 * HOUR, now)[0]))
    assert set(range(12, 24)) <= set(missing) <= set(range(8, 24))


def test_a_gauge_with_no_data_gives_nothing(publishers):
    assert np.isnan(read(publishers, HUBEAU | {"gauge": "V999999999"})).all()


def test_endless_paging_is_given_up(publishers):
    publishers.faults["hubeau"] = [(206, {"data": [], "next": f"{publishers.url}/again?cursor=1"})] * 60
    with pytest.raises(SourceError, match="more than 50 pages"):
        read(publishers, HUBEAU)


def test_a_flood_forecast_brings_its_members(publishers):
    rows = read(publishers, METEO | {"ensemble": True, "scale": 2})
    assert rows[0, [0, 71, 72, -1]].tolist() == [140, 140, 142, 82]
    assert set(range(2, 101, 2)) <= set(rows[1:, 0])


def test_a_place_with_no_river_gives_nothing(publishers):
    publishers.discharge_m3s = None
    assert np.isnan(read(publishers, METEO)).all()


@each_service
@pytest.mark.parametrize(
    "fault",
    [(503, b"<html>Service unavailable</html>"), lambda http: None, (200, b"cut sh", {"Content-Length": 999})],
    ids=["503", "dropped", "truncated"],
)
def test_a_passing_fault_is_retried_with_growing_pauses(publishers, clock, source, fault):
    publishers.faults[name(source)] = [fault, fault]
    assert not np.isnan(read(publishers, source)).any()
    assert clock.sleeps == [2, 4]


@each_service
def test_a_lasting_fault_is_given_up_and_named(publishers, source):
    publishers.faults[name(source)] = [(500, b"")] * 9
    with pytest.raises(SourceError, match=r"HTTP 500\), after 3 attempts"):
        read(publishers, source)
    assert len(publishers.requests) == 3


@each_service
@pytest.mark.parametrize("status", [200, 204])
def test_an_empty_reply_gives_nothing(publishers, source, status):
    publishers.faults[name(source)] = [(status, b"")]
    assert np.isnan(read(publishers, source)).all()


@each_service
@pytest.mark.parametrize("body", [b"<html><body>Down for maintenance</body></html>", b'{"other": 1}', b"[1, 2]"])
def test_a_reply_of_another_shape_is_an_error_not_an_empty_one(publishers, source, body):
    publishers.faults[name(source)] = [(200, body)]
    with pytest.raises(SourceError, match="its reply"):
        read(publishers, source)


@each_service
def test_retry_after_is_honoured(publishers, clock, source):
    publishers.faults[name(source)] = [(429, b"<html></html>", {"Retry-After": 21})]
    assert not np.isnan(read(publishers, source)).any()
    assert clock.sleeps == [21]


@pytest.mark.parametrize("source", [ENTSOE, CHARTS], ids=["entsoe's ban", "a date in Retry-After"])
def test_a_long_refusal_keeps_every_source_away_from_that_service(publishers, clock, source):
    until = {"Retry-After": format_datetime(datetime.now(UTC) + timedelta(minutes=10), usegmt=True)}
    publishers.faults[name(source)] = [(429, b"", until if source is CHARTS else {})]
    for _ in range(2):
        with pytest.raises(SourceError, match=r"HTTP 429.*10 min"):
            read(publishers, source)
    assert len(publishers.requests) == 1
    assert not np.isnan(read(publishers, HUBEAU)).any()
    clock.seconds += 600
    assert not np.isnan(read(publishers, source)).any()


def test_requests_of_many_sources_stay_under_entsoes_rate_limit(publishers, clock):
    for _ in range(11):
        read(publishers, ENTSOE)
    assert 10 / clock.seconds * 60 < 400


def test_entsoes_unexpected_error_is_retried(publishers):
    publishers.faults["entsoe"] = [(200, acknowledgement("Unexpected error occurred"))]
    assert not np.isnan(read(publishers, ENTSOE)).any()


def test_a_silent_service_times_out_and_is_left_alone(publishers, clock):
    publishers.faults["hubeau"], web = [lambda http: time.sleep(0.3)], clock.web(silence_s=0.05, attempts=1)
    with pytest.raises(SourceError, match=r"no answer for 0\.05 s"):
        read(publishers, HUBEAU, web=web)
    with pytest.raises(SourceError, match="left alone"):
        read(publishers, HUBEAU, web=web)


def test_a_reply_that_trickles_is_given_up(publishers, clock):
    def trickle(http):
        http.answer(200, b"", {"Content-Length": 100})
        for _ in range(100):
            http.wfile.write(b" ")
            time.sleep(0.01)

    publishers.faults["hubeau"] = [trickle]
    with pytest.raises(SourceError, match=r"took more than 0\.1 s"):
        read(publishers, HUBEAU, web=clock.web(reply_s=0.1, attempts=1))


@pytest.mark.parametrize("reply", [(b" " * 200_000,), (gzip.compress(b" " * 200_000), {"Content-Encoding": "gzip"})])
def test_a_reply_beyond_the_size_limit_is_refused(publishers, clock, reply):
    publishers.faults["hubeau"] = [(200, *reply)]
    with pytest.raises(SourceError, match=r"limit of 0\.1 MB"):
        read(publishers, HUBEAU, web=clock.web(reply_bytes=100_000))


@pytest.mark.parametrize(
    ("source", "answer", "reason"),
    [
        (ENTSOE, (400, acknowledgement("Unknown area &amp; type")), "HTTP 400.*Unknown area & type"),
        (ENTSOE, (200, acknowledgement("The amount of requested data exceeds")), "exceeds"),
        (ENTSOE, (401, b"<html>Unauthorized</html>"), "check FOREBAY_ENTSOE_TOKEN"),
        (ENTSOE, (302, b"", {"Location": "/elsewhere"}), "HTTP 302"),
        (CHARTS | {"zone": "XX"}, None, "HTTP 422.*not a bidding zone"),
        (HUBEAU, (400, {"message": "Validation error"}), "Validation error"),
        (METEO, (400, {"error": True, "reason": "Latitude is out of range"}), "Latitude is out of range"),
    ],
)
def test_a_refusal_gives_the_publishers_reason_and_is_not_repeated(publishers, source, answer, reason):
    publishers.faults[name(source)] = [answer] if answer else []
    with pytest.raises(Refused, match=reason):
        read(publishers, source)
    assert len(publishers.requests) == 1


@pytest.mark.parametrize(
    ("source", "answer"),
    [(ENTSOE, (400, acknowledgement(f"Bad token {TOKEN}"))), (METEO, (400, {"reason": f"Bad token {TOKEN}"}))],
)
def test_a_token_reaches_no_log_and_no_error(publishers, monkeypatch, caplog, source, answer):
    monkeypatch.setenv("FOREBAY_OPEN_METEO_TOKEN", TOKEN)
    caplog.set_level(logging.DEBUG)
    publishers.faults[name(source)] = [(503, b""), lambda http: None, answer]
    with pytest.raises(SourceError, match=r"Bad token \*\*\*") as raised:
        read(publishers, source)
    assert "HTTP Request" in caplog.text
    assert TOKEN not in caplog.text + "".join(traceback.format_exception(raised.value))
    assert publishers.requests[0][1].get("apikey") == (TOKEN if source is METEO else None)


@pytest.mark.parametrize(
    ("variable", "value", "cause"),
    [
        ("FOREBAY_ENTSOE_TOKEN", "", "needs your security token"),
        ("FOREBAY_ENTSOE_TOKEN", "half\nhalf", "a space or another character"),
        ("FOREBAY_ENTSOE_URL", "not an address", "must be an http or https address"),
    ],
)
def test_a_wrong_setting_is_named_before_anything_is_asked(publishers, monkeypatch, variable, value, cause):
    monkeypatch.setenv(variable, value)
    with pytest.raises(InputError, match=cause):
        feed(ENTSOE)


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        (ENTSOE | {"zone": "France"}, "unknown zone 'France'"),
        (ENTSOE | {"series": "output.wind", "generation": "solar"}, "scale, its share"),
        (ENTSOE | {"scale": 2}, "not for prices"),
        (ENTSOE | {"url": "/elsewhere"}, "url"),
        (CHARTS | {"series": "fcr_price"}, "cannot feed 'fcr_price'"),
        (HUBEAU | {"gauge": "V72"}, "neither a station's code"),
        (HUBEAU | {"series": "inflow.other"}, "inflow.other"),
        (METEO | {"latitude": 451}, "latitude"),
        ({"service": "folder", "series": "price", "files": "../*.csv"}, "within the watched folder"),
        ({"service": "folder", "series": "price", "files": "/data/*.csv"}, "within the watched folder"),
    ],
)
def test_a_source_that_cannot_work_is_refused(publishers, source, cause):
    with pytest.raises((ValidationError, InputError), match=cause):
        feed(source)


def test_every_zones_code_has_the_right_check_character():
    alphabet = "0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZ-"
    for code in ENTSOE_ZONES.values():
        assert sum(alphabet.index(character) * (16 - k) for k, character in enumerate(code)) % 37 == 0


def test_an_fcr_price_by_the_block_needs_its_unit_said(publishers):
    publishers.fcr_interval, source, start = 4 * HOUR, ENTSOE | {"series": "fcr_price"}, midnight(date(2024, 4, 2))
    with pytest.raises(SourceError, match="`per: hour` or `per: block`"):
        read(publishers, source, start, start + DAY)
    assert [read(publishers, source | {"per": per}, start, start + DAY)[0, 0] for per in ("hour", "block")] == [
        5.5,
        1.375,
    ]
    publishers.currency = "PLN"
    with pytest.raises(SourceError, match="PLN"):
        read(publishers, source | {"per": "hour"}, start, start + DAY)


def test_a_gauge_that_reports_unevenly_leaves_no_gap(publishers):
    now = publishers.now
    quiet = times(now - 6 * HOUR, now - 3 * HOUR, timedelta(minutes=5))
    publishers.corrections = {("flow", time): None for time in quiet if time.minute}
    assert read(publishers, HUBEAU, now - 8 * HOUR, now)[0] == pytest.approx(np.repeat(range(54, 62), 4))
