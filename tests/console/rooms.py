"""Control rooms to test: in this process, or as `forebay serve`."""

import io
import os
import re
import subprocess
import sys
import zipfile
from contextlib import closing, contextmanager
from dataclasses import replace
from datetime import date, datetime
from types import SimpleNamespace
from urllib.parse import quote

import httpx
from fastapi.testclient import TestClient

from forebay.formats.case import save_case
from forebay_api.access.accounts import Accounts
from forebay_api.access.roles import Grant
from forebay_api.app import create_app
from forebay_live.backend import open_backend
from forebay_live.runs.programme import Options
from forebay_replay.synthetic import synthetic_case
from tests.stack.running import eventually
from tests.support import plant, portfolio

MARKUP = "<img src=x onerror=alert(1)>"
NAME = "=1+1 <b>valley"
PORTFOLIO = f"/api/v1/portfolios/{quote(NAME)}"
TODAY, TOMORROW = date(2025, 3, 25), date(2025, 3, 26)
ENERGY = f"{PORTFOLIO}/auctions/{TOMORROW}/energy"
BEFORE_THE_GATE = datetime.fromisoformat("2025-03-25T11:05")


def write_case(folder, name=NAME, last_day=date(2025, 3, 28), alarms=(), **strategy):
    """Two plants of 10 MW. The lower one's name is markup, and the portfolio's a formula.

    Reserve that is lost stays a warning, so that one outage raises an alarm of each severity.
    """
    upper = plant("upper", downstream=MARKUP, fcr_max_mw=2)
    period = {"from": TODAY, "to": last_day}
    strategy = {"horizon_hours": 12, "scenarios": 1, **strategy}
    alarms = {"reserve_critical_share": 1, **dict(alarms)}
    spec = portfolio(upper, plant(MARKUP), name=name, synthetic=True, period=period, strategy=strategy, alarms=alarms)
    invented = synthetic_case(3, TODAY, 6)
    river = invented.series["inflow.upper-gorge"]
    series = {name: invented.series[name] for name in ("price", "fcr_price")}
    series["inflow.upper"] = replace(river, values=river.values / 4)
    folder.mkdir(parents=True, exist_ok=True)
    save_case(replace(invented, portfolio=spec, series=series, forecasts={}, outages=[]), folder)
    return folder


def zipped(folder, prefix="case/", extra=()):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for path in folder.rglob("*.*"):
            archive.write(path, prefix + path.relative_to(folder).as_posix())
        for name, content in extra:
            archive.writestr(name, content)
    return buffer.getvalue()


@contextmanager
def room(state, *cases, stack=False, **options):
    """Once it runs. `administrator`, `operator` and `viewer` are clients with a token."""
    with open_backend(state, cases, Options(**options), stack=stack) as backend, closing(Accounts(state)) as accounts:
        app = create_app(backend, accounts, state)
        clients = {}
        for role in ("administrator", "operator", "viewer"):
            if f"{role}-script" in [account.name for account in accounts.all()]:
                accounts.remove(f"{role}-script")
            token = accounts.add_token(f"{role}-script", role)
            clients[role] = TestClient(app, headers={"Authorization": f"Bearer {token}"})
        with TestClient(app) as stranger:
            live = next(iter(backend.runs.values()))
            eventually(lambda: all(run.clock().phase in ("running", "ended") for run in backend.runs.values()))

            def read(kind, **more):
                return list(backend.history.read(live.started.run, live.started.portfolio, kind, **more))

            yield SimpleNamespace(
                app=app, accounts=accounts, backend=backend, live=live, read=read, stranger=stranger, **clients
            )


def client_of(room, name, *grants):
    """With a token of these roles: each a role, or a role and its portfolio."""
    token = room.accounts.add_token(name, [Grant(each) if isinstance(each, str) else Grant(*each) for each in grants])
    return TestClient(room.app, headers={"Authorization": f"Bearer {token}"})


def answer(response, status=200):
    assert response.status_code == status, response.text
    return response.json()


def refusal(response, status):
    return answer(response, status)["detail"]


def forebay(*arguments, **more):
    command = [sys.executable, "-m", "forebay_cli", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=120, **more)


@contextmanager
def served(state, *arguments, environment=None):
    """`forebay serve` on a free port, with what it printed and an operator's client."""
    command = [sys.executable, "-m", "forebay_cli", "serve", "--port", "0", "--state", state, *arguments]
    environment = {**os.environ, **(environment or {})}
    with subprocess.Popen(list(map(str, command)), stdout=subprocess.PIPE, text=True, env=environment) as process:
        try:
            printed = ""
            while "only this once" not in printed and "forebay users" not in printed:
                line = process.stdout.readline()
                assert line, f"the server ended after printing {printed!r}"
                printed += line
            url, password = re.search(r"http\S+(?=/)", printed)[0], re.search(r"Password: +(\S+)", printed)
            with closing(Accounts(state)) as accounts:
                token = accounts.add_token(f"test-{process.pid}", "operator")
            headers = {"Authorization": f"Bearer {token}"}
            with httpx.Client(base_url=url, headers=headers, timeout=60, trust_env=False) as client:
                yield SimpleNamespace(
                    url=url, printed=printed, password=password and password[1], client=client, process=process
                )
        finally:
            process.terminate()
            try:
                process.wait(30)
            finally:
                process.kill()


def until_running(client):
    def running():
        return all(each["clock"]["phase"] == "running" for each in answer(client.get("/api/v1/portfolios")))

    eventually(running, 180)
