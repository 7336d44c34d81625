"""Joins the blocks of assets and markets into the plans of bidding, control and hindsight. It does no I/O."""
