import socket

import httpx
import pytest

from forebay_cli.main import main
from tests.console import rooms
from tests.console.rooms import answer


def test_plain_serve_opens_a_synthetic_demo_and_prints_one_credential_once(tmp_path):
    with rooms.served(tmp_path) as server:
        assert server.client.get("/healthz").status_code == 200
        login = {"name": "operator", "password": server.password}
        assert answer(httpx.post(f"{server.url}/login", json=login, trust_env=False))["role"] == "operator"
        rooms.until_running(server.client)
        [demo] = answer(server.client.get("/api/v1/portfolios"))
        assert demo["synthetic"] and not demo["clock"]["training"] and "(synthetic)" in server.printed
        assert f"nobody is notified for {demo['name']}" in server.printed
        url = f"/api/v1/portfolios/{demo['name']}"
        statement = answer(server.client.get(f"{url}/statements"))[0]
        assert float(statement["total"]) > 0 and answer(server.client.get(f"{url}/plan"))["plants"]
        assert not any(feed["stale"] for feed in answer(server.client.get(f"{url}/state"))["feeds"])
        server.process.kill()
    with rooms.served(tmp_path) as server:
        assert server.password is None
        rooms.until_running(server.client)
        assert answer(server.client.get(f"{url}/statements"))[0] == statement
    assert server.process.returncode == 0


def test_users_and_tokens_are_managed_while_the_server_runs(room, state, capsys):
    def users(*arguments):
        status = main(["users", *arguments, "--state", str(state)])
        return status, "".join(capsys.readouterr()).strip()

    _, token = users("token", "scada-export")
    headers = {"Authorization": f"Bearer {token}"}
    assert answer(room.stranger.get("/api/v1/session", headers=headers))["role"] == "viewer"
    assert users("remove", "scada-export") == (0, "")
    assert room.stranger.get("/api/v1/session", headers=headers).status_code == 401
    _, password = users("add", "night", "--role", "operator")
    assert answer(room.stranger.post("/login", json={"name": "night", "password": password}))["role"] == "operator"
    assert "user  operator night" in users("list")[1]
    assert users("add", "Night") == (2, "forebay: the name 'Night' is taken")
    assert users("add", "forebay")[0] == users("add", "a b")[0] == users("password", "nobody")[0] == 2
    short = rooms.forebay("users", "password", "night", "--ask", "--state", state, input="short\n")
    assert (short.returncode, "12 to 200 characters" in short.stderr) == (2, True)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--speed", "nan"], "--speed must be"),
        (["--plant", "modbus"], "needs a case"),
        (["no-such-case"], "no-such-case"),
        (["CASE", "--start", "2030-01-01T00:00"], "outside"),
        (["CASE", "--plant", "modbus"], "needs a scada map"),
        (["CASE", "CASE"], "both named"),
        (["--port", "BUSY"], "cannot listen"),
    ],
)
def test_serve_refuses_bad_input_with_its_cause(arguments, cause, case, tmp_path, capsys):
    with socket.create_server(("127.0.0.1", 0)) as busy:
        given = [{"CASE": str(case), "BUSY": str(busy.getsockname()[1])}.get(word, word) for word in arguments]
        assert main(["serve", "--port", "0", "--state", str(tmp_path), *given]) == 2
    assert cause in capsys.readouterr().err
