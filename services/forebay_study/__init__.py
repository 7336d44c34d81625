"""Replays and studies: a case, or variants of it, through the services into result folders."""

import forebay  # noqa: F401 - it serves the import paths that have moved
