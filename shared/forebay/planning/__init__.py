"""Optimisation for bidding and control. No I/O."""
