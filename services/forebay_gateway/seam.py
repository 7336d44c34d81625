"""What a counterpart of any region offers the gateway, and the news that it brings.

The gateway decides what to send and when, and remembers it. A counterpart only translates and carries. It may be made
anew at any moment, in another process, so it must need no memory but what it is handed.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date, datetime
from typing import Literal, Protocol
from uuid import UUID

from forebay.errors import InputError
from forebay.events import ActivationOrder, Curve
from forebay.portfolio import Portfolio

LIVE_PREFIX, TRAINING_PREFIX = "FOREBAY_", "FOREBAY_TRAINING_"


class LinkError(Exception):
    """A counterpart could not be reached or understood. What was being sent may have arrived. It names no secret."""


@dataclass(frozen=True)
class Order:
    """One version of an order, in Forebay's terms: a sale is positive, and capacity is priced per MW and hour."""

    identity: UUID
    """Every version of the order has the same identity. Derive the ids of its bids from it, with `uuid5`."""
    reference: str
    """This UUID names the message. Each sending has a new one, and a later `created`."""
    created: datetime
    market: str
    day: date
    """The day of delivery, on the market's clock."""
    start: datetime
    end: datetime
    gate: datetime
    curves: Sequence[Curve]
    """The whole offer. With no curve, the order is to be withdrawn."""
    earlier: Sequence[Sequence[Curve]] = ()
    """The versions that were sent before. Any may stand, so whatever they have beyond `curves` must be cancelled."""
    energy_bid: bool = False
    """Whether it offers a reserve's energy for one quarter-hour. It then has one curve of one point, priced per MWh."""
    order_id: str = ""
    """The counterpart's own id of the order, once it has given one."""


@dataclass(frozen=True)
class Accepted:
    """The counterpart has taken the message with this reference."""

    reference: str
    order_id: str = ""


@dataclass(frozen=True)
class Refused:
    """The counterpart has refused the whole message with this reference. What it accepted before still stands."""

    reference: str
    reason: str


@dataclass(frozen=True)
class Awarded:
    """An auction's result, by step. A step that is left out keeps what was awarded before, or else has nothing."""

    market: str
    day: date
    sold_mw: Mapping[int, float]
    prices: Mapping[int, float]
    final: bool = True
    stated_at: datetime | None = field(default=None, compare=False)
    """When the counterpart wrote it. What was written earlier never replaces what was written later."""


@dataclass(frozen=True)
class Cancelled:
    """An auction is not held, so nothing is traded in it."""

    market: str
    day: date


@dataclass(frozen=True)
class Called:
    """The activation orders of one message. The gateway answers them together."""

    orders: Sequence[ActivationOrder]


@dataclass(frozen=True)
class Activated:
    """What the operator settles for one bid in one step. `mw` is the mean over the step."""

    market: str
    step: int
    bid: str
    type: Literal["scheduled", "direct"]
    mw: float
    price: float | None
    stated_at: datetime | None = field(default=None, compare=False)
    """When the operator wrote it."""


@dataclass(frozen=True)
class Notice:
    """Something that a person must hear of, such as a message that cannot be read. It becomes an alarm."""

    text: str
    critical: bool = False


News = Accepted | Refused | Awarded | Cancelled | Called | Activated | Notice


@dataclass(frozen=True)
class Answer:
    order: ActivationOrder
    available: bool
    reason: str = ""


@dataclass(frozen=True)
class Context:
    """What a counterpart is given, beside its link's settings."""

    portfolio: Portfolio
    now: Callable[[], datetime]
    """Gives the run's time, which in a training is not the wall's."""
    may_send: Callable[[], bool]
    """Ask this just before anything leaves, and raise LinkError if it says no: another copy may have the run."""
    environment: Mapping[str, str] = field(repr=False)
    prefix: str = LIVE_PREFIX
    """A training has a prefix of its own, so it cannot pick up a real counterpart's address."""

    @property
    def is_training(self) -> bool:
        return self.prefix == TRAINING_PREFIX

    def setting(self, name: str, default: str | None = None) -> str:
        """Returns an address or a credential, such as `ECP_INBOX`. Raises InputError if it is needed and not set."""
        if (value := self.environment.get(self.prefix + name) or default) is None:
            raise InputError(f"{self.prefix}{name} is not set")
        return value


class Counterpart(Protocol):
    """One link to an exchange or a system operator. One thread calls it, and any call may raise LinkError."""

    poll_s: float
    """The gateway polls it this often, in seconds of the run's time."""

    def send(self, order: Order) -> Sequence[News]:
        """Makes this version the one that stands, and returns the reply if there is one at once.

        The gateway sends again when no reply comes. That must replace the order, and never add a second.
        """

    def poll(self, orders: Sequence[Order], awaited: Sequence[Order]) -> Sequence[News]:
        """Returns what has come. The same news may be brought twice, but none may be lost before `stored` is called.

        `orders` has the newest version of each recent order. `awaited` has those that still lack a final result.
        """

    def stored(self) -> None:
        """Learns that the last poll's news is stored, so that its messages can be acknowledged and put away."""

    def answer(self, answers: Sequence[Answer]) -> None:
        """Answers the activation orders of one message."""

    def close(self) -> None: ...
