"""What an operator's documents say, in Forebay's words."""

from datetime import datetime
from typing import Literal

from pydantic import BaseModel, ConfigDict, Field

Direction = Literal["up", "down", "both"]


class _Frozen(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False)


class Identifier(_Frozen):
    """A party, an area or a resource, as the document names it."""

    id: str
    scheme: str


class Party(Identifier):
    role: str | None


class Reason(_Frozen):
    code: str
    text: str = ""

    def __str__(self) -> str:
        return f"{self.text} ({self.code})" if self.text else f"reason {self.code}"


class Document(_Frozen):
    """The header that every document has."""

    kind: str
    id: str
    revision: int | None = None
    type: str | None = None
    process: str | None = None
    created: datetime
    sender: Party
    receiver: Party


class Acknowledgement(Document):
    """The answer to one document. It accepts all of that document, or none of it."""

    kind: Literal["acknowledgement"] = "acknowledgement"
    accepted: bool
    document: str | None = Field(description="The id of the document answered, if the operator could read it")
    title: str | None = Field(description="The name of the file answered")
    reasons: list[Reason]
    rejected_bids: dict[str, list[Reason]]

    @property
    def explanation(self) -> str:
        """Each reason that the operator gave, once."""
        reasons = [*self.reasons, *(reason for of_bid in self.rejected_bids.values() for reason in of_bid)]
        return "; ".join(dict.fromkeys(map(str, reasons)))


class Volume(_Frozen):
    """The MW of one bid, or of one market, in one period."""

    bid: str | None
    market: str | None = Field(description="Forebay's name for the product, where the codes tell it")
    direction: Direction
    mw: float
    start: datetime
    end: datetime
    price: float | None = Field(None, description="Per MW and hour for capacity, and per MWh for energy")
    currency: str | None = None
    resource: Identifier | None = None
    reasons: list[Reason] = Field(default_factory=list)


class Order(Volume):
    """The activation of one bid. A response repeats its last four fields."""

    bid: str
    direction: Literal["up", "down"]
    status: str
    provider: Identifier
    business: str
    acquiring_area: Identifier
    zone: Identifier


class Span(Document):
    """A document about a span of time."""

    start: datetime
    end: datetime


class Activation(Span):
    """An order to deliver balancing energy, a heartbeat in the form of one, or the answer to either."""

    kind: Literal["activation", "heartbeat", "activation_response"]
    order: str
    order_revision: int = Field(description="An order that is sent again keeps its id, and raises this")
    direct: bool
    domain: Identifier | None
    orders: list[Order]


class Report(Span):
    """A list of volumes.

    `awards` has the capacity accepted of each bid, and `award_totals` their sums. `activated_energy` has what each
    energy bid is settled for. `prices` has a market's results. `bids` and `plan` are documents that a provider sends.
    """

    kind: Literal["awards", "award_totals", "activated_energy", "prices", "bids", "plan"]
    family: str | None = Field(description="`fcr`, `afrr` or `mfrr`, by the document's process")
    volumes: list[Volume]


class Unavailability(Span):
    """The energy bids that the operator has blocked."""

    kind: Literal["unavailability"] = "unavailability"
    family: str | None
    bids: dict[str, list[Reason]]


Message = Acknowledgement | Activation | Report | Unavailability
