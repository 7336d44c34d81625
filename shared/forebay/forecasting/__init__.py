"""Forecasts from what was known at the time. No I/O."""
