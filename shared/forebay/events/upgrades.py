"""What an earlier Forebay stored goes in, and today's form comes out.

A new optional field needs nothing here. Any other change to an event or a state needs an upgrader: a function from the
JSON of one version to that of the next. The first upgrader in a list takes version 1.
"""

from collections.abc import Callable, Sequence
from typing import Any

Stored = dict[str, Any]
Upgrader = Callable[[Stored], Stored]

EVENT_UPGRADERS: dict[str, tuple[Upgrader, ...]] = {}
"""The upgraders of each kind of event. Every kind is still at version 1. A service's state has `Service.upgraders`."""


class UnknownVersion(ValueError):
    """Something stored has a version that this Forebay cannot read. Usually a newer Forebay wrote it."""


def upgraded(what: str, stored: Stored, version: object, upgraders: Sequence[Upgrader]) -> Stored:
    newest = len(upgraders) + 1
    if type(version) is not int or not 1 <= version <= newest:
        raise UnknownVersion(f"{what} has the unknown version {version!r:.20}; this Forebay reads up to {newest}")
    for upgrader in upgraders[version - 1 :]:
        stored = upgrader(stored)
    return stored


def upgraded_event(stored: Stored) -> Stored:
    kind = str(stored.get("kind"))
    upgraders = EVENT_UPGRADERS.get(kind, ())
    return upgraded(f"this {kind:.40}", stored, stored.get("version", 1), upgraders) | {"version": len(upgraders) + 1}
