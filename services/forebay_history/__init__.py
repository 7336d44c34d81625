"""Stores every event, in SQLite or TimescaleDB."""

import forebay  # noqa: F401 - it serves the import paths that have moved
