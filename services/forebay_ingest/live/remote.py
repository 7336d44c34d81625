"""What the adapters of web services share."""

import json
import re
from abc import abstractmethod
from collections.abc import Mapping
from datetime import datetime
from typing import Any, ClassVar, TypeVar

import httpx

from forebay.arrays import Floats
from forebay.errors import InputError
from forebay.formats import NoDataError
from forebay.formats.errors import AmbiguousError
from forebay.formats.series.reading import checked, kind_of, read_file
from forebay.portfolio import Portfolio
from forebay.portfolio.sources import HubeauSource, NveSource, UsgsSource
from forebay.series import Series
from forebay_ingest.live.feed import Feed, S, SourceError
from forebay_ingest.live.web import Endpoint, Reply, Web, refusal, without

G = TypeVar("G", bound=HubeauSource | NveSource | UsgsSource)
LONGEST_SPACING_MINUTES = 60
"""A gauge reports every 5 to 60 minutes, and not always evenly."""
MAX_PAGES = 50


class RemoteFeed(Feed[S]):
    url: ClassVar[str]
    spacing_s: ClassVar[float]
    refused_s: ClassVar[float] = Endpoint.refused_s
    a_minute: ClassVar[int | None] = None

    def __init__(self, source: S, portfolio: Portfolio, environ: Mapping[str, str], web: Web) -> None:
        super().__init__(source, portfolio)
        prefix = "FOREBAY_" + source.service.upper().replace("-", "_")
        self._web, self._token = web, environ.get(f"{prefix}_TOKEN", "").strip()
        if not re.fullmatch(r"[\w.~+/=-]*", self._token, re.ASCII):
            raise InputError(f"{prefix}_TOKEN holds a space or another character that no token has")
        url = environ.get(f"{prefix}_URL", "").strip().rstrip("/") or self._usual_url()
        if not _is_web_address(url):
            raise InputError(f"{prefix}_URL must be an http or https address without a query, such as {self.url}")
        self._endpoint = Endpoint(url, self.spacing_s, self.refused_s, self.a_minute)

    def _usual_url(self) -> str:
        return self.url

    def read(self, steps: range, now: datetime) -> Floats:
        self.faults, self.doubtful, self.conflicting = [], [], []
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
        name, settings = self.source.series, checked({"timezone": "UTC"} | options)
        try:
            reading = read_file(reply, kind_of(name), settings, self.portfolio.market.currency, name)
        except NoDataError:
            return []
        except AmbiguousError as error:
            raise SourceError(f"its reply cannot be used: {error.cause}{self._advice(error.option)}") from None
        except InputError as error:
            raise SourceError(f"its reply cannot be used: {error}") from None
        self.doubtful.append(reading.doubtful_part)
        self.conflicting += [reading.conflicting] if reading.conflicting else []
        return [reading.series]

    def _advice(self, option: str) -> str:
        """The source's key that stands for an option of the reader, if it has one."""
        return ""


class GaugeFeed(RemoteFeed[G]):
    def _parse(self, reply: bytes, **options: Any) -> list[Series]:
        """Reads a gauge's reply. A time with two values is dropped, so that it does not cost the whole series."""
        return super()._parse(reply, doubtful=self.source.doubtful, duplicates="drop", **options)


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
