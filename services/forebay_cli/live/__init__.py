"""Live operation, put together for `forebay serve`."""
