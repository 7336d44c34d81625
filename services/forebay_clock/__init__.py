"""The clock of live operation."""

import forebay  # noqa: F401 - it serves the import paths that have moved
