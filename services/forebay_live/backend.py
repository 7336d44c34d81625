"""Everything behind the control room, embedded or on the stack."""

import sqlite3
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

from forebay.errors import InputError
from forebay.events import RunStarted
from forebay.history import History
from forebay_api.ports import Backend, ServiceState
from forebay_history.sqlite import SqliteHistory
from forebay_live import programme
from forebay_live.bus import Bus
from forebay_live.conductor import Conductor
from forebay_live.embedded_bus import EmbeddedBus
from forebay_wiring.services import HANDLERS

REPLAY_COMMAND = (sys.executable, "-P", "-m", "forebay_live.replay_job")

_Runtime = tuple[History, Callable[[RunStarted], Bus], Callable[[], list[ServiceState]]]


@contextmanager
def open_backend(state: Path, cases: Sequence[Path], options: programme.Options, *, stack: bool) -> Iterator[Backend]:
    """Runs each case, or else the demo, until the block ends."""
    runs: dict[str, Conductor] = {}
    with ExitStack() as exits:
        _lock(state, exits)
        history, open_bus, services = _stack(exits) if stack else _embedded(state, runs, exits)
        programmes = [programme.of_case(case, options, history) for case in cases] or [programme.demo(options, history)]
        for each in programmes:
            if (name := each.started.portfolio) in runs:
                raise InputError(f"two of the cases are both named {name!r}")
            runs[name] = Conductor(each, exits.enter_context(closing(open_bus(each.started))), history)
        for run in runs.values():
            run.start()
            exits.callback(run.stop)
        offered = {name: case.resolve() for name, case in zip(runs, cases, strict=False)}
        yield Backend(history, runs, services, REPLAY_COMMAND, {"synthetic": None, **offered})


def _embedded(state: Path, runs: dict[str, Conductor], exits: ExitStack) -> _Runtime:
    history = exits.enter_context(SqliteHistory(state / "history.sqlite"))

    def services() -> list[ServiceState]:
        failures = [clock.detail for run in runs.values() if (clock := run.clock()).phase == "failed"]
        detail = failures[0] if failures else "in this process"
        return [ServiceState(name=name, ok=not failures, detail=detail) for name in (*HANDLERS, "history")]

    return history, lambda started: EmbeddedBus(started.key, history), services


def _stack(exits: ExitStack) -> _Runtime:
    from forebay.runtime.client import StackClient
    from forebay.runtime.settings import StackSettings
    from forebay_live.stack_bus import StackBus, StackHealth
    from forebay_wiring.stack import open_history

    settings = StackSettings.load()
    client = exits.enter_context(StackClient(settings))
    history = exits.enter_context(closing(open_history(settings)))
    return (
        history,
        lambda started: StackBus(started, client, history),
        exits.enter_context(closing(StackHealth(client))),
    )


def _lock(state: Path, exits: ExitStack) -> None:
    """SQLite's lock works on every system, and ends with its process."""
    state.mkdir(mode=0o700, parents=True, exist_ok=True)
    try:
        exits.enter_context(closing(sqlite3.connect(state / "lock", timeout=0))).execute("BEGIN EXCLUSIVE")
    except sqlite3.OperationalError as error:
        cause = "another server is using it" if error.sqlite_errorname == "SQLITE_BUSY" else error
        raise InputError(f"{state}: {cause}; choose another folder with --state") from None
