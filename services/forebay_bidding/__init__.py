"""Drafts and submits the FCR and energy bids."""

import forebay  # noqa: F401 - it serves the import paths that have moved
