"""Estimates the real river from its levels and flows: live for bids and control, and from a history."""
