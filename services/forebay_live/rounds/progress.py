"""How far a run on the wall clock has come, by its history."""

from datetime import datetime

from forebay.events import Outlook, Tick
from forebay.history import History
from forebay.run import Run


def last_round(history: History, run: Run, now: datetime) -> int | None:
    """A tick from the future hides all the true ones, as history keeps only the newest.

    Ingest's outlook then shows which round the services have reached. It follows no stray tick.
    """
    steps = [tick.step for tick in history.latest(**run.address, kind=Tick) if tick.time <= now]
    steps = steps or [outlook.step for outlook in history.latest(**run.address, kind=Outlook)]
    return max(steps, default=None)
