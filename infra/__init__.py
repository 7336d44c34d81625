"""The stack as local processes, for machines without Docker: `python -m infra.stack up`."""
