"""Roles by portfolio, tried on every route of the API's own description."""

import hashlib
import re
import sqlite3
from contextlib import closing
from dataclasses import replace

import pytest
from fastapi.testclient import TestClient

from forebay_api.access.accounts import Accounts
from forebay_api.access.roles import ROLES, Grant
from forebay_api.app import create_app
from forebay_api.ports import ServiceState
from forebay_cli.main import main
from tests.console import rooms
from tests.console.rooms import PORTFOLIO, TODAY, answer, client_of, refusal

OURS, THEIRS = "ours", "hidden-valley"
ACTS_AS = {
    "viewer": {"viewer"},
    "trader": {"viewer", "trader"},
    "dispatcher": {"viewer", "dispatcher"},
    "operator": {"viewer", "trader", "dispatcher"},
    "administrator": {"viewer", "trader", "dispatcher", "administrator"},
}


@pytest.fixture(scope="module")
def fleet(tmp_path_factory):
    """Two portfolios. The other has an outage, a replay and an upload, all under its own name."""
    folder = tmp_path_factory.mktemp("fleet")
    cases = [rooms.write_case(folder / name, name=name) for name in (OURS, THEIRS)]
    with rooms.room(folder / "state", *cases, speed=0.1, start=rooms.BEFORE_THE_GATE.replace(hour=0)) as room:
        rival = client_of(room, "rival", ("administrator", THEIRS))
        answer(rival.post(f"/api/v1/portfolios/{THEIRS}/outages", json={"plant": "upper", "comment": THEIRS}), 201)
        answer(rival.put(f"/api/v1/cases/{THEIRS}-upload", content=rooms.zipped(cases[1])), 201)
        order = {"case": THEIRS, "first_day": "2030-01-01", "last_day": "2030-01-01"}
        room.replay, room.rival = answer(rival.post("/api/v1/replays", json=order), 202)["id"], rival
        yield room


def routes(app, **names):
    """Each with its method, an address that uses these names, and its description."""
    names = {"day": str(TODAY), "market": "energy", "plant": "upper", "file": "summary.json", **names}
    for path, methods in app.openapi()["paths"].items():
        url = re.sub(r"{(\w+)}", lambda found: names.get(found[1], "x"), path)
        if path.startswith("/api/"):
            yield from ((method.upper(), path, url, described) for method, described in methods.items())


def roles_of(method, path, described):
    return set(described.get("x-roles", ["viewer"] if method == "GET" and "{portfolio}" in path else []))


def test_every_route_states_its_roles_and_no_change_is_a_viewers(fleet):
    for method, path, _, described in routes(fleet.app):
        roles = roles_of(method, path, described)
        assert roles and (method == "GET" or "viewer" not in roles), (method, path)


@pytest.mark.parametrize("role", ROLES)
def test_each_route_admits_just_the_roles_that_it_states(fleet, role):
    local, everywhere = client_of(fleet, f"local-{role}", (role, OURS)), client_of(fleet, f"global-{role}", role)
    for method, path, url, described in routes(fleet.app, portfolio=OURS):
        has_role = bool(ACTS_AS[role] & roles_of(method, path, described))
        needs_all = "{portfolio}" not in path and not described.get("x-anywhere")
        for client, admitted in ((local, has_role and not needs_all), (everywhere, has_role)):
            if admitted and method == "DELETE" and path.endswith("{portfolio}"):
                continue  # it would retire the portfolio
            assert (client.request(method, url).status_code != 403) == admitted, (method, path)


def test_traders_and_dispatchers_keep_to_their_own_work(fleet):
    trader, dispatcher = (client_of(fleet, role, (role, OURS)) for role in ("trader", "dispatcher"))
    url = f"/api/v1/portfolios/{OURS}"
    assert refusal(trader.post(f"{url}/outages", json={"plant": "upper"}), 403).endswith("dispatcher in ours")
    assert "trader" in refusal(dispatcher.put(f"{url}/auctions/{TODAY}/energy/trades", json={"sold_mw": []}), 403)
    assert "administrator in all portfolios" in refusal(fleet.operator.get("/api/v1/accounts"), 403)


@pytest.mark.parametrize("role", ROLES)
def test_a_user_of_one_portfolio_gets_nothing_of_another(fleet, role):
    client = client_of(fleet, f"own-{role}", (role, OURS))
    theirs = {"portfolio": THEIRS, "case": f"{THEIRS}-upload", "replay": fleet.replay, "other": fleet.replay}
    unknown = {"portfolio": "nowhere", "case": "nowhere-upload", "replay": "00000000", "other": "00000000"}
    for (method, path, url, _), absent in zip(routes(fleet.app, **theirs), routes(fleet.app, **unknown), strict=True):
        if url != absent[2] and (method, path) != ("PUT", "/api/v1/cases/{case}"):
            reply, nothing = client.request(method, url), client.request(method, absent[2])
            assert reply.status_code in (403, 404), (method, path)
            assert reply.text.replace(THEIRS, "nowhere") == nothing.text, (method, path)
    for method, path, url, _ in routes(fleet.app, portfolio=OURS):
        if method == "GET":
            text = client.get(url).text
            assert THEIRS not in text and fleet.replay not in text and "rival" not in text, path
    for case in (THEIRS, f"{THEIRS}-upload"):
        assert client.post("/api/v1/replays", json={"case": case}).status_code == (403 if role == "viewer" else 404)
    for seer in (fleet.rival, fleet.viewer):
        assert fleet.replay in seer.get("/api/v1/replays").text and "-upload" in seer.get("/api/v1/cases").text


def test_a_route_that_states_no_role_is_refused_even_to_an_administrator(fleet, tmp_path):
    app = create_app(fleet.backend, fleet.accounts, tmp_path)
    app.post("/api/v1/portfolios/{portfolio}/forgotten")(lambda portfolio: "done")
    app.get("/api/v1/forgotten")(lambda: "seen")
    client = TestClient(app, headers=fleet.administrator.headers)
    for response in (client.post(f"/api/v1/portfolios/{OURS}/forgotten"), client.get("/api/v1/forgotten")):
        assert "states no role" in refusal(response, 403)


def test_portfolios_come_and_go_and_a_services_detail_is_for_those_who_see_all(fleet, tmp_path):
    runs, down = {OURS: fleet.backend.runs[OURS]}, [ServiceState(name="control", ok=False, detail=THEIRS)]
    app = create_app(replace(fleet.backend, runs=runs, services=lambda: down), fleet.accounts, tmp_path)
    client = TestClient(app, headers=fleet.viewer.headers)
    runs[THEIRS] = fleet.backend.runs[THEIRS]
    assert [each["name"] for each in answer(client.get("/api/v1/portfolios"))] == [OURS, THEIRS]
    del runs[THEIRS]
    assert client.get(f"/api/v1/portfolios/{THEIRS}/state").status_code == 404
    local = TestClient(app, headers=client_of(fleet, "local", ("viewer", OURS)).headers)
    assert [answer(each.get("/api/v1/health"))[0]["detail"] for each in (client, local)] == [THEIRS, ""]


def test_accounts_of_version_1_keep_their_rights_and_gain_none(tmp_path):
    with closing(sqlite3.connect(tmp_path / "accounts.sqlite")) as db, db:
        db.executescript("""
            CREATE TABLE accounts (name TEXT PRIMARY KEY COLLATE NOCASE, kind TEXT NOT NULL, role TEXT NOT NULL,
                salt BLOB, hash BLOB NOT NULL UNIQUE);
            CREATE TABLE sessions (hash BLOB PRIMARY KEY, name TEXT NOT NULL REFERENCES accounts ON DELETE CASCADE,
                expires_s REAL NOT NULL);
            PRAGMA user_version = 1;""")
        stretched = hashlib.scrypt(b"an old password", salt=b"s" * 16, n=2**15, r=8, p=3, maxmem=2**26, dklen=32)
        db.execute("INSERT INTO accounts VALUES ('night', 'user', 'operator', ?, ?)", (b"s" * 16, stretched))
        db.execute("INSERT INTO accounts VALUES ('wall', 'token', 'viewer', NULL, ?)", (hashlib.sha256(b"t").digest(),))
        db.execute("INSERT INTO sessions VALUES (?, 'night', 1e12)", (hashlib.sha256(b"open").digest(),))
    for _ in range(2):
        with closing(Accounts(tmp_path)) as accounts:
            assert accounts.of_session("open").roles("any") == {"viewer", "trader", "dispatcher", "operator"}
            assert accounts.of_token("t").roles("any") == {"viewer"}
            assert accounts.log_in("night", "an old password") and accounts.first_credential() is None


def test_accounts_are_managed_by_an_administrator_and_each_change_and_login_is_audited(room):
    admin, url = room.administrator, "/api/v1/accounts"
    form = {"name": "night", "grants": [{"role": "viewer", "portfolio": rooms.NAME}]}
    password = answer(admin.post(url, json=form), 201)["secret"]
    for name, tried in (("night", "wrong"), (password, "night"), ("night", password)):
        session = room.stranger.post("/login", json={"name": name, "password": tried}).json()
    outage = {"json": {"plant": "upper"}, "headers": {"X-CSRF-Token": session["csrf_token"]}}
    assert room.stranger.post(f"{PORTFOLIO}/outages", **outage).status_code == 403
    admin.put(f"{url}/night/grants", json={"grants": [{"role": "dispatcher", "portfolio": None}]})
    assert room.stranger.post(f"{PORTFOLIO}/outages", **outage).status_code == 201
    assert "Your own account" in refusal(admin.delete(f"{url}/Administrator-Script"), 409)
    assert admin.delete(f"{url}/night").status_code == 204
    trail = answer(admin.get("/api/v1/audit"))[:6]
    kinds = ["account_removed", "roles_changed", "login", "login_failed", "login_failed", "account_added"]
    assert [entry["kind"] for entry in trail] == kinds
    roles = {"name": "roles", "before": f"viewer of {rooms.NAME}", "after": "dispatcher of all portfolios"}
    assert (trail[1]["by"], trail[1]["changes"]) == ("administrator-script", [roles])
    assert password not in admin.get("/api/v1/audit.csv").text


def test_the_trail_has_values_before_and_after_and_automatic_submissions(room):
    outage = answer(room.operator.post(f"{PORTFOLIO}/outages", json={"plant": "upper", "unavailable_share": 0.4}), 201)
    room.operator.put(f"{PORTFOLIO}/outages/{outage['outage']}", json={"plant": "upper", "unavailable_share": 0.25})
    trail = answer(room.viewer.get(f"{PORTFOLIO}/audit?automatic=true"))
    share, sales = trail[0]["changes"]
    assert share == {"name": "unavailable, %", "before": "40", "after": "25"}
    assert "up to 4 MW" in sales["before"] and "up to 2.5 MW" in sales["after"]
    assert (trail[2]["by"], trail[2]["time"]) == ("forebay", "2025-03-25T06:45:00Z")
    assert "Submitted the FCR bid for 2025-03-26" in trail[2]["what"]


def test_users_makes_no_stray_store_and_a_token_locks_nobody_out(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("FOREBAY_STATE", raising=False)
    assert main(["users", "add", "night"]) == 2
    assert "--state" in capsys.readouterr().err and list(tmp_path.iterdir()) == []
    assert main(["users", "token", "operator", "--role", "trader", "--portfolio", "a", "--state", ".forebay"]) == 0
    assert main(["users", "grant", "operator", "--portfolio", "b"]) == 0
    assert [main(["users", "revoke", "operator", "--role", "trader", "--portfolio", "a"]) for _ in range(2)] == [0, 2]
    with closing(Accounts(tmp_path / ".forebay")) as accounts:
        assert accounts.find("operator").grants == (Grant("viewer", "b"),)
        name, password = accounts.first_credential()
        assert "administrator" in accounts.of_session(accounts.log_in(name, password)).roles(None)
