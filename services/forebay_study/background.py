"""Work that a replay hands to another core, because it depends on nothing that the replay decides."""

import multiprocessing
import signal
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from multiprocessing.connection import Connection
from typing import TypeVar

from forebay.errors import RunError
from forebay.planning.solver import Solver
from forebay_study.workers import cores

T = TypeVar("T")


def can_fork() -> bool:
    """Whether this process can safely fork, which is only before any thread has begun. A fork needs no new imports."""
    is_alone = threading.active_count() == 1 and not Solver.has_run and not multiprocessing.current_process().daemon
    return sys.platform == "linux" and cores() > 1 and is_alone


@contextmanager
def beside(work: Callable[[], Iterable[T]]) -> Iterator[Iterator[T]]:
    """What `work` yields or raises, from a copy of this process. It runs as far ahead as a pipe holds."""
    forking = multiprocessing.get_context("fork")
    receiver, sender = forking.Pipe()
    process = forking.Process(target=_send, args=(work, sender, receiver), daemon=True)
    process.start()
    sender.close()
    try:
        yield _received(receiver)
    finally:
        process.kill()
        process.join()
        receiver.close()


def _send(work: Callable[[], Iterable[T]], sender: Connection, receiver: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    receiver.close()  # so that sending fails, and ends this process, if the replay is killed
    try:
        for item in work():
            sender.send(("item", item))
        sender.send(("end", None))
    except ConnectionError:
        return
    except Exception as error:  # raised again where the item was expected
        sender.send(("error", error))


def _received(receiver: Connection) -> Iterator[T]:
    while True:
        try:
            kind, content = receiver.recv()
        except (EOFError, ConnectionError):
            raise RunError("a helper process died, perhaps for lack of memory") from None
        if kind == "end":
            return
        if kind == "error":
            raise content
        yield content
