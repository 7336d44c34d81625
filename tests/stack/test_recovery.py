"""Hosts on the real stores, stopped and succeeded at chosen moments."""

import sys
import threading
from collections import deque
from concurrent.futures import ThreadPoolExecutor
from itertools import count

import pytest
import redis
from pydantic import BaseModel

from forebay.errors import InputError
from forebay.events import Alarm, RunEnded, RunFailed, Tick, decode, encode
from forebay.runtime import handler_host, watchdog
from forebay.runtime.checkpoints import Fenced
from forebay.runtime.handler_host import HandlerHost
from forebay.runtime.topics import Incoming
from forebay.service import Service
from forebay_history import postgres_database
from forebay_history.postgres_database import Database
from forebay_wiring.stack import open_checkpoints
from tests.stack.samples import alarm, deadline, opening, stamp, tick

_solves = count()


class Seen(BaseModel):
    ticks: int = 0
    answered: int = 0


class Counter(Service[Seen]):
    """It counts a repeated tick again, and never says the same thing twice, so any repeated work shows."""

    topics = ("clock",)
    state_type = Seen

    def begin(self):
        return Seen()

    def accept(self, event):
        if isinstance(event, Tick):
            if event.feeds:
                raise ZeroDivisionError("no river")
            self.state.ticks += 1

    def advance(self):
        if self.state.answered == self.state.ticks:
            return []
        self.state.answered = self.state.ticks
        return [alarm(self.run.started.run, about=str(self.state.ticks), message=f"{next(_solves)}, now {self.now}")]


class Bench:
    """One run's clock topic, and a service of a name that no other test has."""

    def __init__(self, servers, client, run):
        self.servers, self.client, self.run, self.key = servers, client, run, f"{run}/test"
        self.kind = type("Counter", (Counter,), {"name": run})
        self.partition, self.log = client.partition_of(self.key), []
        client.ends = lambda partition: {"clock": len(self.log)}

    def start(self, **settings):
        self.add(opening(self.run, **settings))

    def add(self, *events):
        self.log += [
            Incoming("clock", self.partition, len(self.log) + n, encode(e).encode()) for n, e in enumerate(events)
        ]

    def host(self):
        host = HandlerHost(self.kind, self.client, open_checkpoints(self.servers.settings))
        host.assign({self.partition})
        return host

    def work(self, host):
        """Every message is delivered again each time."""
        inbox = deque(self.log)
        outputs = host.work(inbox)
        while inbox:
            outputs += host.work(inbox)
        return events(outputs)

    def empty_redis(self):
        with redis.Redis.from_url(self.servers.redis.url) as cache:
            cache.flushall()


def events(outputs):
    return [decode(output.body) for output in outputs]


def counts(alarms):
    return [int(event.about) for event in alarms]


@pytest.fixture
def bench(servers, client, run_id, monkeypatch):
    monkeypatch.setattr(handler_host, "_SAVE_S", 0)
    monkeypatch.setattr(handler_host, "_DURABLE_SAVE_S", 3600)
    return Bench(servers, client, run_id)


def first_host_gets_to_two(bench):
    """Its first save is durable, and its second is in Redis only."""
    host = bench.host()
    bench.start()
    for step in range(2):
        bench.add(tick(bench.run, step))
        assert counts(bench.work(host)) == [step + 1]
        host.save()
    bench.add(tick(bench.run, 2))
    return host


def test_a_successor_goes_on_from_the_checkpoint_in_redis(bench):
    first_host_gets_to_two(bench)
    assert counts(bench.work(bench.host())) == [3]


def test_with_redis_emptied_a_successor_redoes_what_the_durable_checkpoint_lacks(bench):
    first_host_gets_to_two(bench)
    bench.empty_redis()
    assert counts(bench.work(bench.host())) == [2, 3]


def test_what_a_successor_took_from_redis_survives_its_later_loss(bench):
    first_host_gets_to_two(bench)
    second, last = bench.host(), bench.log.pop()
    assert bench.work(second) == []
    second.save(last=True)
    bench.empty_redis()
    bench.log.append(last)
    assert counts(bench.work(bench.host())) == [3]


def test_a_successor_sets_aside_the_event_in_which_a_worker_hung(bench, monkeypatch):
    def hang(self, event):
        monkeypatch.setattr(watchdog, "_LIMIT_S", 0)
        assert ended.wait(30)
        raise SystemExit

    ended = threading.Event()
    monkeypatch.setattr(handler_host, "end_process", ended.set)
    host = bench.host()
    bench.start(live=True)
    bench.work(host)
    host.save(last=True)
    bench.add(tick(bench.run, 0))
    monkeypatch.setattr(bench.kind, "accept", hang)
    with pytest.raises(SystemExit):
        bench.work(host)
    successor = bench.host()
    bench.work(successor)
    [told] = events(successor.save())
    assert told.code == "set_aside" and "it hung" in told.message


@pytest.mark.parametrize("redis_emptied", [False, True])
def test_a_worker_that_lost_its_partition_cannot_save(bench, redis_emptied):
    old = first_host_gets_to_two(bench)
    bench.host()
    if redis_emptied:
        bench.empty_redis()
    bench.work(old)
    with pytest.raises(Fenced):
        old.save(last=True)


def test_a_live_event_is_saved_before_it_leaves_and_repeated_unchanged(bench):
    host = bench.host()
    bench.start(live=True)
    bench.add(tick(bench.run))
    assert bench.work(host) == []
    said = events(host.save())
    bench.empty_redis()
    successor = bench.host()
    assert bench.work(successor) + events(successor.save()) == said
    assert counts(said) == [1]


def test_a_live_run_outlives_both_redis_and_kafka(bench):
    host = bench.host()
    bench.start(live=True)
    bench.add(tick(bench.run, 0), tick(bench.run, 1))
    bench.work(host)
    host.save()
    bench.empty_redis()
    bench.log, bench.client.log_id = [], "new topics"
    bench.add(*(tick(bench.run, step) for step in (2, 3, 4)))
    successor = bench.host()
    bench.work(successor)
    assert counts(events(successor.save())) == [1, 2, 3, 4, 5]


def test_a_topic_that_lost_its_end_is_read_again_instead_of_skipped(bench):
    first_host_gets_to_two(bench)
    bench.log = []
    bench.add(tick(bench.run, 2))
    assert counts(bench.work(bench.host())) == [3]


def test_a_recovering_run_hears_its_newest_deadline_first_but_never_a_stray_one(bench):
    rounds = [kind(bench.run, step) for step in (1, 9, 2) for kind in (tick, deadline)]
    bench.client.publish([*rounds, deadline(bench.run, 30)])
    bench.start()
    bench.add(tick(bench.run))
    [said] = bench.work(bench.host())
    assert said.message.endswith(f"now {deadline(bench.run, 9).known_at}")


def test_a_finished_run_is_not_worked_again(bench):
    bench.client.publish([RunEnded(**stamp(bench.run, 5))])
    bench.start()
    bench.add(tick(bench.run))
    assert bench.work(bench.host()) == []


@pytest.mark.parametrize(("live", "remembered"), [(False, False), (True, True)])
def test_an_abandoned_replay_is_forgotten_but_never_a_live_run(bench, monkeypatch, live, remembered):
    host = bench.host()
    bench.start(live=live)
    bench.work(host)
    host.save()
    monkeypatch.setattr(handler_host, "_FORGET_S", 0)
    host.save(last=True)
    bench.add(tick(bench.run))
    successor = bench.host()
    assert bool(bench.work(successor) + events(successor.save())) == remembered


def test_an_event_that_cannot_be_processed_fails_its_run_once(bench):
    host = bench.host()
    bench.start()
    bench.add(Tick(**stamp(bench.run), feeds=["poison"]), tick(bench.run, 1))
    [failed] = bench.work(host) + events(host.save())
    assert isinstance(failed, RunFailed)
    assert "ZeroDivisionError on tick|2024-06-10T00:00:00Z||0: no river" in failed.reason
    bench.add(tick(bench.run, 2))
    assert not any(isinstance(event, Alarm) for event in bench.work(bench.host()))


def test_a_checkpoint_of_an_unknown_version_is_refused(bench):
    first_host_gets_to_two(bench)
    change = "UPDATE checkpoints SET body = jsonb_set(body::jsonb, '{version}', '2')::text WHERE service = %s"
    Database(bench.servers.postgres.url).transact(lambda connection: connection.execute(change, [bench.run]))
    with pytest.raises(InputError, match="unknown version"):
        bench.host()


def test_a_live_run_keeps_its_state_when_an_event_cannot_be_processed(bench):
    host = bench.host()
    bench.start(live=True)
    bench.add(tick(bench.run, 0), Tick(**stamp(bench.run, 1), feeds=["poison"]))
    first, aside = bench.work(host) + events(host.save())
    assert (counts([first]), aside.code, "no river" in aside.message) == ([1], "set_aside", True)
    bench.add(tick(bench.run, 2))
    successor = bench.host()
    assert (bench.work(successor) + events(successor.save()))[-1].about == "2"


def test_an_event_that_two_workers_died_in_is_set_aside_by_the_third(bench, monkeypatch):
    host = bench.host()
    bench.start(live=True)
    bench.work(host)
    host.save()
    bench.add(tick(bench.run))
    with monkeypatch.context() as deadly:
        deadly.setattr(bench.kind, "accept", lambda self, event: sys.exit())
        for _ in range(2):
            with pytest.raises(SystemExit):
                bench.work(bench.host())
        third = bench.host()
        [aside] = bench.work(third) + events(third.save())
    assert "died twice" in aside.message


def test_a_damaged_checkpoint_halts_its_own_run_and_no_other_of_its_worker(bench):
    beside = next(
        run for n in count() if bench.client.partition_of(f"{(run := f'{bench.run}-{n}')}/test") == bench.partition
    )
    host = bench.host()
    bench.start(live=True)
    bench.add(opening(beside, live=True))
    bench.work(host)
    host.save(last=True)
    bench.empty_redis()
    damage = "UPDATE checkpoints SET body = left(body, 40) WHERE service = %s AND key = %s"
    Database(bench.servers.postgres.url).transact(lambda connection: connection.execute(damage, [bench.run, bench.key]))
    bench.add(tick(bench.run), tick(beside))
    successor = bench.host()
    said = {event.run: event for event in bench.work(successor) + events(successor.save())}
    assert (said[bench.run].code, said[beside].about) == ("halted", "1")


def test_a_worker_frozen_inside_a_transaction_does_not_block_its_successor(bench, monkeypatch):
    monkeypatch.setitem(postgres_database._SERVER_LIMITS, "idle_in_transaction_session_timeout", "1s")
    first_host_gets_to_two(bench)
    frozen, thawed = threading.Event(), threading.Event()

    def freeze(connection):
        if not frozen.is_set():
            connection.execute("UPDATE leases SET offsets = offsets WHERE service = %s", [bench.run])
            frozen.set()
            thawed.wait()

    with ThreadPoolExecutor() as threads:
        threads.submit(Database(bench.servers.postgres.url).transact, freeze)
        try:
            assert frozen.wait(60)
            assert counts(bench.work(bench.host())) == [3]
        finally:
            thawed.set()
