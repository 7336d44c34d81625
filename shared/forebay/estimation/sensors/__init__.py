"""Finds level, flow and power sensors that cannot be trusted, and stands in for them. `trust` is the way in."""
