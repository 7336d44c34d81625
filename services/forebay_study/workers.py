"""Worker processes that stop when their study does."""

import multiprocessing
import os
import signal
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from dataclasses import dataclass
from threading import Thread
from typing import Any

from forebay.errors import RunError

_SPAWN = multiprocessing.get_context("spawn")  # a forked child would inherit the solver's threads in a broken state


@dataclass
class Board:
    """Memory that a study shares with its workers. Each cell has one writer, so none needs a lock."""

    shares_done: Any
    stopping: Any


_board: Board


def report(task: int, done: int, total: int) -> None:
    """From a worker: tell the study how far a task is, and give it up if the study is stopping."""
    if _board.stopping.value:
        raise RunError("the study was stopped")
    _board.shares_done[task] = done / total


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def workers(jobs: int, tasks: int = 0) -> Iterator[tuple[ProcessPoolExecutor, Board]]:
    """Gives a pool of processes. On leaving, waiting tasks are dropped and running ones end at their next `report`."""
    board = Board(_SPAWN.RawArray("d", tasks), _SPAWN.RawValue("b", 0))
    pool = ProcessPoolExecutor(jobs, _SPAWN, _start, (board,))
    try:
        yield pool, board
    except BrokenProcessPool:
        raise RunError("a worker process died, perhaps for lack of memory; try fewer --jobs") from None
    finally:
        board.stopping.value = 1
        pool.shutdown(cancel_futures=True)


def _start(board: Board) -> None:
    global _board
    _board = board
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
