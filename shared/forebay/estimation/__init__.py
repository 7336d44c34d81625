"""What the river really is, from its levels and flows: online for bids and control, and from history."""
