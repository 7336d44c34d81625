"""The ingest service: keeps every series with the time that it became known, and forecasts from it."""

import forebay  # noqa: F401 - it serves the import paths that have moved
