"""`forebay serve` in front of real Kafka, PostgreSQL, Redis and workers."""

from contextlib import ExitStack

import pytest

from tests.console import rooms
from tests.console.rooms import ENERGY, PORTFOLIO, answer
from tests.stack.running import eventually, running_stack


@pytest.mark.server
def test_an_operator_trades_through_the_stack_and_a_second_server_takes_over_the_clock(tmp_path, case):
    with running_stack(tmp_path / "stack") as stack, ExitStack() as servers:

        def serve(name, *arguments):
            started = rooms.served(tmp_path / name, case, "--stack", *arguments, environment=stack.environment)
            server = servers.enter_context(started)
            rooms.until_running(server.client)
            return server

        def state(server):
            return answer(server.client.get(f"{PORTFOLIO}/state"))

        first = serve("first", "--speed", "0.1", "--start", rooms.BEFORE_THE_GATE)
        eventually(lambda: answer(first.client.get(ENERGY))["status"] == "draft")
        eventually(lambda: (services := state(first)["services"]) and all(service["ok"] for service in services))
        second = serve("second", "--speed", "3000")
        assert "stands by" in state(second)["clock"]["detail"]

        curve = {"start": "2025-03-26T08:00", "points": [[-500, 3.3], [4000, 3.3]]}
        answer(first.client.post(f"{ENERGY}/edits", json={"revision": 0, "curves": [curve]}), 201)
        answer(first.client.post(f"{ENERGY}/approval", json={"revision": 1}), 201)
        answer(second.client.post(f"{PORTFOLIO}/outages", json={"plant": "upper", "unavailable_share": 0.5}), 201)
        eventually(lambda: state(first)["setpoint"]["plants"]["upper"]["available_share"] == 0.5)
        assert state(second)["clock"]["now"] < "2025-03-25T10:15"

        first.process.kill()
        auction = eventually(lambda: (a := answer(second.client.get(ENERGY)))["status"] == "cleared" and a)
        assert auction["products"][8]["sold_mw"] == 3.3
        assert None not in answer(second.client.get(f"{PORTFOLIO}/days/{rooms.TODAY}"))["injected_mw"][:50]
