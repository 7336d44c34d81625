"""Finds the services' handlers and opens the stack's adapters, for the layers that compose them."""
