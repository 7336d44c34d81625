"""Live operation's connections to the stack: the same few, however many runs there are."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager

from forebay.events import Action, Alarm, Bid, Reading, Setpoint, Tick
from forebay.runtime.client import StackClient
from forebay_history.postgres_roster import PostgresRoster
from forebay_live.bus.stack import StackBus
from forebay_live.bus.tap import Tap
from forebay_live.operation import LiveOperation, Runtime
from forebay_live.runs.programme import Options
from forebay_wiring.stack import open_database, open_history, open_leases

_TOPICS = {
    "clock": (Setpoint.topic, Bid.topic, Reading.topic, Alarm.topic),
    "sources": (Alarm.topic,),
    "bridge": (Setpoint.topic,),
    "gateway": (Setpoint.topic, Bid.topic, Action.topic),
}


@contextmanager
def on_stack(client: StackClient, services: Sequence[str], options: Options, address: str) -> Iterator[LiveOperation]:
    """Yields an operation on the stack, not yet started. `services` names the live services that it hosts."""
    settings = client.settings
    with ExitStack() as exits:
        history = exits.enter_context(closing(open_history(settings)))
        roster = PostgresRoster(exits.enter_context(closing(open_database(settings))))
        tap = exits.enter_context(closing(Tap(client, {Tick.topic, *(t for name in services for t in _TOPICS[name])})))
        leases = {name: exits.enter_context(open_leases(settings, name, address)) for name in services}
        runtime = Runtime(history, roster, lambda started: StackBus(started, client, history, tap), leases)
        with closing(LiveOperation(runtime, options)) as operation:
            for name, held in leases.items():
                held.changed = operation.duties.pools[name].wake
            yield operation
