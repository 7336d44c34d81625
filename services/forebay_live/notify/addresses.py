"""Who is told of alarms, and where the heartbeat goes. Only the environment says: an address often holds a secret."""

import logging
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from hashlib import sha256
from typing import Literal, get_args
from urllib.parse import unquote, urlsplit

from forebay.errors import InputError

Level = Literal["warning", "critical", "escalation"]
HEARTBEAT = "FOREBAY_HEARTBEAT_URL"

_ENTRY = re.compile(r"(?:(?P<portfolio>[^:=]+)=)?(?P<url>.*)")
_MENTION = re.compile(r"(?<!\w)@(?=\w)|<(?=[!@#]|https?:)")
"""Matches the text that a chat would turn into a call to everyone, or into a disguised link."""
_TIME_LIMIT_S = 20


@dataclass(frozen=True)
class OutboundAddress:
    url: str = field(repr=False)
    portfolio: str | None
    """The address serves only this portfolio, or every portfolio if this is None."""
    place: str
    """Names the address in messages, without giving its secret away."""

    @cached_property
    def digest(self) -> str:
        return sha256(self.url.encode()).hexdigest()[:8]

    def serves(self, portfolio: str) -> bool:
        return self.portfolio in (None, portfolio)

    def notify(self, title: str, body: str, kind: str) -> bool:
        """Sends a message, and says whether it was delivered. `kind` is Apprise's failure, warning or success."""
        from apprise import Apprise

        title, body = (_MENTION.sub("\\g<0>\u200b", text) for text in (" ".join(title.split()), body))
        sender = Apprise(self.url)
        return bool(
            sender.notify(body, title, kind, body_format="text", interpret_escapes=False, timeout=_TIME_LIMIT_S)
        )


class Addresses:
    """The addresses in the environment.

    Each variable holds addresses with spaces between them. `NAME=` before an address keeps it to that portfolio.
    """

    def __init__(self, environ: Mapping[str, str]) -> None:
        self._by_level = {level: _listed(environ, f"FOREBAY_NOTIFY_{level.upper()}") for level in get_args(Level)}
        self.heartbeats = _listed(environ, HEARTBEAT)
        for address in self.heartbeats:
            if not _is_web_address(address.url):
                raise InputError(f"{address.place} must begin with https:// or http://, and name a host")
        for address in (address for listed in self._by_level.values() for address in listed):
            _check(address)

    def of(self, portfolio: str, *levels: Level) -> list[OutboundAddress]:
        """Returns the addresses that serve a portfolio at any of these levels, each once."""
        return list({a.url: a for level in levels for a in self._by_level[level] if a.serves(portfolio)}.values())


def _listed(environ: Mapping[str, str], variable: str) -> list[OutboundAddress]:
    entries = [found for entry in environ.get(variable, "").split() if (found := _ENTRY.fullmatch(entry))]
    return [
        OutboundAddress(
            entry["url"], entry["portfolio"] and unquote(entry["portfolio"]), f"address {number} of {variable}"
        )
        for number, entry in enumerate(entries, 1)
    ]


def _is_web_address(url: str) -> bool:
    try:
        parts = urlsplit(url)
    except ValueError:
        return False
    return parts.scheme in ("http", "https") and bool(parts.hostname)


def _check(address: OutboundAddress) -> None:
    """Raises InputError unless Apprise understands the address.

    Apprise is slow to import, so it is imported only here. Its log is silenced, because it would quote the address.
    """
    from apprise import Apprise

    for name in ("apprise", "urllib3"):
        logging.getLogger(name).setLevel(logging.CRITICAL + 1)
    if len(Apprise(address.url)) != 1:
        raise InputError(f"{address.place} is not an Apprise address, such as mailtos://... or jsons://host/path")
