"""Everything behind the control room, embedded or on the stack."""

import socket
import sqlite3
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from functools import partial
from pathlib import Path

from forebay.errors import InputError
from forebay.history import History
from forebay.runtime.roster import LIVE_SERVICES
from forebay.runtime.watchdog import Watchdog
from forebay_api.ports import Backend, ServiceState
from forebay_history.folder_roster import FolderRoster
from forebay_history.sqlite import SqliteHistory
from forebay_live.bus.embedded import EmbeddedBus
from forebay_live.duties.duty import SoleHolder
from forebay_live.operation import LiveOperation, ProgrammeFactory, Runtime
from forebay_live.runs import programme
from forebay_wiring.services import HANDLERS

REPLAY_COMMAND = (sys.executable, "-P", "-m", "forebay_live.replay_job")

_Opened = tuple[LiveOperation, Callable[[], list[ServiceState]]]


@contextmanager
def open_backend(
    state: Path, cases: Sequence[Path], options: programme.Options, *, stack: bool, console_only: bool = False
) -> Iterator[Backend]:
    """Operates each case, or else the demo, until the block ends.

    With `console_only`, this process operates nothing, and shows the runs of the stack's services.
    """
    if console_only and not stack:
        raise InputError("--console-only needs --stack, where the clock, the sources and the bridge run by themselves")
    with ExitStack() as exits:
        _lock(state, exits)
        hosted = () if console_only else LIVE_SERVICES
        operation, services = _stack(hosted, options, exits) if stack else _embedded(state, options, exits)
        if console_only:
            operation.start()
            names = [programme.name_of(case) for case in cases]
        else:
            names = operation.start(programmes(cases, options, operation.history))
        offered = {"synthetic": None, **{name: case.resolve() for name, case in zip(names, cases, strict=False)}}
        yield Backend(operation.history, operation, services, REPLAY_COMMAND, offered, operation)


def programmes(cases: Sequence[Path], options: programme.Options, history: History) -> list[ProgrammeFactory]:
    """Returns a function for each case that makes its programme. With no case, it returns one for the demo."""
    of_cases: list[ProgrammeFactory] = [partial(programme.of_case, case, options, history) for case in cases]
    return of_cases or [partial(programme.demo, options, history)]


def _embedded(state: Path, options: programme.Options, exits: ExitStack) -> _Opened:
    history = exits.enter_context(SqliteHistory(state / "history.sqlite"))
    holders, watchdog = dict.fromkeys(LIVE_SERVICES, SoleHolder()), Watchdog()
    runtime = Runtime(
        history,
        FolderRoster(state / "roster"),
        lambda started: EmbeddedBus(started.key, history, watchdog),
        holders,
        watchdog,
    )
    operation = exits.enter_context(closing(LiveOperation(runtime, options)))

    def services() -> list[ServiceState]:
        failures = [clock.detail for run in operation.values() if (clock := run.clock()).phase == "failed"]
        detail = failures[0] if failures else "in this process"
        return [ServiceState(name=name, ok=not failures, detail=detail) for name in (*HANDLERS, "history")]

    return operation, services


def _stack(hosted: Sequence[str], options: programme.Options, exits: ExitStack) -> _Opened:
    from forebay.runtime.client import StackClient
    from forebay.runtime.settings import StackSettings
    from forebay_live.bus.stack import StackHealth
    from forebay_live.stack_runtime import on_stack

    client = exits.enter_context(StackClient(StackSettings.load()))
    operation = exits.enter_context(on_stack(client, hosted, options, f"serve@{socket.gethostname()}"))
    return operation, exits.enter_context(closing(StackHealth(client)))


def _lock(state: Path, exits: ExitStack) -> None:
    """Keeps other servers out of the state folder. SQLite's lock works on every system, and ends with its process."""
    state.mkdir(mode=0o700, parents=True, exist_ok=True)
    try:
        exits.enter_context(closing(sqlite3.connect(state / "lock", timeout=0))).execute("BEGIN EXCLUSIVE")
    except sqlite3.OperationalError as error:
        cause = "another server is using it" if error.sqlite_errorname == "SQLITE_BUSY" else error
        raise InputError(f"{state}: {cause}; choose another folder with --state") from None
