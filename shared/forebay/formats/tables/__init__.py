"""Stage 2: the table among the rows, made ordinary whatever its shape, and the series in its columns."""
