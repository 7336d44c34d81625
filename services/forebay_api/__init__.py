"""The control room: REST API and console."""

import forebay  # noqa: F401 - it serves the import paths that have moved
