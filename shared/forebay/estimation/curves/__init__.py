"""Fits the curves of a plant to its history: the tailwater, and the efficiency."""
