"""What only the SQLite history does. tests/stack/test_history.py has what every history does."""

import sqlite3
from contextlib import closing

import pytest

from forebay.errors import InputError, RunError
from forebay.events import Alarm, Tick
from forebay.steps import time_of
from forebay_history import sqlite
from forebay_history.sqlite import SqliteHistory


def alarm(step, about="upper"):
    stamp = {"run": "r", "portfolio": "p", "time": time_of(step), "known_at": time_of(step)}
    return Alarm(**stamp, service="control", code="level", about=about, severity="warning", message="Low")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "state" / "history.sqlite"


def alter(path, statement):
    path.parent.mkdir(exist_ok=True)
    with closing(sqlite3.connect(path)) as db:
        db.execute(statement)


def test_events_and_state_are_there_after_reopening(path):
    with SqliteHistory(path) as history:
        history.write([alarm(1)], {"control": "first", "plant": "first"})
        history.write([], {"control": "second"})
    with SqliteHistory(path) as history:
        assert list(history.read("r", "p", Alarm)) == [alarm(1)]
        assert [history.state(key) for key in ("control", "plant", "ingest")] == ["second", "first", None]
    with pytest.raises(RunError, match="closed"):
        history.runs()


def test_events_are_not_stored_without_the_state_that_goes_with_them(path):
    with SqliteHistory(path) as history:
        with pytest.raises(RunError, match="NOT NULL"):
            history.write([alarm(1)], {"plant": "kept?", "control": None})
        assert not history.latest("r", "p", Alarm) and history.state("plant") is None


def test_a_reader_does_not_wait_for_a_writer(path):
    with SqliteHistory(path) as history, closing(sqlite3.connect(path)) as writer:
        history.write([alarm(1)])
        writer.execute("BEGIN EXCLUSIVE")
        writer.execute("DELETE FROM events")
        assert history.latest("r", "p", Alarm) == [alarm(1)]


def test_the_work_of_a_read_or_a_write_does_not_grow_with_the_history(path, monkeypatch):
    instructions, connect = [], sqlite3.connect

    def counting(*arguments, **options):
        db = connect(*arguments, **options)
        db.set_progress_handler(lambda: instructions.append(1), 1)
        return db

    def work(steps):
        history.write(alarm(step, about) for step in steps for about in "ab")
        instructions.clear()
        history.write([Tick(run="r", portfolio="p", time=time_of(steps[-1]), known_at=time_of(steps[-1]))])
        assert history.latest("r", "p", Alarm) == [alarm(steps[-1], "a"), alarm(steps[-1], "b")]
        assert len(list(history.read("r", "p", Alarm, time_of(steps[-9]), time_of(steps[-4])))) == 10
        return len(instructions)

    monkeypatch.setattr(sqlite3, "connect", counting)
    with SqliteHistory(path) as history:
        assert 0 < work(range(20)) * 1.5 > work(range(20, 2000))


def test_an_older_file_is_migrated_with_its_events(path, monkeypatch):
    with SqliteHistory(path) as history:
        history.write([alarm(1)])
    monkeypatch.setattr(sqlite, "_MIGRATIONS", [*sqlite._MIGRATIONS, ("INSERT INTO state VALUES ('new', 'yes')",)])
    for _ in range(2):
        with SqliteHistory(path) as history:
            assert history.state("new") == "yes" and history.latest("r", "p", Alarm) == [alarm(1)]


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda path: (SqliteHistory(path).close(), alter(path, "PRAGMA user_version = 99")), "schema version 99"),
        (lambda path: alter(path, "CREATE TABLE recipes (name)"), "another program's database"),
        (lambda path: (path.parent.mkdir(), path.write_text("time,value\n" * 99)), "not a database"),
    ],
)
def test_a_file_that_it_cannot_understand_is_refused_and_left_alone(path, spoil, message):
    spoil(path)
    before = path.read_bytes()
    with pytest.raises(InputError, match=message):
        SqliteHistory(path)
    assert path.read_bytes() == before
