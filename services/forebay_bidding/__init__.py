"""Drafts and submits the FCR and energy bids."""
