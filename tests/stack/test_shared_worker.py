"""Many runs on one worker: who goes first, and what is written for each."""

from collections import deque
from itertools import count, islice

from forebay.events import BidOutlook, Future, encode
from forebay.runtime import handler_host
from forebay.runtime.topics import Incoming
from forebay_history.postgres_database import Database
from tests.stack.samples import DAY, opening, stamp, tick
from tests.stack.test_recovery import Counter, Seen, bench, counts, events  # noqa: F401
from tests.support import portfolio, run_started


class Remembering(Seen):
    past: list[int] = list(range(30_000))  # noqa: RUF012


def test_a_live_round_overtakes_a_replay_and_a_successor_repeats_neither(bench, monkeypatch):  # noqa: F811
    names = (f"{bench.run}-{number}" for number in count())
    live = next(name for name in names if bench.client.partition_of(f"{name}/test") == bench.partition)
    host = bench.host()
    bench.start()
    bench.add(opening(live, live=True))
    bench.work(host)
    bench.add(*(tick(bench.run, step) for step in range(3)))
    bench.log.append(Incoming("clock", bench.partition, len(bench.log), encode(tick(live)).encode()))
    monkeypatch.setattr(handler_host, "_SLICE_S", 0)
    inbox = deque(bench.log)
    assert host.work(inbox) == [] and inbox
    assert [event.run for event in events(host.save(last=True))] == [live]
    assert counts(events(host.work(inbox))) == [1]
    host.save(last=True)

    successor = bench.host()
    assert counts(bench.work(successor)) == [2, 3]
    assert [(event.run, event.about) for event in events(successor.save())] == [(live, "1")]


def test_a_live_round_writes_only_what_it_changed_and_a_successor_has_it_all(bench):  # noqa: F811
    members = {"name": bench.run, "state_type": Remembering, "begin": lambda self: Remembering()}
    bench.kind = type("Large", (Counter,), members)
    bench.start(live=True)
    for step in range(6):
        if step % 3 == 0:
            host = bench.host()
        bench.add(tick(bench.run, step))
        assert counts(bench.work(host) + events(host.save()))[-1] == step + 1
    query = """SELECT min(length(body)), count(*), max(length(patch))
               FROM checkpoints JOIN checkpoint_patches USING (service, key) WHERE service = %s"""
    database = Database(bench.servers.postgres.url)
    whole, patches, largest = database.transact(lambda db: db.execute(query, [bench.run]).fetchone())
    database.close()
    assert whole > 150_000 and patches == 5 and largest < 1000


def test_drafts_wait_for_other_portfolios_rounds_and_while_more_of_them_come(bench, monkeypatch):  # noqa: F811
    names = (f"{bench.run}-{number}" for number in count())
    runs = list(islice((name for name in names if bench.client.partition_of(f"{name}/test") == bench.partition), 3))
    host = bench.host()
    bench.add(*(run_started(portfolio(), DAY, live=True).model_copy(update={"run": run}) for run in runs))
    bench.work(host)
    expected = Future(price=[], inflow_m3s={}, output_mw={})
    for offset, run in enumerate(runs[:2]):
        outlook = BidOutlook(**stamp(run), market="energy", day=DAY, expected=expected)
        bench.log.append(Incoming(outlook.topic, bench.partition, offset, encode(outlook).encode()))
    bench.add(*(tick(run) for run in runs))
    monkeypatch.setattr(handler_host, "_OUTLOOKS_OVER_S", 3600)
    monkeypatch.setattr(handler_host, "_GIVE_WAY_S", 3600)
    inbox = deque(bench.log)
    for _ in range(4):
        host.work(inbox)
    assert [event.run for event in events(host.save())] == runs[2:]
    monkeypatch.setattr(handler_host, "_OUTLOOKS_OVER_S", 0)
    bench.work(host)
    assert {event.run for event in events(host.save())} == set(runs[:2])
