"""A gateway is killed between placing an order and hearing of it, and its successor places no second one."""

import os
import signal
from contextlib import ExitStack, closing

import pytest

from forebay.events import OrderChanged
from forebay.formats.case import load_portfolio
from forebay.market.calendar import Calendar
from forebay_history.postgres_roster import PostgresRoster
from forebay_wiring.health import live_health
from forebay_wiring.stack import open_database, open_history
from tests.console import rooms
from tests.console.test_orders import linked_case  # noqa: F401
from tests.gateway.scripted_exchange import Exchange, serving
from tests.stack.running import eventually
from tests.stack.test_handover import Copies


@pytest.mark.skipif(not os.environ.get("FULL_DRILL"), reason="a drill of a minute or two: set FULL_DRILL=1")
def test_a_successor_takes_up_the_order_of_a_killed_gateway(stack, run_id, linked_case):  # noqa: F811
    exchange, calendar = Exchange(), Calendar(load_portfolio(linked_case / "portfolio.yaml"))
    exchange.hold("DA", calendar.gate("energy", rooms.TOMORROW), calendar.delivery("energy", rooms.TOMORROW))
    address, serve = (f"training-{run_id}", rooms.NAME), exchange.reply

    def killing(method, path, *request):
        reply = serve(method, path, *request)
        if (method, path) == ("POST", "/curveorders"):
            copies.holder("gateway", "/".join(address)).signal(signal.SIGKILL)
            return None, None
        return reply

    with ExitStack() as exits:
        exchange.reply, environment = killing, exits.enter_context(serving(exchange, "FOREBAY_TRAINING_"))
        database = exits.enter_context(closing(open_database(stack.settings)))
        history, roster = exits.enter_context(closing(open_history(stack.settings))), PostgresRoster(database)
        exits.callback(lambda: [roster.retire(entry) for entry in roster.entries() if run_id in entry.run])
        options = ["--speed=10", "--start=2025-03-25T11:14", "--market-simulator", f"--run={run_id}", str(linked_case)]
        copies = exits.enter_context(closing(Copies(stack, database, {"clock": options})))
        copies._environment |= environment
        copies.start("gateway", "gateway", "clock")

        def states():
            return [state.status for state in history.read(*address, OrderChanged, superseded=True)]

        eventually(lambda: "accepted" in states(), 400)
        assert states() == ["sent", "sent", "accepted"]
        assert (len(exchange.orders), exchange.count("PATCH", "/curveorders")) == (1, 1)
        assert ["gateway"] in [entry.needs for entry in roster.entries() if run_id in entry.run]
        assert [(each.ok, len(each.workers)) for each in live_health(database) if each.name == "gateway"] == [(True, 1)]
