"""Writes and reads events as JSON, for Kafka and for history."""

import json
from typing import Annotated, get_args

from pydantic import Field, TypeAdapter, ValidationError

from forebay.events import (
    actions,
    activations,
    alarm_handling,
    amendments,
    clock,
    feeds,
    lookback,
    operation,
    orders,
    outlooks,
    trading,
    weeks,
)
from forebay.events.base import Event
from forebay.events.upgrades import UnknownVersion, upgraded_event

AnyEvent = Annotated[
    clock.RunStarted
    | clock.Tick
    | clock.Deadline
    | clock.RunFailed
    | clock.RunEnded
    | amendments.Amended
    | feeds.Reading
    | feeds.OutageReport
    | feeds.Nature
    | outlooks.Outlook
    | outlooks.BidOutlook
    | outlooks.PriceForecast
    | outlooks.AuctionPrices
    | outlooks.ImbalancePrices
    | outlooks.CallPrices
    | trading.Bid
    | trading.GateClosed
    | orders.OrderChanged
    | orders.Award
    | orders.LinkAlive
    | activations.ActivationOrdered
    | activations.ActivationAnswered
    | activations.ActivatedEnergy
    | trading.Position
    | trading.Settled
    | trading.Statement
    | operation.Setpoint
    | operation.Plan
    | weeks.WeekPlan
    | lookback.KeptPlan
    | lookback.Samples
    | operation.Telemetry
    | operation.Alarm
    | actions.BidEdited
    | actions.BidRedrafted
    | actions.BidApproved
    | actions.BidWithdrawn
    | actions.TradesConfirmed
    | orders.BidSent
    | orders.AwardImported
    | activations.ActivationEntered
    | actions.TradesBooked
    | actions.MetersImported
    | actions.OutageDeclared
    | actions.ManualSet
    | alarm_handling.AlarmShelved
    | alarm_handling.EventsRetried
    | alarm_handling.Notified
    | actions.AlarmAcknowledged,
    Field(discriminator="kind"),
]
EVENT_TYPES: dict[str, type[Event]] = {cls.model_fields["kind"].default: cls for cls in get_args(get_args(AnyEvent)[0])}
TOPICS = tuple(dict.fromkeys(cls.topic for cls in EVENT_TYPES.values()))
_ADAPTER: TypeAdapter[Event] = TypeAdapter(AnyEvent)


class UnreadableEvent(ValueError):
    """An event is not JSON, is of an unknown kind or version, or does not fit its schema."""


def encode(event: Event) -> str:
    return event.model_dump_json()


def decode(body: str | bytes) -> Event:
    try:
        return _ADAPTER.validate_json(body)
    except ValidationError as error:
        faults = error.errors(include_input=False)
        if any(fault["loc"][1:] == ("version",) for fault in faults):
            return decode(_upgraded(body))
        raise UnreadableEvent(f"{'.'.join(map(str, faults[0]['loc'])) or 'event'}: {faults[0]['msg']}") from None
    except Exception as error:  # pydantic passes on what a validator did not foresee, such as a time before the year 1
        raise UnreadableEvent(f"event: {type(error).__name__}: {error}") from None


def _upgraded(body: str | bytes) -> str:
    try:
        return json.dumps(upgraded_event(json.loads(body)))
    except UnknownVersion as error:
        raise UnreadableEvent(f"unknown event version: {error}") from None
