"""Stage 1: bytes to text, text to rows of cells, and what one cell says: a number, a time, a zone or a unit."""
