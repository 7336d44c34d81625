"""The work that faces the world: the clock, the sources, the bridge and the notifications of each run."""
