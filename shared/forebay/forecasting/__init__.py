"""Forecasts prices, inflows and renewable output from what was known at the time. It does no I/O."""
