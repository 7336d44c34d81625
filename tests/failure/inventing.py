"""Events of any kind, made up from their schemas; and damaged copies of real ones. Both are valid, and nonsense."""

import json
from contextlib import suppress
from datetime import timedelta
from functools import cache

from pydantic import ValidationError

from forebay.events import UnreadableEvent, decode, encode


@cache
def _schema(kind):
    return kind.model_json_schema()


def invented(kind, run, now, random):
    """None if no attempt was valid."""
    schema, spec = _schema(kind), run.portfolio
    today = run.calendar.day_of(int(now.timestamp() // 900))
    words = {"plant": [p.name for p in spec.plants], "series": run.started.series, "market": run.markets}

    def value(node, name):
        if "$ref" in node:
            target = node["$ref"].rpartition("/")[2]
            return spec.model_dump(mode="json") if target == "Portfolio" else value(schema["$defs"][target], name)
        if name in words and random.random() < 0.8 and node.get("type") == "string":
            return random.choice(words[name])
        if name == "series" and node.get("type") == "array":
            return run.started.series
        if choices := node.get("anyOf") or node.get("oneOf"):
            return value(random.choice(choices), name)
        match node.get("enum") or node.get("format") or node.get("type"):
            case list(choices):
                return random.choice(choices)
            case "date-time":
                return (now + timedelta(minutes=random.choice([0, 0, 7, 15, 90]))).isoformat()
            case "date":
                return (today + timedelta(days=random.choice([0, 1]))).isoformat()
            case "object" if "properties" in node:
                return {key: value(node["properties"][key], key) for key in node.get("required", ())}
            case "object":
                inner, keys = node.get("additionalProperties"), node.get("propertyNames", {}).get("enum")
                return (
                    {random.choice(keys or [*words["plant"], *words["market"], "nobody"]): value(inner, name)}
                    if isinstance(inner, dict)
                    else {}
                )
            case "array":
                count = max(random.choice([0, 1, 3]), node.get("minItems", 0))
                return [value(item, name) for item in node.get("prefixItems") or [node.get("items", {})] * count]
            case "number" | "integer":
                return max(node.get("minimum", 0), min(node.get("maximum", 50), random.choice([0, 1, 50])))
            case "boolean":
                return random.random() < 0.5
            case "string":
                return f"x{random.randrange(10**6)}"
        return None

    for _ in range(20):
        with suppress(ValidationError):
            return kind.model_validate(value(schema, "") | run.address | {"known_at": now})
    return None


def garbled(event, random):
    """With one list cut short, or one name changed. The event itself if nothing of the sort leaves it readable."""
    for _ in range(10):
        body = json.loads(encode(event))
        parts, places = [body], []
        while parts:
            part = parts.pop()
            inner = [
                each for each in (part.values() if isinstance(part, dict) else part) if isinstance(each, dict | list)
            ]
            places += [each for each in inner if each]
            parts += inner[:3]
        if not places:
            break
        if isinstance(place := random.choice(places), list):
            del place[random.choice([0, len(place) // 2]) :]
        else:
            place["nobody"] = place.pop(random.choice(sorted(place)))
        with suppress(UnreadableEvent):
            return decode(json.dumps(body))
    return event
