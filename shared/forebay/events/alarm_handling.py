"""The events for what is done about alarms: shelving, retrying and notifying."""

from typing import Literal

from pydantic import Field

from forebay.events.actions import Action
from forebay.events.base import Event, Time


class AlarmShelved(Action):
    """Keeps an alarm off the banner, silent and unsent until the expiry, however often it comes and goes."""

    kind: Literal["alarm_shelved"] = "alarm_shelved"
    alarm: str = Field(description="Its subject: service, code and what it is about")
    until: Time | None = Field(description="Null takes it off the shelf")
    severity: Literal["warning", "critical"] = Field("critical", description="The worst that it covers")


class EventsRetried(Action):
    """A service tries again the events that it has set aside. It travels with the ticks, so every service hears."""

    topic = "clock"
    kind: Literal["events_retried"] = "events_retried"
    service: str
    discard: bool = Field(False, description="Give them up instead; history keeps them")


class Notified(Event):
    """One address has been told of an alarm. `time` is the alarm's, and `known_at` is when it was sent."""

    topic = "alarms"
    kind: Literal["notified"] = "notified"
    alarm: str = Field(description="The id of the event that raised it")
    stage: Literal["raised", "escalated", "cleared"]
    address: str = Field(description="A digest of the address, which may hold a secret")

    @property
    def subject(self) -> str:
        return f"{self.alarm}|{self.stage}|{self.address}"
