"""Keeps a module importable from its earlier place."""

import sys
from importlib import import_module


def moved(old: str, new: str) -> None:
    """Call it from the module at the old place. Both names then give the very same module."""
    sys.modules[old] = import_module(new)
