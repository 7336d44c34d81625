"""Any signal over any span, beside its set-point, its limits and what was forecast for it."""
