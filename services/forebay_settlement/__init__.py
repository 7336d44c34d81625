"""Clears bids and settles each quarter-hour."""

import forebay  # noqa: F401 - it serves the import paths that have moved
