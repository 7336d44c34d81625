"""The simulated Nordic system operator: its bid rules, its auctions and its activations."""
