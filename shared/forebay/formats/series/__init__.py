"""Stage 3: the series that a file offers, the choice of one, and its values in order and in our units."""
