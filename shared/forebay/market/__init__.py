"""The markets' rules: their products, calendar, bid curves and revenue."""
