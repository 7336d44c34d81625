"""Files: case folders, and time series as their publishers and users save them."""
