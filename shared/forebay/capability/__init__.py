"""What each asset can do in any step, as known at any moment. Nothing else answers that."""
