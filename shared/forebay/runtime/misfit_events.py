"""Finds events that read well and do not fit their run. Accepted, they would do their harm later, and to others."""

from datetime import timedelta
from typing import Any

from forebay.events import AuctionPrices, Deadline, Event, Foresight, Position, Tick
from forebay.run import Run
from forebay.service import Service
from forebay.steps import STEP

_LONGEST_LEAP = timedelta(hours=12)
_WITNESS = 4 * STEP


def misfit(service: Service[Any], event: Event) -> str | None:
    """Returns why an event does not fit its run, or None if it does."""
    if isinstance(event, Tick) or (isinstance(event, Deadline) and not event.revision):
        return _leap(service, event)
    if isinstance(event, Position | AuctionPrices):
        return _wrong_length(service.run, event)
    if isinstance(event, Foresight):
        future = event.expected
        if not all([future.price, *future.inflow_m3s.values(), *future.output_mw.values()]):
            return "one of its forecasts is empty"
    return None


def _leap(service: Service[Any], event: Event) -> str | None:
    """Doubts a tick or deadline that is far ahead, until a second one confirms the leap.

    A service's time never goes back, so one wrong date would stop the run until that date.
    """
    time = max(event.time, event.known_at)
    if service.now is None or time - service.now <= _LONGEST_LEAP:
        return None
    doubted = [each.event for each in service.saved.set_aside if isinstance(each.event, Tick | Deadline)]
    if any(other.id != event.id and abs(time - max(other.time, other.known_at)) <= _WITNESS for other in doubted):
        return None
    return "it is far ahead of the run's clock"


def _wrong_length(run: Run, event: Position | AuctionPrices) -> str | None:
    if event.market not in run.markets or not run.trades(event.day, event.market):
        return None
    steps = run.calendar.delivery(event.market, event.day)
    lengths = {len(event.prices), len(event.sold_mw if isinstance(event, Position) else event.prices)}
    return None if lengths == {len(steps)} else f"it does not have a value for each of its {len(steps)} quarter-hours"
