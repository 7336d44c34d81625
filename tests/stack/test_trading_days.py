"""Live days on the stack against the market simulator, with no person. They take minutes, and need FULL_DRILL=1.

The training runs so fast that the operator's two minutes pass in a fraction of a second. So the simulator often sends
an activation again, and answers are timed on the wall. tests/counterparts/test_drills.py times them on the run's clock.

An activation has 7.5 minutes of the training to reach the plant. On a busy machine, choose a lower DRILL_SPEED.
"""

import os
import signal
import time
from contextlib import ExitStack, closing
from datetime import timedelta

import pytest

from forebay.events import Statement
from forebay.formats.case import save_case
from forebay_history.postgres_roster import PostgresRoster
from forebay_live.runs.programme import Options
from forebay_live.stack_runtime import on_stack
from forebay_market_simulator.simulator import MarketSimulator
from forebay_wiring.stack import open_database
from tests.counterparts.trading import (
    FIRST_DAY,
    OPENED,
    Traded,
    as_the_markets_have_it,
    linked_case,
    local,
    passing_faults,
)
from tests.stack.running import eventually

pytestmark = pytest.mark.skipif(os.environ.get("FULL_DRILL") != "1", reason="a drill for FULL_DRILL=1")
SPEED = int(os.environ.get("DRILL_SPEED", "300"))
LEASE_S = 8
ANSWER_WITHIN_S = 30


class Drill:
    """`kills` has the times after which the gateway is killed as soon as a counterpart has its next message."""

    def __init__(self, stack, client, run_id, folder, days, faults=(), kills=()):
        self._stack, self._client, self._run_id, self._folder = stack, client, run_id, folder
        self._days, self._case, self.kills = days, linked_case(days=days), list(kills)
        self._watcher, self._sent_s, self.answer_s = {}, {}, {}
        self.simulator = MarketSimulator(as_the_markets_have_it(self._case), folder / "ecp", self._now, faults)

    def run(self):
        stack, names = self._stack, [f"{service}-{self._run_id}" for service in ("gateway", "clock")]
        save_case(self._case, self._folder / "case")
        with ExitStack() as exits:
            roster = PostgresRoster(exits.enter_context(closing(open_database(stack.settings))))
            exits.callback(lambda: [roster.retire(entry) for entry in roster.entries() if self._run_id in entry.run])
            self._watcher = exits.enter_context(on_stack(self._client, (), Options(run=self._run_id), "test"))
            self._watcher.start()
            environment = stack.environment | exits.enter_context(self.simulator.open())
            exits.callback(stack.stop_services, *names)
            self._environment = environment | {"FOREBAY_LEASE_S": str(LEASE_S)}
            self._start_gateway()
            options = [
                f"--speed={SPEED}",
                f"--start={OPENED.isoformat()}",
                f"--run={self._run_id}",
                "--market-simulator",
            ]
            self._clock = stack.start_command(names[1], "run", "clock", *options, str(self._folder / "case"))
            self._kill_behind_orders()
            eventually(self._now, 300)
            self._trade()

    def _now(self):
        live = self._watcher.get(self._case.portfolio.name)
        return live.time.now() if live else None

    def _start_gateway(self):
        name = f"gateway-{self._run_id}"
        self._gateway = self._stack.start_command(name, "run", "gateway", environment=self._environment)
        starts = self._gateway.log.read_text().count('"operating"')
        eventually(lambda: self._gateway.log.read_text().count('"operating"') > starts, 180)

    def _kill_behind_orders(self):
        """Kills the gateway once the exchange has taken its order, and before the reply leaves."""
        exchange, handle = self.simulator.exchange, self.simulator.exchange.handle

        def handle_and_kill(request, now):
            reply = handle(request, now)
            if "curveorders" in request.target:
                self._kill_if_due("order", now)
            return reply

        self._is_dead, exchange.handle = False, handle_and_kill

    def _kill_if_due(self, message, now):
        """The clock is frozen until the successor works, as its seconds of waiting would be an hour of the training."""
        if kill := next((each for each in self.kills if each[0] <= now and each[1] == message), None):
            self.kills.remove(kill)
            self._gateway.signal(signal.SIGKILL)
            self._clock.signal(signal.SIGSTOP)
            self._is_dead = True

    def _trade(self):
        end, operator = local(1 + self._days, "00:01"), self.simulator.operator
        last, moved_s = self._now(), time.monotonic()
        while (now := self._now()) < end:
            if now > last:
                last, moved_s = now, time.monotonic()
            assert time.monotonic() < moved_s + 300, f"the training stands still at {now}"
            for message, pattern in (("bids", "*BID-CIM_*.xml"), ("answer", "*RESPONSE*.xml")):
                is_meant = message == "bids" or any(
                    o.calls and not o.answered_at for o in operator.activations.orders.values()
                )
                if self.kills and is_meant and any(operator.post.outbox.glob(f"forebay{pattern}")):
                    self._kill_if_due(message, now)
            self.simulator.advance()
            for order in list(operator.activations.orders.values())[-20:]:
                self._sent_s.setdefault(order.id, time.monotonic())
                if order.answered_at:
                    self.answer_s.setdefault(order.id, time.monotonic() - self._sent_s[order.id])
            if self._is_dead:
                self._gateway.wait_stopped()
                self._start_gateway()
                time.sleep(LEASE_S / 2)
                self._clock.signal(signal.SIGCONT)
                self._is_dead = False
            time.sleep(0.03)


def drilled(stack, client, history, run_id, folder, days, **more):
    drill = Drill(stack, client, run_id, folder, days, **more)
    drill.run()

    def read(kind, **more):
        return list(history.read(f"training-{run_id}", "test", kind, **more))

    eventually(lambda: any(s.span == "day" and s.first_day == FIRST_DAY + timedelta(days) for s in read(Statement)))
    traded = Traded(read, drill.simulator, days)
    found = traded.faults()
    found.pop("answered_late", None)
    slowest_s = max(drill.answer_s.get(order.id, float("inf")) for order in traded.activations)
    print(traded.summary(), f"Slowest answer on the wall: {slowest_s:.1f} s", *found.items(), sep="\n")
    print(*((str(alarm.time), alarm.code, alarm.message) for alarm in traded.critical_alarms()), sep="\n")
    assert drill.kills == [] and slowest_s <= ANSWER_WITHIN_S
    assert found.keys() <= {"orders_not_accepted"} and traded.is_worth_checking()
    return traded


def test_three_calm_days_need_nobody(stack, client, history, run_id, tmp_path):
    traded = drilled(stack, client, history, run_id, tmp_path, 3)
    assert traded.orders_not_accepted() == [] and traded.critical_alarms() == []


def test_killed_gateways_and_spoilt_replies_cost_no_cent_and_no_order_without_warning(
    stack, client, history, run_id, tmp_path
):
    kills = [(local(0, "14:00"), "order"), (local(0, "16:30"), "bids"), (local(1, "12:00"), "answer")]
    traded = drilled(stack, client, history, run_id, tmp_path, 1, faults=passing_faults(), kills=kills)
    assert traded.orders_lost_without_warning() == []
