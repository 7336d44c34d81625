"""What the adapters of web services share."""

import json
import re
from abc import abstractmethod
from collections.abc import Mapping
from datetime import datetime
from typing import Any, ClassVar

import httpx

from forebay.arrays import Floats
from forebay.errors import InputError
from forebay.formats import NoDataError, read_series
from forebay.formats.errors import AmbiguousError
from forebay.portfolio import Portfolio
from forebay.series import Series
from forebay_ingest.live.feed import Feed, S, SourceError
from forebay_ingest.live.web import Endpoint, Reply, Web, refusal, without


class RemoteFeed(Feed[S]):
    url: ClassVar[str]
    spacing_s: ClassVar[float]
    refused_s: ClassVar[float] = Endpoint.refused_s

    def __init__(self, source: S, portfolio: Portfolio, environ: Mapping[str, str], web: Web) -> None:
        super().__init__(source, portfolio)
        prefix = "FOREBAY_" + source.service.upper().replace("-", "_")
        self._web, self._token = web, environ.get(f"{prefix}_TOKEN", "").strip()
        if not re.fullmatch(r"[\w.~+/=-]*", self._token, re.ASCII):
            raise InputError(f"{prefix}_TOKEN holds a space or another character that no token has")
        url = environ.get(f"{prefix}_URL", "").strip().rstrip("/") or self._usual_url()
        if not _is_web_address(url):
            raise InputError(f"{prefix}_URL must be an http or https address without a query, such as {self.url}")
        self._endpoint = Endpoint(url, self.spacing_s, self.refused_s)

    def _usual_url(self) -> str:
        return self.url

    def read(self, steps: range, now: datetime) -> Floats:
        try:
            return self._read(steps, now) * self.source.scale
        except SourceError as error:
            safe = without(self._token, error)
        raise safe  # outside the handler, so that the original is not kept as its context

    @abstractmethod
    def _read(self, steps: range, now: datetime) -> Floats: ...

    def _parse(self, reply: bytes, **options: Any) -> list[Series]:
        """The reply's series, or none if it is empty."""
        if not reply.strip():
            return []
        currency = self.portfolio.market.currency
        try:
            return [read_series(reply, self.source.kind, timezone="UTC", currency=currency, **options)]
        except NoDataError:
            return []
        except AmbiguousError as error:
            raise SourceError(f"its reply cannot be used: {error.cause}{self._advice(error.option)}") from None
        except InputError as error:
            raise SourceError(f"its reply cannot be used: {error}") from None

    def _advice(self, option: str) -> str:
        """The source's key that stands for an option of the reader, if it has one."""
        return ""


def _is_web_address(url: str) -> bool:
    try:
        parts = httpx.URL(url)
    except httpx.InvalidURL:
        return False
    return parts.scheme in ("http", "https") and bool(parts.host) and not parts.query


def json_object(reply: Reply, reason_key: str) -> dict[str, Any]:
    """The body of a successful reply, or {} if it has none. A refusal gives its reason under `reason_key`."""
    try:
        found = json.loads(reply.body.strip() or "{}")
    except (ValueError, RecursionError):
        found = None
    if not 200 <= reply.status < 300:
        raise refusal(reply, found.get(reason_key) if isinstance(found, dict) else "")
    if not isinstance(found, dict):
        raise SourceError("its reply is not a JSON object")
    return found
