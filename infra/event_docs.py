"""`python -m infra.event_docs > docs/reference/events.md`: the topics and the event schemas, from the models."""

import json
from collections.abc import Iterator
from typing import Any

from pydantic import BaseModel
from pydantic.json_schema import models_json_schema

from forebay.events import EVENT_TYPES, TOPICS, Event
from forebay.runtime.topics import DEAD_LETTERS, MAX_EVENT_BYTES, PREFIX, DeadLetter
from forebay_wiring.services import HANDLERS, handler

Schema = dict[str, Any]

_INTRODUCTION = f"""\
# Topics and events

Generated from the models by `python -m infra.event_docs > docs/reference/events.md`.

A message's value is one event as JSON, of at most {MAX_EVENT_BYTES // 10**6} MB. Its key is `run/portfolio`, and its
partition is the one that Kafka's Java client picks for that key (murmur2). Times are ISO 8601 in UTC, and a step is a
quarter-hour.

An event's id is `kind|time|subject|revision`, where the subject tells events of one kind and time apart: a market, say,
or an alarm's code. Of two events with one id, the first counts. A higher revision supersedes a lower one.
Readers ignore unknown fields. A message of an unknown kind or version, against its schema, or on the wrong topic or
partition becomes a [dead letter](#deadletter).
"""
_UNLISTED = ("", "Portfolio", "JsonValue")
_COMMON = {
    "kind": "Names the schema",
    "version": "Of the schema",
    "run": "A replay, or live operation",
    "portfolio": "Its name",
    "time": "The moment that it concerns; for an interval, its start",
    "known_at": "Nothing may use the event before this moment",
    "revision": "",
}


def page() -> str:
    models: list[type[BaseModel]] = [*EVENT_TYPES.values(), DeadLetter, Event]
    schemas: dict[str, Schema] = models_json_schema([(model, "validation") for model in models])[1]["$defs"]
    common = schemas["Event"]
    for name, meaning in _COMMON.items():
        common["properties"][name]["description"] = meaning
    lines = [_INTRODUCTION, "## Topics", "", *_topics(), "", "## Fields of every event", "", *_fields(common)]
    lines += ["", "## Events"]
    for kind, model in EVENT_TYPES.items():
        kept = " History keeps only the newest for each subject." if model.transient else ""
        lines += _section(schemas[model.__name__], f"`{kind}` on `{PREFIX}{model.topic}`.{kept}", set(_COMMON))
    lines += _section(schemas["DeadLetter"], f"On `{PREFIX}{DEAD_LETTERS}`.")
    lines += ["", "## Parts of events"]
    for name in sorted({part for model in models for part in _parts(schemas[model.__name__], schemas)}):
        lines += _section(schemas[name])
    return "\n".join(lines) + "\n"


def _topics() -> Iterator[str]:
    yield from ("| Topic | Events | Read by history, and by |", "|---|---|---|")
    for topic in TOPICS:
        events = ", ".join(_link(model.__name__) for model in EVENT_TYPES.values() if model.topic == topic)
        yield f"| `{PREFIX}{topic}` | {events} | {', '.join(n for n in HANDLERS if topic in handler(n).topics)} |"


def _section(schema: Schema, note: str = "", skip: set[str] | None = None) -> list[str]:
    text = " ".join(f"{note} {schema.get('description', '')}".split())
    fields = _fields(schema, skip or set())
    return ["", f"### {schema['title']}", *(["", text] if text else []), *(["", *fields] if fields[2:] else [])]


def _fields(schema: Schema, skip: set[str] | None = None) -> list[str]:
    lines = ["| Field | Type | Default | Meaning |", "|---|---|---|---|"]
    for name, field in schema["properties"].items():
        if name not in (skip or ()):
            default = f"`{json.dumps(field['default'])}`" if "default" in field else "empty"
            default = "required" if name in schema.get("required", ()) else default
            lines.append(f"| `{name}` | {_type(field)} | {default} | {field.get('description', '')} |")
    return lines


def _type(field: Schema) -> str:
    if field.get("$ref", "").endswith("/JsonValue"):
        return "any"
    if "$ref" in field:
        return _link(field["$ref"].rpartition("/")[2])
    if "anyOf" in field:
        return " or ".join(map(_type, field["anyOf"]))
    if "enum" in field or "const" in field:
        return " or ".join(f"`{value}`" for value in field.get("enum", [field.get("const")]))
    if "prefixItems" in field:
        return f"[{', '.join(map(_type, field['prefixItems']))}]"
    for key, container in (("items", "list"), ("additionalProperties", "map")):
        if isinstance(field.get(key), dict):
            inner = _type(field[key])
            return f"{container} of ({inner})" if "anyOf" in field[key] else f"{container} of {inner}"
    return str(field.get("format", field["type"]))


def _link(name: str) -> str:
    return f"[{name}]({'case-format.md' if name == 'Portfolio' else '#' + name.lower()})"


def _parts(node: Any, schemas: dict[str, Schema]) -> Iterator[str]:
    """Yields the models that a schema refers to. The portfolio is left out, as it has a page of its own."""
    if isinstance(node, dict) and (name := node.get("$ref", "").rpartition("/")[2]) not in _UNLISTED:
        yield name
        yield from _parts(schemas[name], schemas)
    elif isinstance(node, dict | list):
        for child in node.values() if isinstance(node, dict) else node:
            yield from _parts(child, schemas)


if __name__ == "__main__":
    print(page(), end="")
