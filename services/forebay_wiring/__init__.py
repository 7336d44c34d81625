"""Finds the services' handlers and opens the stack's adapters, for the layers that compose them."""

import forebay  # noqa: F401 - it serves the import paths that have moved
