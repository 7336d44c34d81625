"""The kinds of asset. Each has its block of the planning model and its safe rule; `kinds.KINDS` lists them."""
