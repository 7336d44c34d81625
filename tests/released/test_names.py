"""Programs written against any release still find what they import, and can call it as they did."""

import inspect
import re
from importlib import import_module

import pytest
from fastapi import APIRouter

from tests.released.names import parameters
from tests.released.stored import RELEASES

MODULES = {
    f"{folder.name}-{block.split()[0]}": block.splitlines()
    for folder in RELEASES.values()
    for block in re.split(r"\n(?=\S)", (folder / "names.txt").read_text())
}
_ABSENT = object()


def member(kind, name):
    """A field without a default is only an annotation."""
    found = getattr(kind, name, _ABSENT)
    if found is _ABSENT and any(name in inspect.get_annotations(base) for base in getattr(kind, "__mro__", ())):
        return None
    return found


def broken_calls(old, new):
    """How a call that fitted the old parameters might not fit the new."""

    def name(parameter):
        return parameter.strip(":=")

    now = {name(parameter): parameter for parameter in new}
    before = [name(parameter) for parameter in old]
    by_place = [[name(p) for p in each if p[0] not in ":*"] for each in (old, new)]
    takes_any = any(parameter.startswith("**") for parameter in new)
    faults = [f"{p} is gone" for p in before if p not in now and not takes_any and p[0] != "*"]
    faults += [f"{name(p)} lost its default" for p in old if p.endswith("=") and not now.get(name(p), p).endswith("=")]
    faults += [f"the new {p} has no default" for p in now if p not in before and now[p][-1] != "=" and p[0] != "*"]
    if by_place[1][: len(by_place[0])] != by_place[0] and not any(re.match(r"\*\w", p) for p in new):
        faults.append(f"({', '.join(by_place[0])}) became ({', '.join(by_place[1])})")
    return faults


@pytest.mark.parametrize("lines", MODULES.values(), ids=list(MODULES))
def test_a_released_module_keeps_its_names_and_parameters(lines):
    module, faults, outer = import_module(lines[0]), [], ("", _ABSENT)
    routers = [each for each in vars(module).values() if isinstance(each, APIRouter)]
    endpoints = [route.endpoint for router in routers for route in router.routes if hasattr(route, "endpoint")]
    for line in lines[1:]:
        name, _, listed = line.strip().removesuffix(")").partition("(")
        if not line.startswith("  "):
            outer = name, thing = name, getattr(module, name, _ABSENT)
        elif outer[1] is _ABSENT:
            continue
        else:
            name, thing = f"{outer[0]}.{name}", member(outer[1], name)
        if thing is _ABSENT:
            faults.append(f"{name} is gone")
        elif any(thing is endpoint for endpoint in endpoints):
            continue  # FastAPI supplies its arguments; programs know it by its route
        elif "(" in line and (new := parameters(thing)) is not None:
            faults += [f"{name}: {fault}" for fault in broken_calls(listed.split(",") if listed else [], new)]
        elif "(" in line and not callable(thing):
            faults.append(f"{name} cannot be called")
    assert not faults, "\n".join(faults)


@pytest.mark.parametrize("new", ["a", "b,a=", "a,b", "a,:b=", "a,b=,c", "a,c=,b="])
def test_a_changed_signature_is_noticed(new):
    assert broken_calls(["a", "b="], new.split(","))
    assert not broken_calls(["a", "b="], ["a", "b=", "c=", ":d="])
