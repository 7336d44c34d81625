"""The control service: orders every asset's flow, power and reserves each quarter-hour."""

import forebay  # noqa: F401 - it serves the import paths that have moved
