"""Live operation: the clock, the sources and the bridge, put together for one process or for the stack."""
