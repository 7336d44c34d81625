"""One behaviour for every store of history."""

import tempfile
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from datetime import timedelta
from pathlib import Path

import psycopg
import pytest
import redis

from forebay.errors import InputError, RunError
from forebay.events import Alarm, Tick
from forebay.runtime.checkpoints import connect_redis
from forebay.steps import STEP
from forebay_history.live_view import HistoryWithLiveView
from forebay_history.postgres import PostgresHistory
from forebay_history.postgres_database import Database
from forebay_history.postgres_migrating import MIGRATION_LOCK
from forebay_history.sqlite import SqliteHistory
from forebay_history.tables import TABLES
from forebay_wiring.stack import open_history
from infra.stack import LocalStack, free_ports
from tests.stack.running import start_servers
from tests.stack.samples import START, alarm, recording, tick
from tests.support import unavailable


@pytest.fixture(scope="module")
def plain():
    with tempfile.TemporaryDirectory() as folder:
        Path(folder).chmod(0o711)  # as root, PostgreSQL runs as another user
        stack = LocalStack(Path(folder), timescale=False)
        try:
            start_servers(stack, stack.postgres)
            yield stack
        finally:
            stack.stop()


@pytest.fixture(
    params=["sqlite", *(pytest.param(name, marks=pytest.mark.server) for name in ("plain PostgreSQL", "the stack's"))]
)
def store(request, tmp_path):
    if request.param == "sqlite":
        store = SqliteHistory(tmp_path / "history.sqlite")
    elif request.param == "plain PostgreSQL":
        store = PostgresHistory(request.getfixturevalue("plain").postgres.url)
    else:
        store = open_history(request.getfixturevalue("servers").settings)
    with closing(store):
        yield store


def test_an_id_keeps_its_first_content(store, run_id):
    store.write([alarm(run_id), alarm(run_id, message="second")])
    store.write([alarm(run_id, message="third", time=START + timedelta(microseconds=5))])
    assert list(store.read(run_id, "test", Alarm, superseded=True)) == [alarm(run_id)]
    assert store.latest(run_id, "test", Alarm) == [alarm(run_id)]


def test_reading_gives_the_newest_revisions_by_time_and_subject(store, run_id):
    old, new = alarm(run_id, 1, "B"), alarm(run_id, 1, "B", revision=1)
    before, beside, after = alarm(run_id, 0), alarm(run_id, 1, "a"), alarm(run_id, 2)
    store.write([after, new, beside, alarm("another " + run_id, 1)])
    store.write([old, before])
    assert list(store.read(run_id, "test", Alarm)) == [before, new, beside, after]
    assert list(store.read(run_id, "test", Alarm, START + STEP, START + 2 * STEP)) == [new, beside]
    assert list(store.read(run_id, "test", Alarm, START + STEP, superseded=True)) == [old, new, beside, after]
    assert store.latest(run_id, "test", Alarm) == [new, beside, after]


def test_a_long_read_misses_nothing_between_pages(store, run_id):
    events = [alarm(run_id, step * 20, revision=revision) for step in range(1500) for revision in range(3)]
    store.write(events)
    assert list(store.read(run_id, "test", Alarm)) == events[2::3]
    assert list(store.read(run_id, "test", Alarm, superseded=True)) == events


def test_only_the_newest_of_a_transient_kind_is_kept(store, run_id):
    assert store.latest(run_id, "test", Tick) == []
    store.write([tick(run_id, 1), tick(run_id, 3)])
    store.write([tick(run_id, 2)])
    assert list(store.read(run_id, "test", Tick)) == store.latest(run_id, "test", Tick) == [tick(run_id, 3)]


def test_runs_are_listed_in_the_order_that_they_began(store, run_id):
    started = [recording(name + run_id).started for name in "ba"]
    for event in (*started, started[0]):
        store.write([event])
    assert [event for event in store.runs() if event.run.endswith(run_id)] == started


def test_users_text_stays_text(store, run_id):
    event = alarm(run_id, about='\'); DROP TABLE events; -- {%s} \\ "é"', message="a\0b\nc\u2028")
    store.write([event])
    for _ in range(2):
        assert list(store.read(run_id, "test", Alarm)) == store.latest(run_id, "test", Alarm) == [event]


def test_threads_share_a_store(store, run_id):
    def write_and_count(about):
        store.write(alarm(run_id, step, about) for step in range(20))
        return sum(event.about == about for event in store.read(run_id, "test", Alarm))

    with ThreadPoolExecutor(4) as threads:
        assert list(threads.map(write_and_count, "abcdefgh")) == [20] * 8


def test_a_batch_that_cannot_be_stored_leaves_nothing(history, run_id):
    with pytest.raises(InputError, match="refuses a value"):
        history.write([alarm(run_id), alarm(run_id, 1, about="\0")])
    assert list(history.read(run_id, "test", Alarm)) == []


def test_events_are_in_a_hypertable(servers, plain):
    with closing(Database(plain.postgres.url)) as database:
        assert "without TimescaleDB" in database.describe()
    if not (servers.postgres.home / "timescale").exists():
        unavailable("TimescaleDB cannot be had: installing it takes root")
    with closing(Database(servers.postgres.url)) as database:
        query = "SELECT hypertable_name FROM timescaledb_information.hypertables"
        found = database.transact(lambda connection: connection.execute(query).fetchall())
    assert {name for (name,) in found} == {"events", *(table.name for table in TABLES)}


def test_history_works_again_after_its_server_restarts(plain, run_id):
    with closing(PostgresHistory(plain.postgres.url)) as history, closing(PostgresHistory(plain.postgres.url)) as idle:
        history.write([alarm(run_id)])
        idle.runs()
        plain.postgres.stop()
        with pytest.raises(RunError, match="cannot use PostgreSQL"):
            history.runs()
        plain.start_servers(plain.postgres)
        assert history.latest(run_id, "test", Alarm) == idle.latest(run_id, "test", Alarm) == [alarm(run_id)]


def test_a_process_frozen_with_the_migrations_lock_keeps_no_other_from_connecting(plain):
    def runs():
        with closing(PostgresHistory(plain.postgres.url)) as history:
            return history.runs()

    before = runs()
    with ThreadPoolExecutor(1) as other, psycopg.connect(plain.postgres.url) as frozen:
        frozen.execute("SELECT pg_advisory_xact_lock(%s)", [MIGRATION_LOCK])
        assert other.submit(runs).result(30) == before


def test_a_schema_from_a_newer_version_is_refused(plain):
    url = plain.postgres.url.removesuffix("postgres") + "newer"
    with psycopg.connect(plain.postgres.url, autocommit=True) as connection:
        connection.execute("CREATE DATABASE newer")
    with closing(Database(url)) as database:
        database.transact(lambda connection: connection.execute("INSERT INTO migrations VALUES (99)"))
    with closing(PostgresHistory(url)) as history, pytest.raises(InputError, match="schema version 99"):
        history.runs()


def test_the_live_view_answers_from_redis_and_does_without_it(servers, history, run_id):
    history.write([tick(run_id, 1)])
    history.latest(run_id, "test", Tick)
    history.write([tick(run_id, 2)])
    nowhere = f"127.0.0.1:{free_ports(1)[0]}"
    with closing(HistoryWithLiveView(f"postgresql://{nowhere}/x", connect_redis(servers.redis.url))) as view_only:
        assert view_only.latest(run_id, "test", Tick) == [tick(run_id, 2)]
    with redis.Redis.from_url(servers.redis.url) as cache:
        cache.flushall()
    assert history.latest(run_id, "test", Tick) == [tick(run_id, 2)]
    with closing(HistoryWithLiveView(servers.postgres.url, connect_redis(f"redis://{nowhere}"))) as no_view:
        no_view.write([tick(run_id, 3)])
        assert no_view.latest(run_id, "test", Tick) == [tick(run_id, 3)]
