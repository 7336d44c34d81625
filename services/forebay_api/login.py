"""Logging in and out."""

import logging
import threading
from typing import Literal

from fastapi import APIRouter, HTTPException, Request, Response
from pydantic import BaseModel, Field

from forebay_api.access.accounts import PASSWORD_LENGTHS, SESSION_S
from forebay_api.access.gate import API, COOKIE, csrf_token
from forebay_api.access.rights import needs
from forebay_api.access.roles import Grant
from forebay_api.room import TheRoom, Who
from forebay_api.schemas import Form

logger = logging.getLogger(__name__)
router = APIRouter(tags=["session"])

_HASHING = threading.Semaphore(2)


class Credentials(Form):
    name: str = Field(max_length=40)
    password: str = Field(max_length=PASSWORD_LENGTHS[-1])


class Session(BaseModel):
    name: str
    role: Literal["viewer", "operator"] = Field(description="`operator` if it may change anything anywhere")
    grants: list[Grant] = Field(default_factory=list, description="Its roles; a null portfolio means all of them")
    csrf_token: str | None = Field(description="With the session cookie, send it as X-CSRF-Token in every change")


@router.post("/login", openapi_extra={"security": []})
def log_in(credentials: Credentials, room: TheRoom, request: Request, response: Response) -> Session:
    """Check the name and password, and set the session cookie."""
    address = request.client.host if request.client else ""
    if wait_s := room.throttle.attempt(address, credentials.name):
        raise HTTPException(429, f"Too many failed logins: try again in {wait_s} s", {"Retry-After": str(wait_s)})
    with _HASHING:
        secret = room.accounts.log_in(credentials.name, credentials.password)
    if secret is None or (account := room.accounts.of_session(secret)) is None:
        logger.warning("a login from %s failed", address)
        # A name that is no account's may be a password, typed into the wrong field.
        known = room.accounts.find(credentials.name)
        room.accounts.journal.add(known.name if known else "", "login_failed", f"A login from {address} failed")
        raise HTTPException(401, "Wrong name or password")
    room.throttle.succeeded(address, credentials.name)
    room.accounts.journal.add(account.name, "login", f"Logged in from {address}")
    secure = request.url.scheme == "https"
    response.set_cookie(COOKIE, secret, max_age=SESSION_S, httponly=True, samesite="strict", secure=secure)
    return Session(name=account.name, role=account.role, grants=list(account.grants), csrf_token=csrf_token(secret))


@router.post("/logout", status_code=204)
def log_out(room: TheRoom, who: Who, request: Request, response: Response) -> None:
    room.accounts.log_out(request.cookies.get(COOKIE, ""))
    room.accounts.journal.add(who.name, "logout", "Logged out")
    response.delete_cookie(COOKIE)


@router.get(f"{API}/session", **needs("viewer", anywhere=True))
def session(who: Who, request: Request) -> Session:
    token = csrf_token(request.cookies[COOKIE]) if who.kind == "user" else None
    return Session(name=who.name, role=who.role, grants=list(who.grants), csrf_token=token)
