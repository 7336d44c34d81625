"""Market calendar, bid curves and settlement rules."""
