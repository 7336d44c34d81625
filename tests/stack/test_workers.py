"""The six workers on real servers."""

import json
import os
import random
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import httpx
import pytest
from kafka import KafkaAdminClient, KafkaConsumer, KafkaProducer
from kafka.admin import ScramMechanism, UserScramCredentialUpsertion
from prometheus_client.parser import text_string_to_metric_families

from forebay.errors import InputError, RunError
from forebay.events import (
    Alarm,
    Deadline,
    Nature,
    Reading,
    RunEnded,
    RunFailed,
    RunSettings,
    Setpoint,
    Settled,
    Statement,
    encode,
)
from forebay.runtime.client import StackClient
from forebay.runtime.embedded import EmbeddedRuntime
from forebay.runtime.replay_driver import drive
from forebay.runtime.settings import StackSettings
from forebay.runtime.topics import MAX_EVENT_BYTES, WORKERS, DeadLetter
from forebay.steps import time_of
from forebay_study.replay import replay
from forebay_wiring.services import HANDLERS, handler
from tests.stack.running import eventually
from tests.stack.samples import alarm, audit, forebay, one_day, profit, recording, stamp
from tests.support import reference


class Altered:
    """A recording with other rounds."""

    def __init__(self, original, alter):
        self.started, self.rounds = original.started, original.rounds
        self.round = lambda step: alter(step, original.round(step))


def statements(events):
    return {(e.time, e.span): (e.lines, e.total) for e in events if isinstance(e, Statement)}


@pytest.fixture(scope="module")
def embedded_statements():
    events, played = [], recording("embedded")
    runtime = EmbeddedRuntime([handler(name)() for name in HANDLERS], events.extend)
    runtime.publish([played.started])
    for step in played.rounds:
        runtime.publish(played.round(step))
    assert statements(events)
    return statements(events)


def metric(client, service, name):
    [[address]] = [health.workers for health in client.health() if health.name == service]
    families = text_string_to_metric_families(httpx.get(f"http://{address}/metrics", trust_env=False).text)
    return next(sample.value for family in families for sample in family.samples if sample.name == name)


def test_a_week_passes_the_audit_and_earns_the_embedded_profit_to_the_cent(stack, tmp_path):
    case, week = reference("cases", "rhone-2017"), ["--from", "2017-06-01", "--to", "2017-06-07"]
    only_the_file = {name: value for name, value in os.environ.items() if not name.startswith("FOREBAY_")}
    for name, option in (("embedded", []), ("stack", ["--stack"])):
        done = forebay(
            "replay", case, "--out", tmp_path / name, *week, *option, cwd=stack.folder.parent, env=only_the_file
        )
        assert done.returncode == 0, done.stderr
    audit(case, tmp_path / "stack")
    assert profit(tmp_path / "stack") == pytest.approx(profit(tmp_path / "embedded"), abs=0.005)
    for name in ("plants.csv", "market.csv", "bids.csv"):
        assert (tmp_path / "stack" / name).read_text() == (tmp_path / "embedded" / name).read_text()


def test_replays_run_at_once_beside_a_live_run(stack, client, history, tmp_path, run_id):
    live = recording(run_id, live=True)
    first_step = live.rounds.start + 96
    client.publish([live.started])
    with ThreadPoolExecutor(3) as threads:
        replays = [threads.submit(replay, one_day(), tmp_path / name, RunSettings(), stack=True) for name in "abc"]
        client.publish(event for step in range(live.rounds.start, first_step + 1) for event in live.round(step))
        assert len({done.result()["profit"] for done in replays}) == 1
    eventually(lambda: [e.step for e in history.latest(run_id, live.started.portfolio, Setpoint)] == [first_step])

    fallbacks, now = metric(client, "control", "forebay_fallbacks_total"), time_of(first_step + 1)
    moment = {"run": run_id, "portfolio": live.started.portfolio, "time": now, "known_at": now}
    # Only control acts on a late clock's warning. At a plain deadline, ingest and the simulator would also send what
    # they owe, and control would fall back twice, once or never, by the order in which the three topics reach it.
    client.publish([Deadline(**moment, revision=1)])
    eventually(lambda: metric(client, "control", "forebay_fallbacks_total") == fallbacks + 1)
    runs = metric(client, "control", "forebay_runs")
    client.publish([RunEnded(**moment)])
    eventually(lambda: metric(client, "control", "forebay_runs") < runs)


def test_duplicated_late_and_reordered_events_change_no_total(stack, client, history, run_id, embedded_statements):
    original, late, chance = recording(run_id), [], random.Random(3)

    def muddle(step, events):
        late.extend(events * 2)
        if step % 7 and step != original.rounds[-1]:
            return []
        muddled = [*late, original.started, *original.round(max(step - 20, original.rounds.start + 1))]
        late.clear()
        return chance.sample(muddled, len(muddled))

    drive(client, Altered(original, muddle))
    assert statements(history.read(run_id, original.started.portfolio, Statement)) == embedded_statements


def test_unreadable_events_become_dead_letters_and_the_services_go_on(stack, client, history, run_id):
    good, before = encode(alarm(run_id)).encode(), client.dead_letters()
    home = client.partition_of(f"{run_id}/test")
    messages = [
        ("alarms", b"\xff not JSON", home, "Invalid JSON"),
        ("alarms", None, home, "Invalid JSON"),
        ("alarms", good.replace(b'"version":1', b'"version":2'), home, "unknown event version"),
        ("alarms", good, (home + 1) % client.partitions, "wrong partition"),
        ("setpoints", good, home, "belongs on the topic forebay.alarms"),
    ]
    with closing(KafkaProducer(**stack.settings.kafka_options())) as producer:
        sent = [
            producer.send(f"forebay.{topic}", body, b"key", partition=to).get(30) for topic, body, to, _ in messages
        ]
    client.publish([alarm(run_id, 1)])
    assert eventually(lambda: history.latest(run_id, "test", Alarm)) == [alarm(run_id, 1)]
    eventually(lambda: client.dead_letters() >= before + 6)  # the plant reads set-points too

    options = {"auto_offset_reset": "earliest", "consumer_timeout_ms": 30_000, **stack.settings.kafka_options()}
    with closing(KafkaConsumer("forebay.dead-letters", **options)) as consumer:
        letters = [DeadLetter.model_validate_json(next(consumer).value) for _ in range(client.dead_letters())]
    reasons = {(letter.service, letter.topic, letter.partition, letter.offset): letter.reason for letter in letters}
    for place, (*_, reason) in zip(sent, messages, strict=True):
        assert reason in reasons["history", place.topic, place.partition, place.offset]
    assert metric(client, "plant", "forebay_dead_letters_total") >= 1


def test_an_event_that_history_cannot_store_fails_only_its_own_run(stack, client, history, run_id):
    client.publish([alarm(run_id, about="\0"), alarm(f"beside-{run_id}")])
    [failed] = eventually(lambda: history.latest(run_id, "test", RunFailed))
    assert (failed.service, "refuses a value" in failed.reason) == ("history", True)
    eventually(lambda: history.latest(f"beside-{run_id}", "test", Alarm))


def test_an_event_that_a_worker_cannot_process_ends_the_replay_with_the_reason(stack, client, history, run_id):
    def poison(step, events):
        fault = {"inflow_m3s": dict.fromkeys([plant.name for plant in one_day().portfolio.plants], 1e308)}
        return [event.model_copy(update=fault) if isinstance(event, Nature) else event for event in events]

    with pytest.raises(RunError, match=r"plant failed: \w+Error on "):
        drive(client, Altered(recording(run_id), poison))
    eventually(lambda: history.latest(run_id, one_day().portfolio.name, RunFailed))


def test_a_replay_that_cannot_go_on_fails_instead_of_hanging(stack, history, run_id):
    starved = Altered(recording(run_id), lambda step, events: [e for e in events if not isinstance(e, Nature)])
    impatient = stack.settings.model_copy(update={"stall_timeout_s": 2})
    with StackClient(impatient) as client, pytest.raises(RunError, match="nothing has moved for 2 s"):
        drive(client, starved)
    [failed] = eventually(lambda: history.latest(run_id, one_day().portfolio.name, RunFailed))
    assert failed.service == "replay"


def test_an_oversized_event_is_refused_and_one_just_below_the_limit_arrives(stack, client, history, run_id):
    with pytest.raises(InputError, match="the limit is 16,000,000"):
        client.publish([alarm(run_id, message="x" * MAX_EVENT_BYTES)])
    large = Reading(**stamp(run_id), series="price", values=[], source="x" * (MAX_EVENT_BYTES - 1000))
    client.publish([large, RunEnded(**stamp(run_id))])
    assert eventually(lambda: history.latest(run_id, "test", Reading)) == [large]


def test_status_metrics_and_logs_tell_how_the_services_are(stack, client, run_id):
    solves = metric(client, "control", "forebay_solve_seconds_count")
    drive(client, recording(run_id, controller="rtmpc"))
    assert metric(client, "control", "forebay_solve_seconds_count") == solves + 96
    eventually(lambda: metric(client, "control", "forebay_lag_events") == 0)
    assert forebay("status").returncode == 0

    stack.stop_services("history")
    client.publish(alarm(run_id, step) for step in range(5))
    done = forebay("status", "--json")
    services = {service["name"]: service for service in json.loads(done.stdout)["services"]}
    assert (done.returncode, tuple(services)) == (1, WORKERS)
    assert services["history"] == {"name": "history", "workers": [], "lag": 5, "ok": False}

    log = (stack.folder / "logs/control.log").read_text()
    assert {json.loads(line)["service"] for line in log.splitlines()} == {"control"}


def test_workers_and_clients_log_in_over_tls(stack, history, run_id, embedded_statements):
    secure = stack.secure_environment
    password = secure["FOREBAY_KAFKA_PASSWORD"]
    with closing(KafkaAdminClient(**stack.settings.kafka_options())) as admin:
        admin.alter_user_scram_credentials(
            [UserScramCredentialUpsertion("forebay", ScramMechanism.SCRAM_SHA_512, password)]
        )
    stack.stop_services("settlement")
    scram = secure | {"FOREBAY_KAFKA_SASL_MECHANISM": "SCRAM-SHA-512"}
    worker = stack.start_command("settlement-tls", "run", "settlement", environment=scram)
    try:
        with StackClient(StackSettings.parse(secure)) as client:
            eventually(lambda: all(health.ok for health in client.health()))
            drive(client, recording(run_id))
    finally:
        stack.stop_services(worker.name)
    assert statements(history.read(run_id, one_day().portfolio.name, Statement)) == embedded_statements
    assert len(list(history.read(run_id, one_day().portfolio.name, Settled))) == 96
    assert password not in worker.log.read_text()


@pytest.mark.parametrize("change", [{"FOREBAY_KAFKA_PASSWORD": "mistyped"}, {"FOREBAY_KAFKA_CA_FILE": ""}])
def test_a_wrong_password_or_an_untrusted_broker_is_an_error(servers, change):
    with pytest.raises(RunError, match="cannot use Kafka") as refusal:
        StackClient(StackSettings.parse(servers.secure_environment | change))
    print(refusal.value)
    assert "mistyped" not in str(refusal.value)
