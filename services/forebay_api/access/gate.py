"""The gate stands before every route, so that a new route is closed without anyone remembering to close it."""

import hmac

from fastapi import HTTPException, Request
from fastapi.responses import JSONResponse
from starlette.datastructures import MutableHeaders
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from forebay_api.access.accounts import Account, Accounts

API = "/api/v1"
COOKIE = "forebay_session"
MAX_BODY_BYTES = 2 * 2**20
MAX_UPLOAD_BYTES = 50 * 2**20

READS = ("GET", "HEAD")
_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
    "connect-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'; "
    "require-trusted-types-for 'script'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-store",
}


def csrf_token(session: str) -> str:
    return hmac.new(session.encode(), b"csrf", "sha256").hexdigest()


class Gate:
    """Middleware that refuses a request before its body is read, unless the account may make it.

    Under /api/, a read needs an account, and a change needs more than a viewer. `rights.enforce` then checks the
    route's own roles.
    """

    def __init__(self, app: ASGIApp, accounts: Accounts) -> None:
        self._app, self._accounts = app, accounts

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._app(scope, receive, send)
            return

        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                for name, value in _HEADERS.items():
                    headers.setdefault(name, value)
            await send(message)

        request = Request(scope)
        request.state.body_limit = MAX_BODY_BYTES
        try:
            self._admit(request)
        except HTTPException as refusal:
            response = JSONResponse({"detail": refusal.detail}, refusal.status_code, refusal.headers)
            await response(scope, receive, send_with_headers)
            return
        await self._app(scope, _limited(receive, request), send_with_headers)

    def _admit(self, request: Request) -> None:
        account = request.state.account = self._identify(request)
        path, changes = request.scope["path"], request.method not in READS
        if account is None and (path.startswith("/api/") or path == "/logout"):
            raise HTTPException(401, "Log in, or send a token", {"WWW-Authenticate": "Bearer"})
        if changes and request.headers.get("sec-fetch-site", "same-origin") not in ("same-origin", "none"):
            raise HTTPException(403, "A change must come from the console's own pages")
        if changes and account and account.kind == "user" and path != "/login":
            sent, expected = request.headers.get("x-csrf-token", ""), csrf_token(request.cookies[COOKIE])
            if not hmac.compare_digest(sent.encode(), expected.encode()):
                raise HTTPException(403, "The X-CSRF-Token header is missing or wrong")
        if changes and account and account.role != "operator" and path.startswith("/api/"):
            raise HTTPException(403, "Only an operator may change anything: a trader, dispatcher or administrator")

    def _identify(self, request: Request) -> Account | None:
        scheme, _, token = request.headers.get("authorization", "").partition(" ")
        if scheme.lower() == "bearer":
            return self._accounts.of_token(token.strip())
        session = request.cookies.get(COOKIE)
        return self._accounts.of_session(session) if session else None


def _check_size(size: int, limit: int) -> None:
    if size > limit:
        raise HTTPException(413, f"The request is larger than the limit of {limit // 2**20} MiB")


def _limited(receive: Receive, request: Request) -> Receive:
    """Wrap `receive` so that it refuses a body over the limit. A route that takes uploads raises the limit first."""
    size, stated = 0, request.headers.get("content-length", "")

    async def receive_counted() -> Message:
        nonlocal size
        limit = request.state.body_limit
        _check_size(int(stated) if stated.isdecimal() else 0, limit)
        message = await receive()
        size += len(message.get("body", b""))
        _check_size(size, limit)
        return message

    return receive_counted
