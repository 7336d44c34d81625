"""History's typed tables, as someone with SQL sees them."""

import re
from contextlib import closing
from datetime import timedelta
from importlib.resources import files
from uuid import uuid4

import psycopg
import pytest
from psycopg.rows import dict_row

from forebay.events import Reading, RunSettings, Settled, Telemetry, encode
from forebay.events.lookback import KeptPlan
from forebay.runtime.embedded import EmbeddedRuntime
from forebay.steps import STEP, step_of, time_of
from forebay_history.postgres import PostgresHistory
from forebay_history.tables import TABLES
from forebay_replay.recording import Recording
from forebay_wiring.services import HANDLERS, handler
from tests.stack.samples import DAY, START, alarm, one_day, stamp
from tests.support import ROOT

QUERIES = re.findall(r"```sql\n(.*?)```", (ROOT / "docs/reference/history.md").read_text(), re.DOTALL)


@pytest.fixture(scope="module")
def morning():
    """The events of a live run until just after the second day's energy gate."""
    recording = Recording(one_day(), "sql", RunSettings(live=True), DAY, None)
    runtime, events = EmbeddedRuntime([handler(name)() for name in HANDLERS], lambda events: None), []
    events += runtime.publish([recording.started])
    for step in range(recording.rounds.start, step_of(recording.started.operation_start) + 50):
        events += runtime.publish(recording.round(step))
    return [*events, alarm("sql", portfolio=recording.started.portfolio)]


def new_database(servers):
    name = f"db{uuid4().hex}"
    with psycopg.connect(servers.postgres.url, autocommit=True) as connection:
        connection.execute(f"CREATE DATABASE {name}")
    return servers.postgres.url.removesuffix("postgres") + name


@pytest.fixture(scope="module")
def url(servers, morning):
    with closing(PostgresHistory(url := new_database(servers))) as history:
        history.write(morning)
    with psycopg.connect(url, autocommit=True) as connection:
        connection.execute("ANALYZE")
    return url


def select(url, query, values=None):
    with psycopg.connect(url, row_factory=dict_row) as connection:
        connection.execute("SET ROLE forebay_reader")
        connection.execute("SET statement_timeout = '60s'")
        return connection.execute(query, values).fetchall()


def test_the_tables_say_what_the_events_said(url, morning):
    levels = {(name, e.time): r.level_m for e in morning if isinstance(e, Telemetry) for name, r in e.plants.items()}
    assert {(r["plant"], r["time"]): r["level_m"] for r in select(url, "SELECT * FROM telemetry")} == levels
    settled = {e.time: e for e in morning if isinstance(e, Settled)}
    rows = select(url, "SELECT * FROM settlements")
    assert len(rows) == len(settled) > 40
    for row in rows:
        event = settled[row["time"]]
        assert (row["sold_mw"], row["lines"]["energy"]) == (event.sold_mw, event.energy_revenue)
        assert row["total"] == pytest.approx(sum(row["lines"].values()))


def test_plans_and_forecasts_are_kept_for_each_bid_and_each_hour(url, morning):
    kept = [event for event in morning if isinstance(event, KeptPlan)]
    assert {"energy", "fcr"} <= {event.purpose for event in kept}
    hourly = [event for event in kept if event.purpose == "control"]
    assert [event.time for event in hourly] == [hourly[0].time + timedelta(hours=n) for n in range(13)]
    last, plant = hourly[-1], next(iter(hourly[-1].plants))
    query = "SELECT * FROM {} WHERE purpose = 'control' AND made_at = %s AND {} = %s ORDER BY time"
    rows = select(url, query.format("plans", "plant"), [last.time, plant])
    assert [row["level_m"] for row in rows] == last.plants[plant].level_m
    assert rows[-1]["time"] == time_of(last.step + sum(last.period_steps[:-1]))
    rows = select(url, query.format("forecasts", "series"), [last.time, "price"])
    assert ([row["value"] for row in rows], rows[1]["time"]) == (last.forecasts["price"], last.time + STEP)


@pytest.mark.parametrize("query", QUERIES, ids=lambda query: query[7:30])
def test_each_query_of_the_manual_finds_something(url, morning, query):
    start = morning[0].operation_start
    span = {"run": "sql", "portfolio": morning[0].portfolio, "start": start, "end": start + timedelta(days=1)}
    assert select(url, query, span)


@pytest.mark.parametrize("statement", ["DELETE FROM telemetry", "SELECT * FROM events", "SELECT * FROM checkpoints"])
def test_the_reader_can_do_nothing_else(url, statement):
    with pytest.raises(psycopg.errors.InsufficientPrivilege):
        select(url, statement)


def test_a_correction_replaces_telemetry_and_adds_to_a_series(servers, history, run_id):
    def telemetry(revision, power_mw):
        return Telemetry(**stamp(run_id), revision=revision, plants={}, renewable_mw={"wind": power_mw})

    def reading(steps_later, value):
        return Reading(**stamp(run_id) | {"known_at": START + steps_later * STEP}, series="price", values=[value, None])

    history.write([telemetry(0, 1), telemetry(2, 3), reading(1, 50)])
    history.write([telemetry(1, 2), telemetry(2, 99), reading(2, 55)])
    url = servers.postgres.url
    assert select(url, "SELECT power_mw FROM injections WHERE run = %s", [run_id]) == [{"power_mw": 3}]
    rows = select(url, "SELECT known_at, value FROM series WHERE run = %s ORDER BY known_at", [run_id])
    assert [tuple(row.values()) for row in rows] == [(START + STEP, 50), (START + 2 * STEP, 55)]


def test_a_past_that_is_sent_again_adds_only_what_has_changed(servers, history, run_id):
    def past(sending, *first_values):
        known = {"known_at": START + sending * STEP}
        return Reading(**stamp(run_id) | known, series="inflow.upper", values=[*first_values, *[33.1] * 200])

    history.write([past(1, 10, None), past(2, 10, None)])
    for _ in range(2):
        history.write([past(4, 10, 20), past(3, 11, 20), past(5, 10, 20)])
    query = "SELECT time, known_at, value FROM series WHERE run = %s ORDER BY time, known_at"
    rows = select(servers.postgres.url, query, [run_id])
    changes = [((row["known_at"] - START) // STEP, row["value"]) for row in rows]
    assert changes == [(1, 10), (3, 11), (4, 10), (3, 20), *[(1, 33.1)] * 200]


def test_the_migration_fills_the_tables_from_an_earlier_log(servers, url, morning):
    earlier = new_database(servers)
    with psycopg.connect(earlier) as connection:
        for script in ("001_events.sql", "002_checkpoints.sql"):
            connection.execute((files("forebay_history") / "postgres_migrations" / script).read_bytes())
        connection.execute("CREATE TABLE migrations AS SELECT generate_series(1, 2) AS version, now() AS applied_at")
        rows = [(e.run, e.portfolio, e.kind, e.time, e.subject, e.revision, encode(e)) for e in morning]
        rows.append(("sql", "damaged", "telemetry", START, "", 0, "{}"))
        insert = "INSERT INTO events VALUES (%s, %s, %s, %s, %s, %s, %s) ON CONFLICT DO NOTHING"
        connection.cursor().executemany(insert, rows)
    with closing(PostgresHistory(earlier)) as history:
        history.runs()
    for table in TABLES:
        query = f"SELECT * FROM {table.name} ORDER BY {', '.join(table.key)}, revision"
        assert select(earlier, query) == select(url, query) != []
