"""`forebay market-simulator` beside `forebay serve`, as the manual has it."""

import os
import shlex
import subprocess
import sys
from contextlib import closing

import httpx
import pytest

from forebay.errors import InputError
from forebay.events import OrderChanged
from forebay.formats.case import save_case
from forebay_api.access.accounts import Accounts
from forebay_cli.main import main
from forebay_history.sqlite import SqliteHistory
from forebay_market_simulator.training_clock import TrainingClock
from tests.console import rooms
from tests.counterparts.trading import linked_case
from tests.plant.maps import free_port
from tests.stack.running import eventually


@pytest.mark.slow
def test_a_training_gets_its_orders_accepted(tmp_path):
    case, state, markets, port = tmp_path / "case", tmp_path / "state", tmp_path / "markets", free_port()
    save_case(linked_case(), case)
    with closing(Accounts(state)) as accounts:
        environment = os.environ | {"FOREBAY_TOKEN": accounts.add_token("markets", "viewer")}
    command = [sys.executable, "-m", "forebay_cli", "market-simulator", case, markets, "--fault=expire:token"]
    command.append(f"--follow=http://127.0.0.1:{port}")
    with subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, text=True) as simulator:
        try:
            assert "Start the training" in simulator.stdout.readline()
            settings = dict(word.split("=", 1) for word in shlex.split((markets / "environment").read_text())[1::2])
            options = [f"--port={port}", "--speed=10", "--start=2025-10-24T09:14:50", "--market-simulator"]
            with rooms.served(state, case, *options, environment=settings):

                def accepted_by():
                    with SqliteHistory(state / "history.sqlite") as history:
                        orders = history.read("training", "test", OrderChanged)
                        return {order.link for order in orders if order.status == "accepted"}

                eventually(lambda: accepted_by() == {"nord-pool", "fingrid"}, 180)
        finally:
            simulator.terminate()
        assert simulator.stdout.readline() == "day,line,amount\n" and simulator.wait() == 0


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ("lose", "is not ACTION:TARGET"),
        ("lose:order@noon", "not a time"),
        ("lose:keys", "one of"),
        ("lose:order", "TOKEN"),
    ],
)
def test_what_is_wrong_with_the_command_is_named(tmp_path, capsys, monkeypatch, fault, cause):
    monkeypatch.delenv("FOREBAY_TOKEN", raising=False)
    monkeypatch.setattr("forebay_cli.commands.market_simulator.load_case", lambda folder: linked_case())
    assert main(["market-simulator", "case", str(tmp_path), "--fault", fault]) == 2
    assert cause in capsys.readouterr().err


def test_a_run_on_the_wall_clock_is_refused():
    runs = [{"name": "river", "clock": {"now": "2025-10-24T10:00:00Z", "training": False}}]
    transport = httpx.MockTransport(lambda request: httpx.Response(200, json=runs))
    with httpx.Client(base_url="http://127.0.0.1", transport=transport) as room:
        assert TrainingClock(room, "another")() is None
        with pytest.raises(InputError, match="only a training"):
            TrainingClock(room, "river")()
