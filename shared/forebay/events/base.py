"""What every event has."""

from datetime import UTC, datetime
from typing import Annotated, ClassVar, Literal

from pydantic import AfterValidator, AwareDatetime, BaseModel, ConfigDict

from forebay.steps import iso, step_of

Time = Annotated[AwareDatetime, AfterValidator(lambda time: time.astimezone(UTC))]


class Part(BaseModel):
    """An immutable piece of an event. Unknown fields are ignored, so that a version can gain optional ones."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)


class Event(Part):
    """A fact about one portfolio in one run.

    Kind, time and subject say which fact it is. A higher revision supersedes a lower one.
    Two events with one id are the same event: the first to arrive counts.
    """

    topic: ClassVar[str]
    transient: ClassVar[bool] = False
    """Whether history keeps only the newest event of this kind for each subject."""

    kind: str
    version: Literal[1] = 1
    run: str
    portfolio: str
    time: Time
    """The moment that the event concerns. For an interval, it is the start."""
    known_at: Time
    """Nothing may use the event before this moment."""
    revision: int = 0

    @property
    def subject(self) -> str:
        """The subject tells this event from others of the same kind and time."""
        return ""

    @property
    def id(self) -> str:
        return event_id(self.kind, self.time, self.subject, self.revision)

    @property
    def key(self) -> str:
        """The key by which topics are partitioned."""
        return f"{self.run}/{self.portfolio}"

    @property
    def step(self) -> int:
        return step_of(self.time)


def event_id(kind: str, time: datetime, subject: str = "", revision: int = 0) -> str:
    """Returns an event's id, which is unique within a run and portfolio."""
    return f"{kind}|{iso(time)}|{subject}|{revision}"
