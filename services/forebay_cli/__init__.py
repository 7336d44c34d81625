"""The command line: the one place that composes the services."""

import forebay  # noqa: F401 - it serves the import paths that have moved
