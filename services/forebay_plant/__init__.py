"""Simulates the plants, or bridges to real ones."""
