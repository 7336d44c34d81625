"""Asking a web service politely: time-outs, retries, rate limits and a limit on a reply's size."""

import logging
import math
import re
import threading
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from importlib.metadata import version
from urllib.parse import quote_plus

import httpx

from forebay_ingest.live.feed import Refused, SourceError

_PAUSE_S = 60
"""A service that could not be reached is left alone this long, so that its other sources do not each wait for it."""
_LONGEST_PAUSE_S = 3600
_MINUTE_S = 61
"""A minute of a rate limit gets a second to spare, as the service counts by its own clock."""


@dataclass(frozen=True)
class RequestLimits:
    silence_s: float = 30
    reply_s: float = 120
    reply_bytes: int = 50_000_000
    attempts: int = 3
    backoff_s: float = 2
    """The pause before the second attempt. It doubles with each later one."""
    longest_wait_s: float = 30
    """A request that would have to wait longer for its turn fails at once."""


@dataclass(frozen=True)
class Endpoint:
    url: str
    spacing_s: float
    """The least time between two requests."""
    refused_s: float = 15
    """How long to stay away after HTTP 429 with no Retry-After."""
    a_minute: int | None = None
    """The most requests that it serves in any minute."""
    patience: float = 1
    """A slow service may be silent, and take to reply, this many times as long as `RequestLimits` says."""


@dataclass(frozen=True)
class Reply:
    status: int
    body: bytes
    retry_after: str = ""


class _Unreachable(Exception):
    pass


class Web:
    """An HTTP client that threads should share, because its rate limits hold for all who use one instance."""

    def __init__(
        self,
        limits: RequestLimits | None = None,
        clock: Callable[[], float] = time.monotonic,
        sleep: Callable[[float], None] = time.sleep,
    ) -> None:
        self._limits, self._clock, self._sleep = limits or RequestLimits(), clock, sleep
        self._client = httpx.Client(
            timeout=self._limits.silence_s, headers={"User-Agent": f"forebay/{version('forebay')}"}
        )
        self._turns: dict[str, tuple[float, str]] = {}
        """For each service, when it may be asked again, and why not sooner."""
        self._served: dict[str, list[float]] = {}
        """For a service with a limit for each minute, the times of its last requests."""
        self._lock = threading.Lock()
        logging.getLogger("httpx").addFilter(_hide_key)

    def get(
        self,
        endpoint: Endpoint,
        path: str,
        query: Mapping[str, str | int | float],
        headers: Mapping[str, str] | None = None,
        passing_fault: bytes | None = None,
    ) -> Reply:
        """Returns any answer that asking again would not change. A body with `passing_fault` in it is not one."""
        for attempt in range(self._limits.attempts):
            turn = self._wait_for_turn(endpoint)
            pause_s, last = self._limits.backoff_s * 2**attempt, attempt == self._limits.attempts - 1
            try:
                reply = self._ask(endpoint.url + path, query, headers, endpoint.patience)
            except _Unreachable as error:
                fault, pause_s = str(error), _PAUSE_S if last else pause_s
            else:
                if reply.status == 429:
                    fault, pause_s = "too many requests (HTTP 429)", max(pause_s, endpoint.refused_s)
                elif reply.status >= 500 or reply.status == 408 or (passing_fault and passing_fault in reply.body):
                    fault, pause_s = f"the service failed (HTTP {reply.status})", 0 if last else pause_s
                else:
                    return reply
                pause_s = _seconds(reply.retry_after) or pause_s
            self._stay_away(endpoint, pause_s, fault, turn)
        raise SourceError(f"{fault}, after {self._limits.attempts} attempts")

    def _ask(
        self, url: str, query: Mapping[str, str | int | float], headers: Mapping[str, str] | None, patience: float
    ) -> Reply:
        """Follows no redirect, which would take the token elsewhere. Quotes no library error, which may hold it."""
        limits, body, began = self._limits, bytearray(), time.monotonic()
        silence_s, reply_s = limits.silence_s * patience, limits.reply_s * patience
        try:
            with self._client.stream(
                "GET", url, params=query, headers=headers, follow_redirects=False, timeout=silence_s
            ) as response:
                for chunk in response.iter_bytes():
                    body += chunk
                    if len(body) > limits.reply_bytes:
                        raise SourceError(f"its reply is larger than the limit of {limits.reply_bytes / 1e6:g} MB")
                    if time.monotonic() - began > reply_s:
                        raise _Unreachable(f"its reply took more than {reply_s:g} s")
                return Reply(response.status_code, bytes(body), response.headers.get("Retry-After", ""))
        except httpx.TimeoutException:
            raise _Unreachable(f"no answer for {silence_s:g} s") from None
        except httpx.HTTPError as error:
            raise _Unreachable(f"the connection failed ({type(error).__name__})") from None

    def _wait_for_turn(self, endpoint: Endpoint) -> float:
        with self._lock:
            turn, fault = self._turns.get(endpoint.url, (-math.inf, ""))
            wait_s = max(turn - self._clock(), 0)
            if fault and wait_s > self._limits.longest_wait_s:
                raise SourceError(f"{fault}; it is left alone for {math.ceil(wait_s / 60)} min")
            turn = self._clock() + wait_s
            if endpoint.a_minute:
                served = self._served.get(endpoint.url, [])[-endpoint.a_minute :]
                turn = max(turn, served[0] + _MINUTE_S) if len(served) == endpoint.a_minute else turn
                self._served[endpoint.url] = [*served, turn]
                wait_s = max(turn - self._clock(), 0)
            self._turns[endpoint.url] = (turn + endpoint.spacing_s, "")
        self._sleep(wait_s)
        return turn

    def _stay_away(self, endpoint: Endpoint, pause_s: float, fault: str, turn: float) -> None:
        """Pauses all requests to a service, and gives back the turn of the request that it did not serve."""
        with self._lock:
            self._turns[endpoint.url] = max(self._turns[endpoint.url], (self._clock() + pause_s, fault))
            self._served[endpoint.url] = [other for other in self._served.get(endpoint.url, []) if other != turn]


def refusal(reply: Reply, reason: object = "") -> SourceError:
    said = " ".join(str(reason or "").split())
    return Refused(f"the request was refused (HTTP {reply.status})" + (f": {said}" if said else ""))


def without(secret: str, error: SourceError) -> SourceError:
    """Returns the error with the secret masked, as a service may quote the request in its answer."""
    message = str(error)
    for spelling in filter(None, (secret, quote_plus(secret))):
        message = message.replace(spelling, "***")
    return type(error)(message[:500])


def _seconds(retry_after: str) -> float:
    """Retry-After holds seconds or a date. Returns 0 if it is neither."""
    try:
        if retry_after.isdigit():
            return min(int(retry_after), _LONGEST_PAUSE_S)
        until = parsedate_to_datetime(retry_after).replace(tzinfo=UTC)
    except ValueError:
        return 0
    return min(max((until - datetime.now(UTC)).total_seconds(), 0), _LONGEST_PAUSE_S)


def _hide_key(record: logging.LogRecord) -> bool:
    """Masks the key in httpx's log of each URL. Open-Meteo takes its key nowhere but in the URL."""
    record.msg, record.args = re.sub(r"(apikey=)[^&\s]+", r"\1***", record.getMessage()), ()
    return True
