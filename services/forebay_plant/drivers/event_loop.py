"""An event loop on a thread of its own, for libraries that are asynchronous."""

import asyncio
from collections.abc import Coroutine
from threading import Lock, Thread
from typing import Any, TypeVar

T = TypeVar("T")

_LOOPS: dict[str, asyncio.AbstractEventLoop] = {}
_STARTING = Lock()


def finish(work: Coroutine[Any, Any, T], role: str) -> T:
    """Run a coroutine and wait for its result. Each role has one event loop for the whole process."""
    return asyncio.run_coroutine_threadsafe(work, _loop(role)).result()


def _loop(role: str) -> asyncio.AbstractEventLoop:
    with _STARTING:
        if role not in _LOOPS:
            _LOOPS[role] = asyncio.new_event_loop()
            Thread(target=_LOOPS[role].run_forever, name=role, daemon=True).start()
        return _LOOPS[role]
