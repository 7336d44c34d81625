import os
import threading
from datetime import UTC, date, datetime, timedelta

import pytest

from forebay.errors import InputError
from forebay.events import (
    Alarm,
    AuctionPrices,
    Curve,
    Deadline,
    GateClosed,
    Outlook,
    PlantReading,
    Reading,
    Settled,
    Telemetry,
    Tick,
    encode,
)
from forebay.run import Run
from forebay.runtime.embedded import EmbeddedRuntime
from forebay.steps import STEP, iso, step_of, time_of
from forebay_ingest.live import Poller
from forebay_ingest.service import Ingest
from forebay_settlement.service import Settlement
from tests.ingest.publishers import DAY, HOUR, TOKEN, acknowledgement, midnight
from tests.ingest.test_web_sources import CHARTS, ENTSOE, HUBEAU, METEO
from tests.support import portfolio, run_started

TOMORROW = date(2024, 6, 4)
MINUTE = timedelta(minutes=1)
FOLDER = {"service": "folder", "series": "inflow.upper", "files": "gauge/*"}
SHORT, LONG = (ENTSOE | {"series": name} for name in ("short_price", "long_price"))


class Live:
    def __init__(self, publishers, clock, *sources, **changes):
        series = sorted({source["series"] for source in sources})
        self.run = Run(run_started(portfolio(sources=sources, **changes), TOMORROW, None, series, live=True))
        self.publishers, self.clock, self.poller = publishers, clock, Poller(self.run)

    def poll(self, after=timedelta(0), kind=object):
        self.publishers.now += after
        self.clock.seconds += after.total_seconds()
        return [event for event in self.poller.poll(self.publishers.now) if isinstance(event, kind)]

    def values(self, after=timedelta(0)):
        readings = self.poll(after, Reading)
        return {time_of(r.step + k): v for r in readings for k, v in enumerate(r.values) if v is not None}

    def alarms(self, after=timedelta(0)):
        return [(alarm.code, alarm.about, alarm.active) for alarm in self.poll(after, Alarm)]


@pytest.fixture
def live(publishers, clock):
    return lambda *sources: Live(publishers, clock, *sources)


@pytest.fixture
def drop(tmp_path, monkeypatch):
    (folder := tmp_path / "watched" / "gauge").mkdir(parents=True)
    monkeypatch.setenv("FOREBAY_WATCHED_FOLDER", str(folder.parent))

    def drop(name, start, values, modified=1):
        rows = "".join(f"{iso(start + k * STEP)},{value}\n" for k, value in enumerate(values))
        (folder / name).write_text("time,value\n" + rows)
        if modified:
            os.utime(folder / name, (1e9 + modified, 1e9 + modified))
        return folder / name

    return drop


def test_the_first_poll_brings_the_past_and_later_ones_only_news(live, publishers):
    run = live(ENTSOE, HUBEAU)
    began, first = publishers.now, run.poll()
    assert len({reading.id for reading in first}) == len(first)
    assert max(len(reading.values) for reading in first) == 96 * 31
    assert {r.series: began - r.time for r in reversed(first)} == {"price": 130 * DAY, "inflow.upper": 1098 * DAY}
    assert min(reading.known_at for reading in first) >= began
    asked = len(publishers.requests)
    assert (run.poll(MINUTE), len(publishers.requests)) == ([], asked)
    assert run.values(14 * MINUTE) == {began: pytest.approx(62)}


def test_tomorrows_prices_come_when_they_are_published(live, publishers):
    publishers.now -= 70 * MINUTE
    run = live(CHARTS)
    assert max(run.values()) == midnight(TOMORROW) - STEP
    news = run.values(10 * MINUTE)
    assert (min(news), len(news)) == (midnight(TOMORROW), 96)


def test_a_recent_correction_is_found_at_once_and_an_old_one_within_a_day(live, publishers):
    run = live(SHORT)
    run.poll()
    recent, old = publishers.now - DAY, publishers.now - 57 * DAY
    publishers.corrections = {("short_price", recent): -7, ("short_price", old): -8}
    assert run.values(5 * MINUTE) == {recent: -7}
    assert run.values(DAY)[old] == -8


def test_what_was_published_during_a_long_fault_is_caught_up(live, publishers):
    run = live(SHORT)
    last = max(run.values())
    news = run.values(100 * DAY)
    assert len(news) == (publishers.now - 2 * STEP - min(news)) / STEP
    assert min(news) == max(last + STEP, publishers.now - 90 * DAY)


def test_a_failing_source_raises_one_alarm_and_holds_up_no_other(live, publishers):
    run = live(METEO, ENTSOE)
    publishers.faults["open_meteo"] = [(500, b"")] * 9
    events = run.poll()
    assert {e.series for e in events if isinstance(e, Reading)} == {"price"}
    assert [e.message for e in events if isinstance(e, Alarm)] == [
        "Reading inflow.upper forecast from open-meteo failed: the service failed (HTTP 500), after 3 attempts"
    ]
    attempts = []
    for _ in range(6):
        assert run.alarms(MINUTE) == []
        attempts.append(len(publishers.asked("open_meteo")))
    assert attempts == [6, 6, 9, 9, 9, 9]
    assert run.alarms(MINUTE) == [("source_failed", "inflow.upper forecast", False)]


def test_an_alarm_from_before_a_restart_is_cleared_and_holds_no_token(live, publishers, caplog):
    run = live(ENTSOE)
    publishers.faults["entsoe"] = [(400, acknowledgement(f"Token {TOKEN} has expired"))]
    [alarm] = run.poll()
    assert "has expired" in alarm.message and "has expired" in caplog.text
    assert TOKEN not in encode(alarm) + caplog.text
    run.poller = Poller(run.run, [alarm])
    assert run.alarms(MINUTE) == [("source_failed", "price", False)]


def test_a_back_up_fills_in_and_yields_to_the_first_source(live, publishers):
    run, noon = live(ENTSOE, CHARTS), midnight(TOMORROW) + 12 * HOUR
    publishers.faults["entsoe"], publishers.corrections = [(503, b"")] * 3, {("price", noon): 1}
    assert run.values()[noon] == 1
    publishers.corrections["price", noon] = 2
    assert set(run.values(9 * MINUTE).values()) == {2}
    publishers.faults["entsoe"], publishers.corrections = [(503, b"")] * 3, {("price", noon): 3}
    assert run.values(HOUR) == {}


def test_a_forecast_is_passed_on_whole_when_it_changes(live, publishers):
    run = live(METEO | {"ensemble": True, "scale": 1 / 3})
    [first] = run.poll()
    assert (first.role, first.time, len(first.values)) == ("forecast", datetime(2024, 6, 2, tzinfo=UTC), 96 * 6)
    assert len(first.members) >= 50 and len(encode(first)) < 500_000
    assert run.poll(3 * HOUR) == []
    publishers.discharge_m3s += 3
    [second] = run.poll(3 * HOUR)
    assert second.values == pytest.approx([value + 1 for value in first.values])


@pytest.mark.parametrize(
    ("source", "alarm"),
    [
        (METEO, ("stale", "inflow.upper forecast")),
        (HUBEAU | {"gauge": "V999999999"}, ("missing", "inflow.upper")),
        (SHORT | {"zone": "BE"}, ("stale", "short_price")),
    ],
)
def test_a_source_that_answers_with_nothing_raises_an_alarm_and_no_reading(live, publishers, source, alarm):
    publishers.discharge_m3s = None
    assert [(event.code, event.about) for event in live(source).poll()] == [alarm]


def test_a_forecast_that_runs_out_raises_an_alarm(live, publishers):
    run = live(METEO)
    run.poll()
    publishers.discharge_m3s = None
    assert run.alarms(4 * DAY) == []
    assert run.alarms(DAY) == [("stale", "inflow.upper forecast", True)]


def test_corrected_prices_reissue_the_settlement_and_both_values_are_kept(live, publishers):
    run, history = live(ENTSOE, SHORT, LONG), []
    runtime, address, first = (
        EmbeddedRuntime([Ingest(), Settlement()], history.extend),
        run.run.address,
        run.run.first_step,
    )
    start, rounds = time_of(first), iter(range(run.run.first_round, first + 99))

    def next_rounds(after):
        events = run.poll(after)
        for step in rounds:
            stamp = {**address, "time": time_of(step), "known_at": time_of(step)}
            events += [Tick(**stamp), Deadline(**stamp)]
            if step > step_of(publishers.now):
                return [e for e in runtime.publish(events) if isinstance(e, Settled) and e.step == first]

    stamp = {**address, "time": start, "known_at": start}
    curves = [Curve(start=start, end=start + HOUR, points=[(-500, 8), (4000, 8)])]
    short_of_it = PlantReading(level_m=101, turbine_m3s=40, spill_m3s=0, power_mw=4)
    runtime.publish(
        [run.run.started, GateClosed(**stamp, market="energy", day=TOMORROW, submitted_at=start, curves=curves)]
    )
    publishers.corrections = {("price", start): 40, ("short_price", start): 60}
    next_rounds(timedelta(0))
    runtime.publish([Telemetry(**stamp, plants={"upper": short_of_it}, renewable_mw={})])

    def money(after):
        settled = next_rounds(after)[-1]
        return settled.energy_revenue, settled.imbalance_revenue, settled.estimated

    assert money(start + STEP - publishers.now) == (80, -50, True)
    assert money(HOUR) == (80, -60, False)
    publishers.corrections = {("price", start): 45, ("short_price", start): 70}
    assert money(HOUR) == (90, -70, False)
    assert [(e.revision, e.prices[0]) for e in history if isinstance(e, AuctionPrices)] == [(0, 40), (1, 45)]

    run.poller = Poller(run.run)
    assert next_rounds(HOUR) == []


def test_a_gauge_and_a_forecast_reach_the_outlook(live, publishers):
    publishers.now = midnight(TOMORROW) - MINUTE
    run, ingest = live(ENTSOE, HUBEAU, METEO), Ingest()
    rounds = range(run.run.first_round, run.run.first_step + 4)
    ticks = [Tick(**run.run.address, time=time_of(step), known_at=time_of(step)) for step in rounds]
    events = [out for event in [run.run.started, *run.poll(), *ticks] for out in ingest.handle(event)]
    expected = [event for event in events if isinstance(event, Outlook)][-1].expected
    assert expected.price[0] == publishers.price(midnight(TOMORROW))
    assert expected.inflow_m3s["upper"][0] == pytest.approx(71, abs=2)
    assert 44 < expected.inflow_m3s["upper"][-1] < 56


def test_events_that_cannot_be_published_are_offered_again(live, drop):
    drop("a.csv", time_of(step_of(datetime.now(UTC)) - 9), [1, 2])
    offers, stop = [], threading.Event()

    def publish(events):
        offers.append(events)
        if len(offers) == 1:
            raise ConnectionError
        stop.set()

    live(FOLDER).poller.serve(publish, stop, every_s=0)
    assert [[reading.values for reading in events] for events in offers] == [[[1, 2]], [[1, 2]]]


def test_a_newer_file_corrects_an_older_one_also_after_a_restart(live, publishers, drop):
    run, start = live(FOLDER | {"scale": 2}), publishers.now - 9 * DAY
    drop("b.csv", start, [1, 2, 3])
    assert list(run.values().values()) == [2, 4, 6]
    drop("a.csv", start + STEP, [2, 5], modified=2)
    assert run.values(MINUTE) == {start + 2 * STEP: 10}
    run.poller = Poller(run.run)
    assert list(run.values().values()) == [2, 4, 10]


def test_a_measurement_waits_for_the_end_of_its_quarter_hour(live, publishers, drop):
    run, now = live(FOLDER), publishers.now
    drop("a.csv", now - STEP, [1, 2, 3])
    assert [run.values(), run.values(14 * MINUTE), run.values(MINUTE)] == [{now - STEP: 1}, {}, {now: 2}]


def test_a_bad_file_raises_an_alarm_that_names_it_and_changes_no_value(live, publishers, drop):
    run, start = live(FOLDER), publishers.now - DAY
    drop("old.csv", start, [1, 1])
    drop("new.csv", start, [2, 2], modified=2)
    run.poll()
    path = drop("new.csv", start, [3, "3,3,three"], modified=3)
    [alarm] = run.poll(MINUTE)
    assert "new.csv" in alarm.message and str(path.parent) not in alarm.message
    drop("later.csv", start + HOUR, [4, 4], modified=4)
    assert set(run.values(MINUTE).values()) == {4}
    drop("new.csv", start, [3, 3], modified=5)
    assert [e.values if isinstance(e, Reading) else e.active for e in run.poll(MINUTE)] == [[3, 3], False]


def test_files_that_are_still_being_written_wait(live, publishers, drop):
    run, start = live(FOLDER), publishers.now - DAY
    drop("a.csv.part", start, [1, 1])
    drop(".a.csv", start, [2, 2])
    path = drop("a.csv", start, [3, 3], modified=None)
    os.utime(path)
    assert run.values() == {}
    drop("a.csv", start, [3, 3])
    assert set(run.values(MINUTE).values()) == {3}


def test_a_link_out_of_the_watched_folder_is_not_followed(live, publishers, drop, tmp_path):
    path = drop("a.csv", publishers.now - DAY, [1, 1])
    path.symlink_to(path.rename(tmp_path / "outside.csv"))
    events = live(FOLDER).poll()
    assert {event.kind for event in events} == {"alarm"}
    assert "outside the watched folder" in events[0].message


def test_a_watched_folder_must_be_set_and_its_loss_raises_an_alarm(live, monkeypatch, tmp_path):
    monkeypatch.delenv("FOREBAY_WATCHED_FOLDER", raising=False)
    with pytest.raises(InputError, match="FOREBAY_WATCHED_FOLDER"):
        live(FOLDER)
    monkeypatch.setenv("FOREBAY_WATCHED_FOLDER", str(tmp_path / "unmounted"))
    assert live(FOLDER).alarms() == [("source_failed", "inflow.upper", True)]


def test_an_ambiguous_file_names_the_key_that_settles_it(live, drop):
    path = drop("a.csv", time_of(0), [])
    path.write_text("Zeit;Abfluss\n03.06.2024 10:15;1500,5\n03.06.2024 10:30;2000\n")
    os.utime(path, (1e9, 1e9))
    assert "give the source `timezone: " in live(FOLDER).poll()[0].message
    values = live(FOLDER | {"timezone": "Europe/Vienna", "stamps": "end", "unit": "l/s"}).values()
    assert values == {datetime(2024, 6, 3, 8, tzinfo=UTC): 1.5005, datetime(2024, 6, 3, 8, 15, tzinfo=UTC): 2}


def test_a_forecast_file_counts_from_its_time_of_issue(live, publishers, drop):
    now = publishers.now
    path = drop("a.csv", now, [])
    rows = [f"{iso(now + k * HOUR)},{iso(now + h * HOUR)},{10 + k}\n" for k in (0, 1) for h in range(3)]
    path.write_text("issued_at,time,value\n" + "".join(rows))
    os.utime(path, (1e9, 1e9))
    run = live(FOLDER | {"role": "forecast"})
    assert [set(run.values(after).values()) for after in (MINUTE, MINUTE, HOUR)] == [{10}, set(), {11}]
