"""Sorts the files of an ECP inbox into our documents, another party's, and those that cannot be used."""

from dataclasses import dataclass, field
from datetime import datetime, timedelta

from forebay.errors import InputError
from forebay.formats.operators.messages import Activation, Message, Report
from forebay.formats.operators.provider import Provider
from forebay.formats.operators.reading import NotXmlError, read_message
from forebay_gateway.counterparts.operator.folders import Arrival, EcpFolders

MAX_FILES_PER_POLL = 500
WRITING_TIME = timedelta(seconds=10)
"""A file that is not whole XML may still be being written. It is reported once it has not changed for this long."""
LINGERING_TIME = timedelta(hours=1)
"""Such a file then stays in the inbox for this long, in case the rest of it comes."""
_ORDERED = "A10"
_NOT_FROM_AN_OPERATOR = ("bids", "plan", "activation_response")


@dataclass(frozen=True)
class Unusable:
    """A file that cannot be acted on. `message` is what it says, if it could be read."""

    arrival: Arrival
    cause: str
    message: Message | None = None
    may_grow: bool = False


@dataclass
class Batch:
    """What one look into the inbox found."""

    messages: list[tuple[Arrival, Message]] = field(default_factory=list)
    unusable: list[Unusable] = field(default_factory=list)


@dataclass
class _Broken:
    seen_at: datetime
    cause: str
    is_reported: bool = False


class Inbox:
    """Its memory only spares work. A new one finds every file that was not put away."""

    def __init__(self, provider: Provider, folders: EcpFolders) -> None:
        self._provider, self._folders = provider, folders
        self._broken: dict[Arrival, _Broken] = {}
        self._of_others: set[Arrival] = set()
        self._has_claim = False

    def look(self, now: datetime) -> Batch:
        """Returns the documents that wait, in the order of their creation. It moves none of them."""
        arrivals, batch = self._folders.arrivals(), Batch()
        if not self._has_claim:
            self._folders.claim(self._provider.party.id, self._provider.portfolio.name)
            self._has_claim = True
        self._broken = {each: self._broken[each] for each in arrivals if each in self._broken}
        self._of_others &= set(arrivals)
        new = [each for each in arrivals if each not in self._broken and each not in self._of_others]
        for arrival in new[:MAX_FILES_PER_POLL]:
            self._read(arrival, now, batch)
        for arrival, broken in self._broken.items():
            if not broken.is_reported and now - broken.seen_at >= WRITING_TIME:
                batch.unusable.append(Unusable(arrival, broken.cause, may_grow=True))
        batch.messages.sort(key=lambda each: each[1].created)
        return batch

    def put_away(self, batch: Batch, now: datetime) -> None:
        """Takes the files of a batch that has been dealt with out of the inbox."""
        for arrival, _ in batch.messages:
            self._folders.put_away(arrival, "read", now.date())
        for file in batch.unusable:
            if file.may_grow:
                self._broken[file.arrival].is_reported = True
            else:
                self._folders.put_away(file.arrival, "refused", now.date())
        for arrival, broken in self._broken.items():
            if broken.is_reported and now - broken.seen_at >= LINGERING_TIME:
                self._folders.put_away(arrival, "refused", now.date())

    def _read(self, arrival: Arrival, now: datetime, batch: Batch) -> None:
        try:
            message = read_message(self._folders.inbox / arrival.name)
        except NotXmlError as error:
            self._broken[arrival] = _Broken(now, str(error))
            return
        except InputError as error:
            batch.unusable.append(Unusable(arrival, str(error)))
            return
        if message.receiver.id != self._provider.party.id and self._folders.is_claimed(message.receiver.id):
            self._of_others.add(arrival)
        elif cause := self._objection(message):
            batch.unusable.append(Unusable(arrival, cause, message))
        else:
            batch.messages.append((arrival, message))

    def _objection(self, message: Message) -> str | None:
        """Returns why a document that could be read must not be acted on, if there is a cause."""
        profile = self._provider.profile
        if message.receiver.id != self._provider.party.id:
            return f"it is addressed to {message.receiver.id}, not to {self._provider.party.id}"
        if message.kind in _NOT_FROM_AN_OPERATOR:
            return "it is a document that a provider sends, not an operator"
        if isinstance(message, Activation) and message.sender.id != profile.eic:
            return f"it is an activation from {message.sender.id}, not from {profile.title}"
        if isinstance(message, Activation) and message.kind == "activation":
            if any(order.status != _ORDERED for order in message.orders):
                return f"it has a series whose status is not {_ORDERED}, ordered"
            if any(order.market not in profile.energy for order in message.orders):
                return "it activates a reserve that is not known"
        if isinstance(message, Report):
            if any(volume.currency not in (None, "EUR") for volume in message.volumes):
                return "its prices are not in EUR"
            if message.kind == "activated_energy" and any(v.market not in profile.energy for v in message.volumes):
                return "it settles a reserve that is not known"
        return None
