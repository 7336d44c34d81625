"""Plays a case's clock and feeds to the other services."""
