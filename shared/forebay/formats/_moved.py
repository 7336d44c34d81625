"""Modules that release 0.1 had directly in this package stay importable under their old names."""

import sys
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

_STAGES = {
    "cells": ["content", "grids", "numbers", "stamps", "units", "zones"],
    "tables": ["columns", "intervals", "layout", "publishers", "timing"],
    "documents": ["entsoe"],
    "series": ["assembly", "files", "reading", "tracks"],
    "cases": ["folder", "portfolio", "saving", "side_tables", "validation"],
}
_RENAMED = {"_json": "documents.replies", "_yaml": "cases.yaml_lines"}
_PLACES = {f"_{name}": f"{stage}.{name}" for stage, names in _STAGES.items() for name in names} | _RENAMED
MOVED = {f"{__package__}.{old}": f"{__package__}.{new}" for old, new in _PLACES.items()}


class _OldNames(MetaPathFinder, Loader):
    """Imports on demand, because the case loader imports the portfolio, which imports this package."""

    def find_spec(self, fullname: str, path: object, target: object = None) -> ModuleSpec | None:
        return ModuleSpec(fullname, self) if fullname in MOVED else None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(MOVED[module.__name__])


def keep_old_names() -> None:
    sys.meta_path.append(_OldNames())
