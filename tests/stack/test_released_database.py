"""A stack's database as each release left it, under today's services and a Kafka that it has never seen."""

import psycopg
import pytest

from infra.stack import LocalStack
from tests.console import rooms
from tests.released.stored import RELEASES, shown, unpack
from tests.released.test_stored import goes_on_to_the_afternoon, read_as_written, shows_the_same
from tests.stack.running import start_servers

WITH_FOREIGN_KEYS = ("checkpoint_patches", "run_leases")


def restore(url, dump):
    with psycopg.connect(url) as connection:
        connection.execute("CREATE TABLE migrations (version integer PRIMARY KEY, applied_at timestamptz)")
        for script in sorted(dump.glob("*.sql")):
            connection.execute(script.read_bytes())
        for rows in sorted(dump.glob("*.copy"), key=lambda rows: rows.stem in WITH_FOREIGN_KEYS):
            with connection.cursor().copy(f"COPY {rows.stem} FROM STDIN") as copy:
                copy.write(rows.read_bytes())


@pytest.mark.server
@pytest.mark.parametrize("release", RELEASES)
def test_it_resumes_in_the_middle_of_its_day_with_its_bids_outages_and_statements(release, tmp_path, monkeypatch):
    stored, stack = unpack(release, tmp_path / "stored"), LocalStack(tmp_path / "stack")
    for name, value in stack.environment.items():
        monkeypatch.setenv(name, value)
    try:
        start_servers(stack)
        restore(stack.postgres.url, stored / "postgres")
        with psycopg.connect(stack.postgres.url) as connection:
            bodies = connection.execute("SELECT body FROM events UNION SELECT body FROM newest")
            read_as_written([body for (body,) in bodies])
        stack.start_workers()
        with rooms.room(tmp_path / "console", stored / "case", stack=True, speed=0.01) as room:
            shows_the_same(room, shown(stored, "stack"))
        with rooms.room(tmp_path / "console", stored / "case", stack=True, speed=10_000) as room:
            goes_on_to_the_afternoon(room, release)
        with psycopg.connect(stack.postgres.url) as connection:
            query = "SELECT count(DISTINCT time) FROM telemetry WHERE time < '2025-03-26T10:00Z'"
            assert connection.execute(query).fetchall() == [(140,)]
    finally:
        stack.stop()
