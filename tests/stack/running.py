"""A stack of real servers and workers, for any test that needs one."""

import time
from contextlib import contextmanager

from infra.processes import StackError
from infra.stack import LocalStack
from tests.support import unavailable


@contextmanager
def running_stack(folder):
    """Skips the test where a server cannot be had; a worker that does not start is a failure."""
    stack = LocalStack(folder)
    try:
        start_servers(stack)
        stack.start_workers()
        yield stack
    finally:
        stack.stop()


def start_servers(stack, *servers):
    try:
        stack.start_servers(*servers)
    except StackError as error:
        unavailable(f"the stack's servers cannot be had: {error}")


def eventually(probe, timeout_s=90):
    """The first true value that the probe gives."""
    deadline = time.monotonic() + timeout_s
    while not (value := probe()):
        assert time.monotonic() < deadline, f"still false after {timeout_s} s"
        time.sleep(0.1)
    return value
