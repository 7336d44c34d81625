"""The control room: REST API and console."""
