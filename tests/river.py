"""A case operated through the services, without the result folder and its hindsight."""

from collections import defaultdict
from dataclasses import dataclass

import pandas as pd

from forebay.events import Alarm, RunSettings, Settled, Telemetry
from forebay.market.calendar import Calendar
from forebay.portfolio.truth import SensorFault
from forebay.runtime.embedded import EmbeddedRuntime
from forebay.steps import time_of
from forebay_replay.recording import Recording
from forebay_wiring.services import HANDLERS, handler
from tests.replay.cases import DAY
from tests.support import portfolio


@dataclass
class Operated:
    plants: dict[str, pd.DataFrame]
    """As they really were."""
    alarms: dict[str, list[Alarm]]
    """Those raised, by code."""
    imbalance_mw: pd.Series
    services: dict
    events: list


def sensor_fault(plant, reading, fault, from_hour, to_hour, amount=None):
    """The hours count from the start of the first day."""
    first = Calendar(portfolio()).steps(DAY).start
    start, end = (time_of(first + round(4 * hour)) for hour in (from_hour, to_hour))
    return SensorFault(plant=plant, reading=reading, fault=fault, start=start, end=end, amount=amount)


def operated(case, tamper=lambda event: event, **settings):
    """`tamper` changes each event on its way to control and bidding."""
    period, events = case.portfolio.period, []
    recording = Recording(case, "test", RunSettings(**settings), period.first_day, period.last_day)
    services = {name: handler(name)() for name in HANDLERS}
    for service in (services["control"], services["bidding"]):
        service.handle = lambda event, handle=service.handle: handle(tamper(event))
    runtime = EmbeddedRuntime(services.values(), events.extend)
    runtime.publish([recording.started])
    for step in recording.rounds:
        runtime.publish(recording.round(step))

    def real(name, telemetry):
        reading = vars(telemetry.without_sensor_faults().plants[name])
        return reading | {"level_m": reading["level_m"] - case.reality.level_error_m(name, telemetry.step)}

    telemetry, alarms = [event for event in events if isinstance(event, Telemetry)], defaultdict(list)
    for event in events:
        if isinstance(event, Alarm) and event.active:
            alarms[event.code].append(event)
    plants = {p.name: pd.DataFrame([real(p.name, each) for each in telemetry]) for p in case.portfolio.plants}
    imbalance = pd.Series([event.imbalance_mw for event in events if isinstance(event, Settled)])
    return Operated(plants, dict(alarms), imbalance, services, events)
