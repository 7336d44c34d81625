"""Clears bids and settles each quarter-hour."""
