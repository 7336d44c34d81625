"""Words a schema's objections to a YAML document for a user, each with its line."""

import re
from collections.abc import Iterable, Iterator
from difflib import get_close_matches
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from forebay.formats.errors import quoted
from forebay.formats.yaml_lines import Document, Keys

M = TypeVar("M", bound=BaseModel)


def suggestion(word: str, known: Iterable[str]) -> str:
    close = _closest(word, known)
    return f"; did you mean {close!r}?" if close else ""


def _closest(word: str, known: Iterable[str]) -> str | None:
    by_lower = {name.lower(): name for name in known}
    return next((by_lower[name] for name in get_close_matches(word.lower(), by_lower, 1, 0.65)), None)


def validated(model: type[M], data: Any, document: Document, at: Keys = ()) -> M | None:
    """Returns `data` as the model, or adds its faults to the document and returns None. `at` is where it stands."""
    try:
        return model.model_validate(data)
    except ValidationError as error:
        errors = error.errors()
    if [error for error in errors if _retype(data, error)]:
        return validated(model, data, document, at)
    unknown = [error["loc"] for error in errors if error["type"] == "extra_forbidden"]
    meant = {(*loc[:-1], _closest(str(loc[-1]), _keys(model, loc[:-1]))) for loc in unknown}
    said = set()
    for details in errors:
        keys, missing = document.locate((*at, *details["loc"])), details["type"] == "missing"
        if (details["loc"] not in meant and missing) or (keys not in said and not missing):
            said.add(keys)
            add_fault(document, keys, _reason(model, details))
    return None


def add_fault(document: Document, keys: Keys, reason: str) -> None:
    """Adds a fault at these keys. An entry of a list goes by its name, as in `plants[baix].flow_max_m3s`."""
    path, data = "", document.data
    for key in keys:
        data = data.get(key) if isinstance(data, dict) else data[int(key)] if isinstance(data, list) else None
        name = data.get("name") if isinstance(data, dict) else None
        path += f".{key}" if isinstance(key, str) else f"[{name if isinstance(name, str) else key + 1}]"
    document.faults.append((document.line(keys), " ".join(f"{path[1:]}: {reason}".removeprefix(": ").split())))


def _retype(data: Any, error: ErrorDetails) -> bool:
    """Turns a scalar's text into a number where a choice such as 15, 30 or 60 wants one, and tells whether it did."""
    if error["type"] != "literal_error" or not re.fullmatch(r"\d{1,9}(?:\.0*)?", text := str(error["input"])):
        return False
    for key in error["loc"]:
        if isinstance(data, list) == isinstance(key, int) and (isinstance(key, int) or key in data):
            if isinstance(data[key], str):
                data[key] = int(float(text))
                return True
            if isinstance(data[key], list | dict):
                data = data[key]
    return False


def _reason(model: type[BaseModel], error: ErrorDetails) -> str:
    key, given = str(error["loc"][-1]) if error["loc"] else "", error["input"]
    if error["type"] == "extra_forbidden":
        known = _keys(model, error["loc"][:-1])
        return "unknown key" + (suggestion(key, known) or f"; the keys here are {', '.join(known)}")
    if error["type"] == "missing":
        return f"the key {key} is missing" if not key.isdigit() else "a value is missing"
    if error["type"] == "value_error":
        return error["msg"].removeprefix("Value error, ")
    if given is None:
        return "the value is empty"
    if key == "format_version":
        return f"version {given} is unknown to this release of Forebay, which reads version 1"
    if error["type"] in ("model_type", "dict_type"):
        return "expected keys with values"
    if error["type"] == "float_parsing" and re.fullmatch(r"[-\d ,.']+", str(given)):
        return f"{quoted(str(given))} is not a number; use a decimal point and no thousands mark"
    wanted = re.sub(r"^(?:Input|String|List|Tuple) ", "", error["msg"])
    return f"{wanted}, not {quoted(str(given))}" if isinstance(given, str | int) else wanted


def _keys(model: type[BaseModel], loc: Keys) -> list[str]:
    """Returns the keys that the schema allows at this place."""
    models = [model]
    for key in loc:
        fields = [f for m in models for name, f in m.model_fields.items() if key == (f.alias or name)]
        models = [inner for f in fields for inner in _models_in(f.annotation)] or models
    return list(dict.fromkeys(f.alias or name for m in models for name, f in m.model_fields.items()))


def _models_in(annotation: Any) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for inner in get_args(annotation):
        yield from _models_in(inner)
