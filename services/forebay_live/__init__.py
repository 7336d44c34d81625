"""Live operation: the clock, the sources, the bridge and the gateway, put together for one process or for the stack."""

import forebay  # noqa: F401 - it serves the import paths that have moved
