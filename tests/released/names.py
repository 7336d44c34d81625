"""Describes what a program can call. Run on a release, it prints that release's list for `version-N/names.txt`."""

import ast
import inspect
import pkgutil
from importlib import import_module

SERVICES = ("api", "bidding", "cli", "clock", "control", "history", "ingest", "live", "plant", "replay", "settlement")
PACKAGES = ("forebay", *(f"forebay_{name}" for name in (*SERVICES, "study", "wiring")))


def parameters(thing):
    """Like a signature, with `=` after each parameter that has a default. None for what is not a function or class."""
    if not (inspect.isroutine(thing) or inspect.isclass(thing) or hasattr(thing, "__wrapped__")):
        return None
    try:
        found = inspect.signature(thing).parameters.values()
    except (TypeError, ValueError):
        return None
    marks = {"VAR_POSITIONAL": "*", "VAR_KEYWORD": "**", "KEYWORD_ONLY": ":"}
    return [marks.get(p.kind.name, "") + p.name + "=" * (p.default is not p.empty) for p in found]


def members(kind):
    """Those of its own, fields included."""
    names = [*vars(kind), *inspect.get_annotations(kind)]
    return sorted({name for name in names if not name.startswith(("_", "model_"))})


def _defined(module):
    names = list(getattr(module, "__all__", ()))
    for node in ast.parse(inspect.getsource(module) if inspect.getsourcefile(module) else "").body:
        if isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef | ast.ClassDef):
            names.append(node.name)
        elif isinstance(node, ast.Assign | ast.AnnAssign):
            targets = node.targets if isinstance(node, ast.Assign) else [node.target]
            names += [part.id for target in targets for part in ast.walk(target) if isinstance(part, ast.Name)]
    return sorted({name for name in names if not name.startswith("_") and name != "logger"})


def _line(path, thing):
    found = parameters(thing)
    return path if found is None else f"{path}({','.join(found)})"


def main():
    for package in map(import_module, PACKAGES):
        below = [found.name for found in pkgutil.walk_packages(package.__path__, f"{package.__name__}.")]
        for name in [package.__name__, *(name for name in below if not name.endswith("__main__"))]:
            print(name)
            for attribute in _defined(module := import_module(name)):
                print(_line(f" {attribute}", thing := getattr(module, attribute)))
                if inspect.isclass(thing) and thing.__module__ == name:
                    for member in members(thing):
                        print(_line(f"  {member}", getattr(thing, member, None)))


if __name__ == "__main__":
    main()
