"""The clock of live operation."""
