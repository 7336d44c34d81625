"""Plays a case's clock and feeds to the other services."""

import forebay  # noqa: F401 - it serves the import paths that have moved
