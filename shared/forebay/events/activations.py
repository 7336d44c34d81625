"""The events of a system operator's call for a reserve's energy: its order, our answer, and its report."""

from typing import Literal

from pydantic import Field

from forebay.events.actions import Action
from forebay.events.base import Event, Part, Time
from forebay.market.calendar import Market


class ActivationOrder(Part):
    """An order to deliver a reserve's energy. Of the orders with one id, only the highest revision counts."""

    id: str = Field(description="Unique in the run. From a document, it joins the order's id and the bid's")
    revision: int = 1
    market: Market
    direction: Literal["up", "down"]
    mw: float = Field(ge=0, description="0 withdraws the order")
    start: Time = Field(description="It can be any minute")
    end: Time
    type: Literal["scheduled", "direct"]
    bid: str = Field("", description="The id of our bid that is called")
    reference: str = Field("", description="The operator's id of the order. Orders that share it are answered together")
    reply_with: dict[str, str] = Field(default_factory=dict, description="What the link needs to answer it")


class ActivationOrdered(Event):
    """An activation order that came through a link. `time` is its start, and `revision` is the order's."""

    topic = "actions"
    kind: Literal["activation_ordered"] = "activation_ordered"
    link: str = Field(description="The link's service")
    order: ActivationOrder

    @property
    def subject(self) -> str:
        return self.order.id


class ActivationEntered(Action):
    """An activation order that a dispatcher took, as by telephone. The gateway does not answer it."""

    kind: Literal["activation_entered"] = "activation_entered"
    order: ActivationOrder


class ActivationAnswered(Event):
    """Whether an order can be delivered. `time` is its start, and `revision` is the order's.

    Control says so first. The gateway sends that, or accepts the order if control says nothing within seconds.
    """

    topic = "bids"
    kind: Literal["activation_answered"] = "activation_answered"
    order_id: str
    available: bool = Field(description="False tells the operator of trouble, and does not free us from the order")
    reason: str = ""
    sent: bool = Field(False, description="True from the gateway, once the answer has left")

    @property
    def subject(self) -> str:
        return f"{self.order_id} sent" if self.sent else self.order_id


class ActivatedEnergy(Event):
    """What the operator settles for one bid in the step at `time`. A correction is a new revision."""

    topic = "bids"
    kind: Literal["activated_energy"] = "activated_energy"
    link: str = Field(description="The link's service")
    market: Market
    bid: str = Field(description="The id of our bid that was called")
    type: Literal["scheduled", "direct"]
    mw: float = Field(ge=0, description="The mean over the step, in the market's direction")
    price: float | None = Field(description="Per MWh, if the operator gives it")
    stated_at: Time | None = Field(None, description="When the operator wrote its report")

    @property
    def subject(self) -> str:
        return f"{self.market} {self.type} {self.bid}"
