"""Live sources: the adapters that bring public services and a watched folder to the ingest handler."""

from forebay_ingest.live.adapters import open_feed
from forebay_ingest.live.feed import Refused, SourceError
from forebay_ingest.live.poller import Poller

__all__ = ["Poller", "Refused", "SourceError", "open_feed"]
