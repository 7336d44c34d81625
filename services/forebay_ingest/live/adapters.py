"""Picks the adapter for each source in a portfolio. A new web service is listed here."""

import os
from collections.abc import Mapping
from functools import cache
from typing import Any

from forebay.portfolio import Portfolio
from forebay.portfolio.sources import FolderSource, Source
from forebay_ingest.live.energy_charts import EnergyCharts
from forebay_ingest.live.entsoe import Entsoe
from forebay_ingest.live.feed import Feed
from forebay_ingest.live.folder import FolderFeed
from forebay_ingest.live.hubeau import Hubeau
from forebay_ingest.live.nve import Nve
from forebay_ingest.live.open_meteo import OpenMeteo
from forebay_ingest.live.remote import RemoteFeed
from forebay_ingest.live.usgs import Usgs
from forebay_ingest.live.web import Web

_REMOTE: dict[str, type[RemoteFeed[Any]]] = {
    "entsoe": Entsoe,
    "energy-charts": EnergyCharts,
    "hubeau": Hubeau,
    "nve": Nve,
    "usgs": Usgs,
    "open-meteo": OpenMeteo,
}
_shared_web = cache(Web)


def open_feed(
    source: Source, portfolio: Portfolio, environ: Mapping[str, str] = os.environ, web: Web | None = None
) -> Feed[Any]:
    """Returns a source's adapter without asking it anything yet. Raises InputError if a setting is missing.

    By default all feeds of a process share their rate limits.
    """
    if isinstance(source, FolderSource):
        return FolderFeed(source, portfolio, environ)
    return _REMOTE[source.service](source, portfolio, environ, web or _shared_web())
