"""Requests to Nord Pool's auction API, with the token that they need."""

import json
import time
from collections.abc import Mapping
from datetime import datetime, timedelta
from functools import cache
from ipaddress import ip_address
from typing import Any, TypeVar
from urllib.parse import quote_plus, urlsplit

import httpx
from pydantic import TypeAdapter, ValidationError

from forebay.errors import InputError
from forebay_gateway.counterparts.nord_pool.replies import Token
from forebay_gateway.seam import Context, LinkError

T = TypeVar("T")

TIMEOUT_S = 20
"""A request may be silent for this long, and its reply may take as long again."""
_MOST_BYTES = 20_000_000
_TOKEN_USED_SHARE = 0.9
_REFUSALS = (400, 403, 409, 422)


class RefusalError(LinkError):
    """Nord Pool has understood a request, and refused it."""


class Client:
    """Repeats no request, except once with a new token. It follows no redirect, which could take the token away."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self._url, self._token_url = (_address(context, f"NORD_POOL_{name}") for name in ("URL", "TOKEN_URL"))
        self._user, self._password, self._client_id, self._secret = (
            context.setting(f"NORD_POOL_{name}") for name in ("USER", "PASSWORD", "CLIENT_ID", "CLIENT_SECRET")
        )
        self._http = httpx.Client(timeout=TIMEOUT_S, follow_redirects=False, trust_env=not _is_local(self._url))
        self._token: tuple[str, datetime] | None = None

    def get(self, kind: type[T], path: str, query: Mapping[str, str] | None = None) -> T:
        return parsed(kind, self.request("GET", path, params=query), path)

    def request(self, method: str, path: str, **more: Any) -> bytes:
        for _ in range(2):
            headers = {"Authorization": f"Bearer {self._bearer()}"}
            status, body = self._exchange(method, self._url + path, headers=headers, **more)
            if status != 401:
                break
            self._token = None
        if status in _REFUSALS:
            raise RefusalError(self._masked(_message(body)) or f"HTTP {status}")
        if not 200 <= status < 300:
            raise LinkError(f"{method} {path} gave HTTP {status}")
        return body

    def close(self) -> None:
        self._http.close()

    def _bearer(self) -> str:
        now = self._context.now()
        if self._token is None or now >= self._token[1]:
            form = {
                "grant_type": "password",
                "scope": "auction_api",
                "username": self._user,
                "password": self._password,
            }
            status, body = self._exchange("POST", self._token_url, data=form, auth=(self._client_id, self._secret))
            if status != 200:
                raise LinkError(f"the login gave HTTP {status}")
            token = parsed(Token, body, "the login")
            self._token = token.access_token, now + timedelta(seconds=token.expires_in * _TOKEN_USED_SHARE)
        return self._token[0]

    def _exchange(self, method: str, url: str, **more: Any) -> tuple[int, bytes]:
        """Quotes no library error, as it may hold a secret."""
        if not self._context.may_send():
            raise LinkError("this copy of the gateway no longer has the run")
        body, began_s = bytearray(), time.monotonic()
        try:
            with self._http.stream(method, url, **more) as response:
                for chunk in response.iter_bytes():
                    body += chunk
                    if len(body) > _MOST_BYTES or time.monotonic() - began_s > 2 * TIMEOUT_S:
                        raise LinkError(f"a reply was over {_MOST_BYTES // 10**6} MB, or took over {2 * TIMEOUT_S} s")
                return response.status_code, bytes(body)
        except httpx.TimeoutException:
            raise LinkError(f"no answer came for {TIMEOUT_S:g} s") from None
        except httpx.HTTPError as error:
            raise LinkError(f"the connection failed ({type(error).__name__})") from None

    def _masked(self, text: str) -> str:
        for secret in (self._password, self._secret, *(self._token or ())[:1]):
            text = text.replace(secret, "***").replace(quote_plus(secret), "***")
        return text


def parsed(kind: type[T], body: bytes, what: str) -> T:
    """Reads a reply. The error names the field that is at fault, and quotes nothing, as the reply may hold a token."""
    try:
        reply: T = _adapter(kind).validate_json(body)  # type: ignore[arg-type]
    except ValidationError as error:
        fault = error.errors(include_input=False)[0]
        raise LinkError(
            f"the reply to {what} is malformed: {'.'.join(map(str, fault['loc']))} {fault['type']}"
        ) from None
    return reply


@cache
def _adapter(kind: Any) -> TypeAdapter[Any]:
    return TypeAdapter(kind)


def _message(body: bytes) -> str:
    try:
        reply = json.loads(body)
    except (ValueError, RecursionError):
        return ""
    return str(reply.get("Message") or reply.get("message") or "") if isinstance(reply, dict) else ""


def _address(context: Context, name: str) -> str:
    url = context.setting(name).rstrip("/")
    try:
        parts = urlsplit(url)
        is_plain = parts.scheme == "http" and (context.is_training or _is_local(url))
        is_fit = bool(httpx.URL(url).host) and not parts.username and (parts.scheme == "https" or is_plain)
    except (ValueError, httpx.InvalidURL):
        is_fit = False
    if not is_fit:
        raise InputError(f"{context.prefix}{name} must be an https address, without a login in it")
    return url


def _is_local(url: str) -> bool:
    host = urlsplit(url).hostname or ""
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
