"""Reads the values of an IEC 62325 document, and names the line of any that is missing or wrong."""

import re
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from typing import Any

from forebay.errors import InputError
from forebay.formats.errors import quoted
from forebay.formats.iec_xml import EIC
from forebay.formats.operators.messages import Identifier, Party, Reason

_OLDER_NAMES = {
    "DocumentIdentification": "mRID",
    "DocumentVersion": "revisionNumber",
    "DocumentType": "type",
    "ProcessType": "process.processType",
    "SenderIdentification": "sender_MarketParticipant.mRID",
    "SenderRole": "sender_MarketParticipant.marketRole.type",
    "ReceiverIdentification": "receiver_MarketParticipant.mRID",
    "ReceiverRole": "receiver_MarketParticipant.marketRole.type",
    "CreationDateTime": "createdDateTime",
    "ReserveBidTimeInterval": "reserveBid_Period.timeInterval",
    "AllocationTimeSeries": "TimeSeries",
    "BusinessType": "businessType",
    "MeasureUnitQuantity": "quantity_Measurement_Unit.name",
    "quantity_Measure_Unit.name": "quantity_Measurement_Unit.name",
    "Currency": "currency_Unit.name",
    "Direction": "flowDirection.direction",
    "TimeInterval": "timeInterval",
    "Resolution": "resolution",
    "Series_Period": "Period",
    "Interval": "Point",
    "Pos": "position",
    "Qty": "quantity",
    "Price": "price.amount",
}
"""Earlier layouts have other names for the same elements. The oldest also keeps its values in the attribute `v`."""
_LONGEST_ID = 60
_LARGEST_NUMBER = 1e9
_LONGEST_SPAN = timedelta(days=31)
_YEARS = range(2000, 2200)


class Element:
    """One element, whose children are found by name in any namespace and layout."""

    def __init__(self, raw: Any) -> None:
        self._raw = raw
        self._children: dict[str, list[Any]] = {}
        for child in raw.iterchildren("{*}*"):
            name = child.tag.rpartition("}")[2]
            self._children.setdefault(_OLDER_NAMES.get(name, name), []).append(child)

    @property
    def name(self) -> str:
        return str(self._raw.tag).rpartition("}")[2]

    def fault(self, cause: str) -> InputError:
        """Returns an error that says where this element is."""
        return InputError(f"line {self._raw.sourceline}: {self.name} {cause}")

    def each(self, name: str) -> Iterator["Element"]:
        return map(Element, self._children.get(name, []))

    def optional(self, name: str) -> str | None:
        """Returns a child's value, or None if the child is missing or empty."""
        children = self._children.get(name, [])
        if len(children) > 1:
            raise self.fault(f"has {name} more than once")
        return (children[0].get("v") or children[0].text or "").strip() or None if children else None

    def text(self, name: str) -> str:
        if (value := self.optional(name)) is None:
            raise self.fault(f"has no {name}")
        return value

    def id(self, name: str) -> str:
        if len(value := self.text(name)) > _LONGEST_ID:
            raise self.fault(f"has a {name} of more than {_LONGEST_ID} characters")
        return value

    def number(self, *names: str) -> float | None:
        """Returns the first of these children that is there, as a number."""
        for name in names:
            if (value := self.optional(name)) is None:
                continue
            if not re.fullmatch(r"[+-]?(\d+\.?\d*|\.\d+)", value) or abs(float(value)) > _LARGEST_NUMBER:
                raise self.fault(f"has {quoted(value)} as its {name}, which is not a possible number")
            return float(value)
        return None

    def count(self, name: str) -> int:
        """Returns a position or a revision, which counts from 1."""
        if not re.fullmatch(r"0*[1-9]\d{0,5}", value := self.text(name)):
            raise self.fault(f"has {quoted(value)} as its {name}, which is not a count from 1")
        return int(value)

    def time(self, name: str) -> datetime:
        return self._as_time(self.text(name))

    def span(self, name: str) -> tuple[datetime, datetime]:
        """Returns the start and the end of a time interval."""
        if (child := next(self.each(name), None)) is None:
            raise self.fault(f"has no {name}")
        if joined := self.optional(name):
            start, _, end = joined.partition("/")
        else:
            start, end = child.text("start"), child.text("end")
        span = child._as_time(start), child._as_time(end)
        if span[1] <= span[0]:
            raise child.fault("does not end after its start")
        if span[1] - span[0] > _LONGEST_SPAN:
            raise child.fault(f"is longer than {_LONGEST_SPAN.days} days")
        return span

    def duration(self, name: str) -> timedelta:
        parts = re.fullmatch(r"PT(?:(\d{1,3})H)?(?:(\d{1,4})M)?(?:(\d{1,5})S)?", value := self.text(name))
        hours, minutes, seconds = (int(part or 0) for part in parts.groups()) if parts else (0, 0, 0)
        if not (length := timedelta(hours=hours, minutes=minutes, seconds=seconds)):
            raise self.fault(f"has {quoted(value)} as its {name}, which is not a duration such as PT15M")
        return length

    def identifier(self, name: str) -> Identifier:
        return Identifier(id=self.id(name), scheme=self._children[name][0].get("codingScheme", EIC))

    def optional_identifier(self, name: str) -> Identifier | None:
        return self.identifier(name) if self.optional(name) else None

    def party(self, side: str) -> Party:
        """Returns the `sender` or the `receiver`."""
        who = self.identifier(f"{side}_MarketParticipant.mRID")
        return Party(id=who.id, scheme=who.scheme, role=self.optional(f"{side}_MarketParticipant.marketRole.type"))

    def reasons(self) -> list[Reason]:
        return [Reason(code=each.text("code"), text=each.optional("text") or "") for each in self.each("Reason")]

    def _as_time(self, text: str) -> datetime:
        try:
            time = datetime.fromisoformat(text)
        except ValueError:
            time = None
        if time is None or time.tzinfo is None or time.year not in _YEARS:
            raise self.fault(f"has {quoted(text)}, which is not a time such as 2026-01-15T12:00Z")
        return time.astimezone(UTC)
