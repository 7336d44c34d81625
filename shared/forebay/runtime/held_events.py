"""The events that a service has accepted and still holds, wherever in its state it keeps them."""

from collections.abc import Iterator, Sequence
from typing import Any

from pydantic import BaseModel

from forebay.events import Event
from forebay.service import Service

_Collection = list[Any] | dict[Any, Any]


def held_events(service: Service[Any]) -> list[Event]:
    values = (value for each in _collections(service) for value in (each.values() if isinstance(each, dict) else each))
    return list({event.id: event for event in values if _is_input(service, event)}.values())


def remove_events(service: Service[Any], events: Sequence[Event]) -> None:
    ids = {event.id for event in events}

    def goes(value: object) -> bool:
        return isinstance(value, Event) and value.id in ids

    for collection in list(_collections(service)) if ids else ():
        if isinstance(collection, list):
            collection[:] = [value for value in collection if not goes(value)]
        else:
            for key in [key for key, value in collection.items() if goes(value)]:
                del collection[key]


def _is_input(service: Service[Any], value: object) -> bool:
    return isinstance(value, Event) and value.topic in service.topics


def _collections(service: Service[Any]) -> Iterator[_Collection]:
    parts: list[object] = [service.saved.early, service.saved.state]
    while parts:
        part = parts.pop()
        if isinstance(part, list | dict):
            yield part
            parts += part.values() if isinstance(part, dict) else part
        elif isinstance(part, BaseModel) and not isinstance(part, Event):
            parts += vars(part).values()
