"""Which runs are in live operation, how each begins, and how it resumes after a restart."""
