"""The handlers that both runtimes run."""

from importlib import import_module
from typing import Any

from forebay.service import Service

HANDLERS = ("ingest", "bidding", "control", "plant", "settlement")


def handler(name: str) -> type[Service[Any]]:
    """Returns a service's handler class. It is imported on demand, so that a worker loads only its own service."""
    found: type[Service[Any]] = getattr(import_module(f"forebay_{name}.service"), name.capitalize())
    return found
