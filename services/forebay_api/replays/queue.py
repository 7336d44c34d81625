"""Runs replays one at a time, each in its own process, so that live operation keeps its processor."""

import logging
import os
import re
import secrets
import shutil
import subprocess
import threading
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime
from pathlib import Path
from typing import Literal

from fastapi import HTTPException
from pydantic import BaseModel, Field

from forebay_api.replays.job import Failure, Order, Outcome, Progress, ReplayJob

logger = logging.getLogger(__name__)

MOST_UNFINISHED = 5
MOST_KEPT = 100
_TIME_LIMIT_S = 2 * 3600
_REFUSED = (1, 2)
_SOURCE_LINE = re.compile(r"^.*\.py:\d+: \w*Warning: .*\n(?:  .*\n)?", re.MULTILINE)
"""This matches a library's warning, which gives away the path and line of its source."""


class Replay(BaseModel):
    id: str
    order: Order
    by: str
    portfolio: str | None = Field(None, description="The portfolio in operation whose case it is")
    ordered_at: datetime
    status: Literal["queued", "running", "done", "failed"]
    progress: float
    failure: str | None
    outcome: Outcome | None


class ReplayQueue:
    def __init__(self, folder: Path, command: Sequence[str]) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        self._folder, self._command, self._lock = folder, command, threading.RLock()
        self._jobs = {path.name: job for path in folder.iterdir() if path.is_dir() and (job := ReplayJob.load(path))}
        self._unfinished: dict[str, subprocess.Popen[str] | None] = {}
        self._pool = ThreadPoolExecutor(1, "replay")

    def all(self) -> list[Replay]:
        """Return every replay, newest first."""
        with self._lock:
            return sorted(map(self.get, self._jobs), key=lambda replay: replay.ordered_at, reverse=True)

    def get(self, name: str) -> Replay:
        with self._lock:
            if (job := self._jobs.get(name)) is None:
                raise HTTPException(404, "There is no such replay")
            folder, outcome, failure = self._folder / name, None, None
            status: Literal["queued", "running", "done", "failed"]
            if name in self._unfinished:
                status = "running" if self._unfinished[name] else "queued"
            elif outcome := Outcome.load(folder):
                status = "done"
            else:
                status, failure = "failed", Failure.load(folder) or Failure(reason="The server stopped during it")
            progress = Progress(share=1) if outcome else Progress.load(folder)
        return Replay(
            **job.model_dump(include={"order", "by", "portfolio", "ordered_at"}),
            id=name,
            status=status,
            progress=progress.share if progress else 0,
            failure=failure.reason if failure else None,
            outcome=outcome,
        )

    def result(self, name: str) -> Path:
        if self.get(name).status != "done":
            raise HTTPException(409, "This replay has no result")
        return self._folder / name / "result"

    def add(self, order: Order, case_folder: Path | None, by: str, portfolio: str | None = None) -> Replay:
        with self._lock:
            if len(self._unfinished) >= MOST_UNFINISHED:
                raise HTTPException(429, f"{MOST_UNFINISHED} replays are already waiting or running")
            if len(self._jobs) >= MOST_KEPT:
                raise HTTPException(409, f"At most {MOST_KEPT} replays are kept: delete one first")
            name = secrets.token_hex(4)
            job = ReplayJob(order=order, case_folder=case_folder, by=by, portfolio=portfolio, ordered_at=_now())
            (self._folder / name).mkdir()
            job.save(self._folder / name)
            self._jobs[name], self._unfinished[name] = job, None
            self._pool.submit(self._run, name)
            return self.get(name)

    def needs(self, case: str) -> bool:
        with self._lock:
            return any(self._jobs[name].order.case == case for name in self._unfinished)

    def remove(self, name: str) -> None:
        """Delete a replay, stopping it first if it is running."""
        with self._lock:
            self.get(name)
            self._stop(name)
            del self._jobs[name]
            shutil.rmtree(self._folder / name)

    def close(self) -> None:
        with self._lock:
            for name in list(self._unfinished):
                self._stop(name)
        self._pool.shutdown()

    def _stop(self, name: str) -> None:
        if process := self._unfinished.pop(name, None):
            process.kill()
            process.wait()

    def _run(self, name: str) -> None:
        try:
            reason = self._replay(name)
        except OSError as error:
            reason = f"The replay could not be started: {error.strerror}"
        with self._lock:
            if name in self._unfinished:
                del self._unfinished[name]
                if reason:
                    Failure(reason=reason).save(self._folder / name)

    def _replay(self, name: str) -> str | None:
        with self._lock:
            if name not in self._unfinished:
                return None
            process = self._unfinished[name] = start([*self._command, "replay", str(self._folder / name)])
            case_folder = self._jobs[name].case_folder
        return refusal_of(process, _TIME_LIMIT_S, case_folder)


def start(command: list[str]) -> "subprocess.Popen[str]":
    """Start a process that is given none of Forebay's settings, so that it holds no credential."""
    environment = {key: value for key, value in os.environ.items() if not key.startswith("FOREBAY_")}
    return subprocess.Popen(
        command,
        env=environment | {"PYTHONUTF8": "1", "OMP_NUM_THREADS": "1"},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        encoding="utf-8",
        errors="replace",
    )


def refusal_of(process: "subprocess.Popen[str]", limit_s: float, case_folder: Path | None) -> str | None:
    """Wait for the process. If it fails, return the reason, with the server's paths taken out."""
    try:
        _, errors = process.communicate(timeout=limit_s)
    except subprocess.TimeoutExpired:
        process.kill()
        process.communicate()
        return f"It took longer than the limit of {limit_s / 60:g} minutes"
    if process.returncode == 0:
        return None
    if process.returncode not in _REFUSED or "Traceback" in errors:
        logger.warning("%s ended with status %d: %s", process.args, process.returncode, errors[-4000:])
        return "It stopped unexpectedly; the server's log has the details"
    if case_folder:
        errors = errors.replace(f"{case_folder}{os.sep}", "").replace(str(case_folder), "the case")
    return _SOURCE_LINE.sub("", errors).strip()[-2000:]


def _now() -> datetime:
    return datetime.now(UTC)
