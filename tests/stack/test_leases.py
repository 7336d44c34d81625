"""Leases and the roster, on real PostgreSQL and Redis."""

import time
from contextlib import ExitStack, closing
from dataclasses import replace

import pytest
import redis

from forebay.errors import RunError
from forebay.runtime.checkpoints import connect_redis
from forebay.runtime.leases import Leases
from forebay.runtime.roster import RosterEntry
from forebay_history import postgres_roster
from forebay_history.postgres_leases import PostgresLeases
from forebay_wiring.stack import open_database
from tests.stack.running import eventually

LIFE_S = 2
RUNS = [f"live/{k}" for k in range(4)]


class Link(PostgresLeases):
    """When it is cut, the server's session stays open, as after a pulled cable."""

    cut, vouched = False, None

    def renew(self, copy, *arguments):
        if self.cut:
            raise RunError("the link is cut")
        share = super().renew(copy, *arguments)
        self.vouched = copy.vouched
        return share


class Witness:
    """Redis, over a link that can be cut."""

    def __init__(self, cache, cut):
        self._cache, self.cut = cache, cut

    def __getattr__(self, command):
        if self.cut:
            raise redis.ConnectionError("the link is cut")
        return getattr(self._cache, command)


@pytest.fixture
def copy(servers, run_id):
    def start(*, witness=True):
        link = Link(exits.enter_context(closing(open_database(servers.settings))))
        link.witness = Witness(exits.enter_context(connect_redis(servers.redis.url)), cut=not witness)
        leases = exits.enter_context(closing(Leases(run_id, "test", LIFE_S, link, link.witness)))
        for run in RUNS:
            leases.want(run)
        return leases, link

    with ExitStack() as exits:
        yield start


def held(*copies):
    """How many each holds. Each is asked twice, so that a hand-over between two questions is no overlap."""
    first, again = ([{run for run in RUNS if copy.holds(run)} for copy in copies] for _ in range(2))
    steady = [run for one, other in zip(first, again, strict=True) for run in one & other]
    assert len(steady) == len(set(steady))
    return [len(runs) for runs in again]


def test_copies_share_the_runs_and_one_that_is_cut_off_stops_before_its_successor_begins(copy):
    first, link = copy(witness=False)
    eventually(lambda: held(first) == [4])
    second, _ = copy()
    eventually(lambda: held(first, second) == [2, 2])
    epochs = {run: first.epoch(run) for run in RUNS if first.epoch(run)}
    link.cut = True
    eventually(lambda: held(first, second) == [0, 4])
    assert all(second.epoch(run) > epoch for run, epoch in epochs.items())
    link.cut = False
    eventually(lambda: held(first, second) == [2, 2])
    second.close()
    eventually(lambda: held(first) == [4])


def test_without_postgresql_a_holder_carries_on_and_nobody_takes_its_runs(copy):
    first, link = copy()
    eventually(lambda: held(first) == [4])
    link.cut = True
    second, _ = copy()
    time.sleep(2 * LIFE_S)
    assert held(first, second) == [4, 0]


def test_a_copy_that_cannot_ask_redis_leaves_the_runs_with_a_holder_that_has_lost_postgresql(copy):
    first, link = copy()
    eventually(lambda: held(first) == [4])
    link.cut = True
    second, other = copy(witness=False)
    time.sleep(2 * LIFE_S)
    assert held(first, second)[1] == 0
    link.witness.cut, other.witness.cut = True, False
    eventually(lambda: held(first, second) == [0, 4])


def test_a_holder_without_postgresql_stops_when_redis_has_lost_its_key(copy, servers):
    first, link = copy()
    eventually(lambda: held(first) == [4])
    link.cut = True
    time.sleep(LIFE_S)
    with connect_redis(servers.redis.url) as cache:
        cache.flushall()
    eventually(lambda: held(first) == [0])
    second, _ = copy()
    eventually(lambda: held(first, second) == [0, 4])


def test_a_redis_that_has_long_been_away_holds_up_no_take_over_and_revives_no_holder_by_coming_back(copy):
    first, link = copy(witness=False)
    eventually(lambda: held(first) == [4] and link.vouched is False)
    link.cut, link.witness.cut = True, False
    second, _ = copy(witness=False)
    eventually(lambda: held(first, second) == [0, 4])


def test_a_run_drops_out_when_its_clock_comes_back_without_it_but_not_when_its_clock_dies(servers, run_id, monkeypatch):
    monkeypatch.setattr(postgres_roster, "_DROPS_AFTER_S", 0)
    kept, left_out, orphan, added = entries = [
        RosterEntry(run_id, name, None) for name in ("kept", "out", "orphan", "added")
    ]
    with closing(open_database(servers.settings)) as database:
        roster = postgres_roster.PostgresRoster(database)

        def present():
            return [entry.portfolio for entry in roster.entries() if entry.run == run_id and not entry.retired]

        roster.enrol([kept, left_out, orphan])
        roster.add(replace(added, options="{}"), b"zip")
        roster.leave([kept, left_out, added])
        roster.enrol([kept])
        assert present() == ["kept", "orphan", "added"] and roster.case(added) == b"zip"
        for entry in entries:
            roster.retire(entry)
        roster.enrol([kept])
        assert present() == []
