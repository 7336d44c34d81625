"""The failure policy, one fault at a time."""

import json
import subprocess
import sys
from datetime import timedelta

import pytest

from forebay.events import Alarm, Deadline, GateClosed, Nature, Outlook, Reading, RunFailed, Setpoint, Telemetry, Tick
from forebay.events.outlooks import BidOutlook
from forebay.runtime.guard import Guard
from forebay.steps import time_of
from forebay_control.service import Control
from forebay_history.sqlite import SqliteHistory
from forebay_ingest.archive import Archive
from forebay_ingest.service import Ingest
from tests.console import rooms
from tests.failure.cases import FIRST_DAY, valley
from tests.failure.network import Died, Network
from tests.stack.running import eventually


@pytest.fixture
def network():
    """An hour into its first day."""
    network = Network(valley(strategy={"horizon_hours": 4, "scenarios": 1}))
    network.play_until(network.run.first_step + 4)
    return network


def steps(network, kind):
    return [event.step - network.run.first_step for event in network.read(kind)]


def codes(network):
    return {f"{alarm.service}:{alarm.code}" for alarm in network.read(Alarm)}


def dropping(network, kind, step):
    network.route = lambda service, event: [] if isinstance(event, kind) and event.step == step else [event]


@pytest.mark.parametrize(
    ("kind", "alarm"),
    [
        (Tick, "ingest:late_feed"),
        (Nature, "plant:late_input"),
        (Outlook, "control:late_input"),
        (Telemetry, "control:telemetry"),
    ],
)
def test_a_lost_input_is_excused_at_its_deadline_with_an_alarm_that_clears(network, kind, alarm):
    dropping(network, kind, network.clock.next_round)
    network.play(4)
    assert (steps(network, Setpoint), steps(network, Telemetry)) == (list(range(8)), list(range(7)))
    assert alarm in codes(network) and network.alarms() == {}


@pytest.mark.parametrize("kind", [Tick, BidOutlook])
def test_a_gate_has_its_bid_though_its_last_tick_or_its_outlook_is_lost(kind):
    network = Network(valley())
    gate, lost = network.run.calendar.gate("fcr", FIRST_DAY), set()

    def route(service, event):
        is_first = (service, event.id) not in lost
        if is_first and isinstance(event, kind) and (kind is BidOutlook or event.step == gate - 1):
            lost.add((service, event.id))
            return []
        return [event]

    network.route = route
    network.play_until(gate + 1)
    [closed] = [event for event in network.history.values() if event.kind == "gate_closed"]
    assert lost and closed.curves


@pytest.mark.parametrize(("error", "deaths"), [(ZeroDivisionError, 0), (Died, 2)])
def test_an_event_that_raises_or_kills_is_set_aside_and_the_state_is_as_before_it(network, error, deaths):
    last = network.read(Telemetry)[-1]
    correction, before = (
        last.model_copy(update={"revision": 1}),
        network.guards["control"].service.state.model_dump_json(),
    )
    network.poison["control", correction.id] = error
    network.publish(*network.deliver("control", correction))
    assert (network.guards["control"].service.state.model_dump_json(), network.deaths) == (before, deaths)
    assert list(network.alarms()) == ["control:set_aside:"]

    network.poison.clear()
    network.restart("control")
    network.retry("control")
    assert network.guards["control"].service.state.knowledge.telemetry[last.step] == correction
    assert network.alarms() == {}


def test_a_reading_that_raises_only_in_its_round_is_found_and_the_tick_goes_on(network, monkeypatch):
    note = Archive.note
    monkeypatch.setattr(
        Archive, "note", lambda self, reading, now: 1 / 0 if reading.source == "bad" else note(self, reading, now)
    )
    stamp = {**network.run.address, "time": network.now, "known_at": network.now}
    network.publish(bad := Reading(**stamp, series="inflow.upper", values=[3], source="bad"))
    network.play(2)
    assert [each.event for each in network.guards["ingest"].service.saved.set_aside] == [bad]
    assert (steps(network, Outlook), codes(network)) == (list(range(6)), {"ingest:set_aside"})


def test_a_round_that_fails_whatever_its_inputs_is_given_up_and_the_next_is_whole(network, monkeypatch):
    work, cursed = Ingest._round, network.clock.next_round
    monkeypatch.setattr(
        Ingest, "_round", lambda self, step, late: 1 / 0 if step == cursed else work(self, step, late=late)
    )
    network.play(3)
    assert (steps(network, Outlook), steps(network, Setpoint)) == ([0, 1, 2, 3, 5, 6], list(range(7)))


def test_neither_a_failure_notice_nor_a_deadline_from_next_year_stops_a_live_run(network):
    later = time_of(network.clock.next_round) + timedelta(days=365)
    stamp = {**network.run.address, "time": later, "known_at": later}
    network.publish(RunFailed(**stamp, service="history", reason="invented"), Deadline(**stamp))
    network.play(2)
    assert steps(network, Setpoint) == list(range(6))


def stray(network, kind, ahead):
    later = time_of(network.clock.next_round - 1 + ahead)
    return kind(**network.run.address, time=later, known_at=later)


@pytest.mark.parametrize(("kind", "ahead"), [(Tick, 2), (Tick, 20), (Deadline, 2), (Deadline, 20)])
def test_a_stray_tick_or_deadline_closes_no_gate(kind, ahead):
    network = Network(valley(strategy={"horizon_hours": 4, "scenarios": 1}))
    gate = network.run.calendar.gate("energy", FIRST_DAY)
    network.play_until(gate - ahead + 1)
    network.publish(event := stray(network, kind, ahead))
    assert event.step == gate and not [e for e in network.read(GateClosed) if e.market == "energy"]
    assert all([each.event for each in guard.service.saved.set_aside] == [event] for guard in network.guards.values())
    network.play_until(gate + 1)
    [closed] = [e for e in network.read(GateClosed) if e.market == "energy"]
    assert closed.curves and closed.submitted_at


def test_strays_confirm_each_other_neither_across_a_true_round_nor_when_they_are_tried_again(network):
    network.publish(stray(network, Tick, 12))
    network.play(1)
    network.publish(stray(network, Deadline, 11))
    network.restart("control")
    network.retry("control")
    network.play(2)
    assert steps(network, Setpoint) == list(range(7)) and not any(s.fallback for s in network.read(Setpoint))


def test_a_service_that_missed_whole_rounds_believes_the_second_event_and_its_alarm_clears(network):
    network.route = lambda service, event: [] if service == "ingest" and event.topic == "clock" else [event]
    network.play(3)
    del network.route
    network.play(2)
    assert steps(network, Outlook) == [0, 1, 2, 3, 7, 8]
    assert "ingest:set_aside" in codes(network) and network.alarms() == {}


def test_a_clock_that_was_down_for_hours_is_believed_at_once(network):
    now = network.now + timedelta(hours=5)
    while events := network.clock.due(now):
        network.publish(*events)
    network.play(1)
    assert steps(network, Setpoint) == [0, 1, 2, 3, 23, 24]
    assert not any(code.endswith("set_aside") for code in codes(network))


def test_a_service_that_missed_the_opening_catches_up_when_the_clock_repeats_it():
    network = Network(valley())
    network.route = lambda service, event: [] if event.kind == "run_started" else [event]
    network.play(2)
    del network.route
    network.play_until(network.run.calendar.gate("energy", FIRST_DAY) + 1)
    assert [event for event in network.history.values() if event.kind == "gate_closed"][-1].curves


def test_a_checkpoint_from_a_newer_forebay_is_kept_and_goes_on_with_what_it_missed_once_it_can_be_read(network):
    class Newer(Control):
        upgraders = (*Control.upgraders, dict)

    stored = Newer(network.guards["control"].checkpoint()).checkpoint()
    network.restart("control", stored)
    network.play(2)
    assert "unknown version" in network.alarms()["control:halted:"].message
    assert json.loads(network.guards["control"].checkpoint())["unreadable"] == stored
    assert steps(network, Telemetry) == list(range(5)), "the others go on"

    network.guards["control"] = Guard(Newer, network.guards["control"].checkpoint())
    network.play(2)
    assert steps(network, Setpoint)[-2:] == [6, 7] and network.alarms() == {}


KILLED = """
import os, sys
from forebay_cli.main import main
from forebay_control.service import Control

accept = Control.accept
kills = lambda event: event.portfolio == "sound" and event.id.startswith(sys.argv[1])
Control.accept = lambda self, event: os._exit(9) if kills(event) else accept(self, event)
main(sys.argv[2:])
"""


def test_a_server_that_an_event_kills_sets_it_aside_at_its_third_start_and_a_damaged_portfolio_harms_no_other(tmp_path):
    cases = [rooms.write_case(tmp_path / name, name=name, horizon_hours=4) for name in ("sound", "damaged")]
    state = tmp_path / "state"
    with rooms.room(state, *cases, speed=0.1, start=rooms.BEFORE_THE_GATE.replace(hour=0)):
        pass
    with SqliteHistory(state / "history.sqlite") as history:
        history.write([], {"training/damaged/settlement": '{"version": 1, "sta'})
        killer = "telemetry|2025-03-24T23:15:00Z"
        command = [
            sys.executable,
            "-c",
            KILLED,
            killer,
            "serve",
            *cases,
            "--state",
            state,
            "--port",
            "0",
            "--speed",
            "3000",
        ]
        assert [subprocess.run(command, capture_output=True, timeout=200).returncode for _ in range(2)] == [9, 9]
        with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as server:
            try:
                eventually(lambda: len(list(history.read("training", "sound", Setpoint))) > 5, 200)
            finally:
                server.terminate()

        def active(name):
            return [alarm.message for alarm in history.latest("training", name, Alarm) if alarm.severity == "critical"]

        assert "the process died twice" in active("sound")[0]
        assert "Settlement stands still, because it cannot read its stored state: it is damaged" in active("damaged")
