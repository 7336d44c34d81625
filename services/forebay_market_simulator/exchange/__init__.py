"""The simulated Nord Pool: its auctions, and the API that serves them."""
