"""What each round of a live run brings, and how far a run has come."""
