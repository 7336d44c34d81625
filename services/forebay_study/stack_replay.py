"""A replay through the stack's workers."""

from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager

from forebay.errors import RunError
from forebay.events import Settled
from forebay.history import History
from forebay.run import Run
from forebay.runtime.client import StackClient
from forebay.runtime.replay_driver import drive
from forebay.runtime.settings import StackSettings
from forebay.steps import iso, time_of
from forebay_replay.recording import Recording
from forebay_wiring.stack import open_history


@contextmanager
def on_stack(recording: Recording, progress: Callable[[int, int], None]) -> Iterator[History]:
    """Gives the history that holds all of the run's results."""
    settings, run = StackSettings.load(), Run(recording.started)
    with closing(open_history(settings)) as history:
        history.latest(**run.address, kind=type(run.started))  # a wrong address should not wait for the run's end
        with StackClient(settings) as client:
            drive(client, recording, progress)
        unsettled = set(range(run.first_step, recording.rounds[-1]))
        unsettled.difference_update(settled.step for settled in history.read(**run.address, kind=Settled))
        if unsettled:
            raise RunError(f"the step at {iso(time_of(min(unsettled)))} was not settled; see `forebay status`")
        yield history
