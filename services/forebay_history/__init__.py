"""Stores every event, in SQLite or TimescaleDB."""
