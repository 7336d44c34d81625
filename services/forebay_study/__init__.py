"""Replays and studies: a case, or variants of it, through the services into result folders."""
