"""Serves the old import paths and names in `forebay._moved`. Each is looked up only when a program asks for it."""

import sys
from collections import defaultdict
from collections.abc import Sequence
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from operator import attrgetter
from pkgutil import resolve_name
from types import CodeType, ModuleType

from forebay._moved import ATTRIBUTES, MODULES, NAMES

MOVED = MODULES
_EMPTIED_PACKAGES = ("forebay_cli.live", "forebay_cli.studying", "forebay_plant.modbus")
"""All their modules have moved, so they have no folder."""


def _by_module(table: dict[str, str]) -> dict[str, dict[str, str]]:
    grouped: dict[str, dict[str, str]] = defaultdict(dict)
    for old, new in table.items():
        module, _, name = old.partition(":")
        grouped[module][name] = new
    return dict(grouped)


_NAMES, _ATTRIBUTES = _by_module(NAMES), _by_module(ATTRIBUTES)


def moved(old: str, new: str) -> None:
    """Makes both import paths give the very same module."""
    sys.modules[old] = import_module(new)


class _MovedModule(Loader):
    def exec_module(self, module: ModuleType) -> None:
        if module.__name__ in MODULES:
            moved(module.__name__, MODULES[module.__name__])

    def get_code(self, fullname: str) -> CodeType:
        """Lets `python -m` run a module by its old path."""
        return compile(f"import runpy; runpy.run_module({MODULES[fullname]!r}, run_name='__main__')", fullname, "exec")


class _WithOldNames(SourceFileLoader):
    """Loads a module as usual, and then gives it and its classes the names that they have lost."""

    def exec_module(self, module: ModuleType) -> None:
        super().exec_module(module)
        names = _NAMES.get(module.__name__, {})

        def old_name(name: str) -> object:
            if name not in names:
                raise AttributeError(f"module {module.__name__!r} has no attribute {name!r}")
            return resolve_name(names[name])

        vars(module)["__getattr__"] = old_name
        for old, new in _ATTRIBUTES.get(module.__name__, {}).items():
            kind, _, attribute = old.partition(".")
            setattr(getattr(module, kind), attribute, _old_attribute(new))


def _old_attribute(new: str) -> property:
    return property((lambda instance: resolve_name(new)(instance)) if ":" in new else attrgetter(new))


class _OldNames(MetaPathFinder):
    def find_spec(self, fullname: str, path: Sequence[str] | None, target: object = None) -> ModuleSpec | None:
        if fullname in MODULES or fullname in _EMPTIED_PACKAGES:
            return ModuleSpec(fullname, _MovedModule(), is_package=fullname in _EMPTIED_PACKAGES)
        if fullname not in _NAMES and fullname not in _ATTRIBUTES:
            return None
        spec = PathFinder.find_spec(fullname, path)
        if spec and spec.origin and isinstance(spec.loader, SourceFileLoader):
            spec.loader = _WithOldNames(fullname, spec.origin)
        return spec


def keep_old_names() -> None:
    """Installs the import hook, once. `import forebay` does so, and so does importing any of the services."""
    if not any(isinstance(finder, _OldNames) for finder in sys.meta_path):
        sys.meta_path.insert(0, _OldNames())
