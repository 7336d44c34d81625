"""How far a run on the wall clock has come, by its history."""

from datetime import datetime

from forebay.events import Outlook, Tick
from forebay.history import History
from forebay.run import Run


def last_round(history: History, run: Run, now: datetime) -> int | None:
    """Returns the step of the run's newest round, or None if it has had none.

    History keeps only the newest tick, so one from the future hides all the true ones. Ingest follows no stray tick, so
    its outlook then shows which round the services have reached.
    """
    steps = [tick.step for tick in history.latest(**run.address, kind=Tick) if tick.time <= now]
    steps = steps or [outlook.step for outlook in history.latest(**run.address, kind=Outlook)]
    return max(steps, default=None)
