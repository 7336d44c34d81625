"""Background processes that outlive the command that started them."""

import fcntl
import os
import signal
import subprocess
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

_GRACE_S = 30


class StackError(RuntimeError):
    """A server cannot be had, or does not start."""


class Process:
    """A background process, known by its pid file.

    The process holds a lock on that file while it lives, so a stale file never names a stranger's process.
    """

    def __init__(self, folder: Path, name: str) -> None:
        self.name = name
        self.log = folder / "logs" / f"{name}.log"
        self._pid_file = folder / "pids" / name

    @property
    def running(self) -> bool:
        try:
            with self._pid_file.open() as file:
                fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except FileNotFoundError:
            return False
        except BlockingIOError:
            return True
        return False

    def start(self, command: Sequence[str | Path], environment: Mapping[str, str] | None = None, **how: Any) -> None:
        if self.running:
            return
        for path in (self.log, self._pid_file):
            path.parent.mkdir(exist_ok=True)
        with self._pid_file.open("w") as pid_file, self.log.open("a") as log:
            fcntl.flock(pid_file, fcntl.LOCK_EX)
            child = subprocess.Popen(
                command,
                env={**os.environ, **(environment or {})},
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                start_new_session=True,
                pass_fds=[pid_file.fileno()],
                **how,
            )
            pid_file.write(str(child.pid))

    def signal(self, number: int) -> None:
        if self.running:
            with suppress(ProcessLookupError):
                os.killpg(int(self._pid_file.read_text()), number)

    def wait_stopped(self) -> None:
        """Waits for a process that was told to stop, and kills it if it takes too long."""
        if not _wait(lambda: not self.running, _GRACE_S):
            self.signal(signal.SIGKILL)
            _wait(lambda: not self.running, _GRACE_S)

    def wait_ready(self, ready: Callable[[], bool], timeout_s: float = 180) -> None:
        if not _wait(lambda: not self.running or ready(), timeout_s) or not self.running:
            tail = "\n".join(self.log.read_text(errors="replace").splitlines()[-10:])
            raise StackError(f"{self.name} did not start; {self.log} ends with:\n{tail}")


def run(command: Sequence[str | Path], **how: Any) -> None:
    """Runs a command to its end. Its output is shown only if it fails, in a StackError."""
    done = subprocess.run(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, check=False, **how)
    if done.returncode:
        raise StackError(f"{Path(command[0]).name} failed:\n" + "\n".join(done.stdout.splitlines()[-10:]))


def _wait(condition: Callable[[], bool], timeout_s: float) -> bool:
    deadline = time.monotonic() + timeout_s
    while not condition():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.2)
    return True
