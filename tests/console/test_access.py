import re
import sqlite3
from contextlib import closing

import pytest
from fastapi.testclient import TestClient

from forebay.errors import InputError
from forebay_api.access import throttle
from forebay_api.access.accounts import SESSION_S, Accounts
from forebay_api.access.gate import MAX_BODY_BYTES, MAX_UPLOAD_BYTES
from tests.console.rooms import PORTFOLIO, answer, refusal

OPEN = {("GET", "/healthz"), ("POST", "/login")}
OUTAGE = {"plant": "upper"}


def operations(app):
    found = [(method.upper(), path) for path, methods in app.openapi()["paths"].items() for method in methods]
    assert len(found) > 35
    return [(method, re.sub(r"{\w+}", "x", path)) for method, path in found if (method, path) not in OPEN]


def logged_in(room, role="operator"):
    password, client = room.accounts.add_user(f"{role}-1", role), TestClient(room.app)
    session = answer(client.post("/login", json={"name": f"{role}-1", "password": password}))
    return client, {"X-CSRF-Token": session["csrf_token"]}


@pytest.mark.parametrize("headers", [{}, {"Authorization": "Bearer wrong"}, {"Cookie": "forebay_session=wrong"}])
def test_every_route_refuses_a_stranger(room, headers):
    for method, path in [*operations(room.app), ("GET", "/api/v1/not-yet-written")]:
        assert room.stranger.request(method, path, headers=headers).status_code == 401, (method, path)
    assert room.stranger.get("/", headers=headers, follow_redirects=False).headers["location"] == "/login"


def test_the_only_routes_outside_the_description_are_the_pages(room):
    hidden = {
        route.path
        for route in room.app.routes
        if not getattr(route, "include_in_schema", False) and hasattr(route, "path")
    }
    assert hidden == {"/", "/login", "/static", "/openapi.json"}
    assert [room.stranger.get(path).status_code for path in ("/healthz", "/openapi.json", "/docs")] == [200, 200, 404]


def test_every_change_refuses_a_viewer(room):
    browser, csrf = logged_in(room, "viewer")
    changes = [(method, path) for method, path in operations(room.app) if method != "GET" and path != "/logout"]
    assert len(changes) >= 13
    for method, path in changes:
        for response in (room.viewer.request(method, path), browser.request(method, path, headers=csrf)):
            assert "Only an operator" in refusal(response, 403)
    assert room.viewer.get(f"{PORTFOLIO}/state").status_code == 200


def test_a_change_by_cookie_needs_the_csrf_token_and_the_consoles_own_origin(room):
    browser, csrf = logged_in(room)
    for headers in ({}, {"X-CSRF-Token": "0" * 64}, csrf | {"Sec-Fetch-Site": "same-site"}):
        assert browser.post(f"{PORTFOLIO}/outages", json=OUTAGE, headers=headers).status_code == 403
    assert answer(browser.get(f"{PORTFOLIO}/audit")) == []
    assert answer(browser.post(f"{PORTFOLIO}/outages", json=OUTAGE, headers=csrf), 201)["by"] == "operator-1"


def test_the_cookie_is_hidden_from_scripts_and_dies_at_logout(room):
    credentials = {"name": "night", "password": room.accounts.add_user("night", "viewer")}
    response = room.stranger.post("/login", json=credentials)
    assert "HttpOnly" in response.headers["set-cookie"] and "SameSite=strict" in response.headers["set-cookie"]
    copied = {"Cookie": response.headers["set-cookie"].partition(";")[0]}
    assert TestClient(room.app).get("/api/v1/session", headers=copied).status_code == 200
    assert room.stranger.post("/logout", headers={"X-CSRF-Token": response.json()["csrf_token"]}).status_code == 204
    assert TestClient(room.app).get("/api/v1/session", headers=copied).status_code == 401


def test_guessing_is_stopped_even_for_the_right_password(room):
    password = room.accounts.add_user("night", "operator")
    for _ in range(throttle.TRIES_PER_NAME):
        assert room.stranger.post("/login", json={"name": "night", "password": "wrong"}).status_code == 401
    response = room.stranger.post("/login", json={"name": "NIGHT", "password": password})
    assert response.status_code == 429 and 0 < int(response.headers["retry-after"]) <= throttle.WINDOW_S


def test_the_login_limit_covers_many_names_spares_other_addresses_and_passes():
    now = [0]
    limit = throttle.Throttle(lambda: now[0])
    assert not any(limit.attempt("a", f"name-{k}") for k in range(throttle.TRIES_PER_ADDRESS))
    assert (limit.attempt("a", "another"), limit.attempt("b", "name-1")) == (throttle.WINDOW_S, 0)
    now[0] = throttle.WINDOW_S
    assert limit.attempt("a", "another") == 0


def test_no_secret_is_stored_and_sessions_end(tmp_path):
    now = [0]
    with closing(Accounts(tmp_path, lambda: now[0])) as accounts:
        name, password = accounts.first_credential()
        assert accounts.first_credential() is None
        session, token = accounts.log_in(name, password), accounts.add_token("script", "viewer")
        stored = (tmp_path / "accounts.sqlite").read_bytes()
        assert not any(secret.encode() in stored for secret in (password, session, token))
        assert accounts.log_in("script", token) is None and accounts.of_token(session) is None
        now[0] = SESSION_S - 1
        assert accounts.of_session(session).role == "operator"
        now[0] = SESSION_S
        assert accounts.of_session(session) is None
        now[0] = 0
        accounts.set_password(name)
        assert accounts.of_session(session) is None


def test_accounts_of_an_unknown_version_are_refused(tmp_path):
    with closing(sqlite3.connect(tmp_path / "accounts.sqlite")) as db:
        db.execute("PRAGMA user_version = 7")
    with pytest.raises(InputError, match="version 7"):
        Accounts(tmp_path)


def test_large_bodies_are_refused_whether_or_not_they_state_their_size(room):
    assert "50 MiB" in refusal(room.operator.put("/api/v1/cases/big", content=bytes(MAX_UPLOAD_BYTES + 1)), 413)
    chunks = iter([b" " * MAX_BODY_BYTES, b" {}"])
    assert "2 MiB" in refusal(room.stranger.post("/login", content=chunks), 413)


def test_every_reply_forbids_foreign_and_inline_content(room):
    for path in ("/login", "/static/js/main.js", "/api/v1/portfolios"):
        policy = room.stranger.get(path).headers["content-security-policy"]
        assert "default-src 'none'" in policy and "unsafe" not in policy
