"""Orders the plants' flows each quarter-hour."""
