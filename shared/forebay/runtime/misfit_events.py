"""Finds events that read well and do not fit their run. Accepted, they would do their harm later, and to others."""

from typing import Any

from forebay.events import AuctionPrices, Event, Foresight, Position
from forebay.run import Run
from forebay.service import Service, marks_a_round
from forebay.steps import step_of

LEAP = "it is ahead of the run's clock"
_CONFIRMING_STEPS = 4
"""An event confirms a leap if it is at most this many steps later, which allows for a few more lost rounds."""


def misfit(service: Service[Any], event: Event) -> str | None:
    """Returns why an event does not fit its run, or None if it does."""
    if marks_a_round(event):
        return LEAP if claimed_step(event) > _reached_step(service) + 1 else None
    if isinstance(event, Position | AuctionPrices):
        return _wrong_length(service.run, event)
    if isinstance(event, Foresight):
        future = event.expected
        if not all([future.price, *future.inflow_m3s.values(), *future.output_mw.values()]):
            return "one of its forecasts is empty"
    return None


def claimed_step(event: Event) -> int:
    """Returns the step that a tick or deadline says the run has come to."""
    return step_of(max(event.time, event.known_at))


def confirms(event: Event, doubted: Event) -> bool:
    """Says whether the clock's next event goes on from a doubted one, so the rounds before that were really lost."""
    return event.id != doubted.id and 0 <= claimed_step(event) - claimed_step(doubted) <= _CONFIRMING_STEPS


def _reached_step(service: Service[Any]) -> int:
    """Returns the step that the run is believed to be in.

    The clock skips no round, and warns first when it is late, so a true tick is at most one step further. A service's
    time never goes back: a wrong date that it believed would close its gates early, or stop it until that date.
    """
    saved, steps = service.saved, [service.run.first_round]
    if saved.opened_round is not None:
        steps.append(saved.opened_round)
    elif saved.sent_round is not None:  # an older checkpoint, which does not say whether the next round is open
        steps.append(saved.sent_round + 1)
    if service.now is not None:
        steps.append(step_of(service.now))
    return max(steps)


def _wrong_length(run: Run, event: Position | AuctionPrices) -> str | None:
    if event.market not in run.markets or not run.trades(event.day, event.market):
        return None
    steps = run.calendar.delivery(event.market, event.day)
    lengths = {len(event.prices), len(event.sold_mw if isinstance(event, Position) else event.prices)}
    return None if lengths == {len(steps)} else f"it does not have a value for each of its {len(steps)} quarter-hours"
