"""Whether the assets could deliver a bid. Nothing here shares an equation with the optimiser."""
