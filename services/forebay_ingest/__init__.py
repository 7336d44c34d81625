"""Keeps every series with the time it became known, and forecasts from it."""
