"""Simulates the plants, or bridges to real ones."""

import forebay  # noqa: F401 - it serves the import paths that have moved
