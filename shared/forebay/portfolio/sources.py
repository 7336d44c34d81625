"""Where the ingest service gets live data for a portfolio."""

from forebay.portfolio.base import Strict


class Source(Strict):
    series: str
