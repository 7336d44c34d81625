"""Settled steps as people read them: totals, tables, and the check of an invoice."""
