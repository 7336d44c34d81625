"""Carries an operator's activation document into the gateway's orders, and back for its answer."""

from collections import Counter
from collections.abc import Sequence
from uuid import uuid4

from forebay.events import ActivationOrder
from forebay.formats.operators.messages import Activation
from forebay.formats.operators.reading import is_heartbeat_order
from forebay_gateway.seam import Answer

_RESPONSE_MARK = "0a41a41a"
"""The id of each of our responses ends in this. So a refusal of one is recognised, with no memory of sending it."""


def activation_orders(activation: Activation) -> list[ActivationOrder]:
    """Returns an order for each bid and period. A document that is repeated or revised gives the same ids."""
    orders, periods = [], Counter[str]()
    for order in activation.orders:
        if is_heartbeat_order(order):
            continue
        assert order.market, "the counterpart refuses an activation that names no market"
        periods[order.bid] += 1
        later_period = f" {periods[order.bid]}" if periods[order.bid] > 1 else ""
        orders.append(
            ActivationOrder(
                id=f"{activation.order} {order.bid}{later_period}",
                revision=activation.order_revision,
                market=order.market,
                direction=order.direction,
                mw=order.mw,
                start=order.start,
                end=order.end,
                type="direct" if activation.direct else "scheduled",
                bid=order.bid,
                reference=activation.order,
                reply_with={"activation": activation.model_copy(update={"orders": [order]}).model_dump_json()},
            )
        )
    return orders


def answered_activations(answers: Sequence[Answer]) -> list[tuple[Activation, dict[str, str]]]:
    """Returns each document that these answers are for, with the cause for each of its bids that is unavailable."""
    documents: dict[tuple[str, int], tuple[Activation, dict[str, str]]] = {}
    for answer in answers:
        part = Activation.model_validate_json(answer.order.reply_with["activation"])
        empty = part.model_copy(update={"orders": []})
        whole, unavailable = documents.setdefault((part.order, part.order_revision), (empty, {}))
        whole.orders.extend(part.orders)
        if not answer.available:
            unavailable[answer.order.bid] = answer.reason
    return list(documents.values())


def new_response_id() -> str:
    return str(uuid4())[: -len(_RESPONSE_MARK)] + _RESPONSE_MARK


def is_response_id(document_id: str) -> bool:
    return document_id.endswith(_RESPONSE_MARK)
