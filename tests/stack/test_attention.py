"""Gaps in a topic, and notifications with no console, on the real stack."""

import signal
from contextlib import closing
from datetime import date

from kafka import KafkaProducer

from forebay.events import Alarm, Notified, RunEnded, Tick, encode
from forebay.runtime.roster import RosterEntry
from forebay_history.postgres_roster import PostgresRoster
from forebay_wiring.stack import open_database
from tests.failure.receivers import webhook
from tests.stack.running import eventually
from tests.stack.samples import alarm
from tests.support import portfolio, run_started


def test_the_workers_go_on_over_the_gaps_that_a_transactional_publisher_leaves(stack, client, history, run_id):
    log, key = stack.folder / "logs/history.log", f"{run_id}/test"
    before = len(log.read_text())
    with closing(KafkaProducer(**stack.settings.kafka_options(), transactional_id=run_id)) as producer:
        producer.init_transactions()
        for step in range(3):
            producer.begin_transaction()
            producer.send(
                "forebay.alarms",
                encode(alarm(run_id, step)).encode(),
                key.encode(),
                partition=client.partition_of(key),
            )
            producer.commit_transaction()
    client.publish([alarm(run_id, 3)])
    eventually(lambda: len(list(history.read(run_id, "test", Alarm))) == 4)
    assert "cannot go on" not in log.read_text()[before:]


def test_with_no_console_each_alarm_is_sent_once_by_whichever_copy_of_the_sources_lives(stack, client, history, run_id):
    run = f"training-{run_id}"
    started = run_started(portfolio(name=run_id), date(2024, 6, 10), live=True).model_copy(update={"run": run})
    stamp = {"run": run, "portfolio": run_id, "time": started.time, "known_at": started.time}
    entry, names = RosterEntry(run, run_id, 0.01), [f"sources-{run_id}-{copy}" for copy in "ab"]

    def raise_alarm(about):
        client.publish([Alarm(**stamp, service="test", code="test", about=about, severity="critical", message=about)])
        eventually(lambda: any(about in each.alarm for each in history.read(run, run_id, Notified)))

    with webhook() as web, closing(open_database(stack.settings)) as database:
        client.publish([started, Tick(**stamp)])
        (roster := PostgresRoster(database)).enrol([entry])
        addresses = {"FOREBAY_NOTIFY_CRITICAL": f"{run_id}={web.address('shift')}", "FOREBAY_LEASE_S": "8"}
        try:
            copies = [
                stack.start_command(name, "run", "sources", environment=stack.environment | addresses) for name in names
            ]
            eventually(lambda: all('"operating"' in copy.log.read_text() for copy in copies), 180)
            raise_alarm("first")
            next(copy for copy in copies if "critical alarm: first" in copy.log.read_text()).signal(signal.SIGKILL)
            raise_alarm("second")
        finally:
            stack.stop_services(*names)
            roster.retire(entry)
            client.publish([RunEnded(**stamp)])
    sent = "".join(each["message"] for each in web.at("shift"))
    assert (sent.count("): first"), sent.count("): second")) == (1, 1)
