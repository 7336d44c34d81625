"""Stage 4: a case's folder, read with every fault in it, and saved."""
