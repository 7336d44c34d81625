"""A Nordic system operator, reached through the shared folders of an ECP endpoint."""

from pathlib import Path

from forebay.formats.operators.provider import provider_of
from forebay.portfolio import Portfolio
from forebay.portfolio.links import OperatorLink
from forebay_gateway.counterparts.operator.counterpart import Operator, bids_of, order_document
from forebay_gateway.counterparts.operator.folders import EcpFolders
from forebay_gateway.seam import Context, Order


def connect(link: OperatorLink, context: Context) -> Operator:
    """Returns the counterpart. In the two folders' settings, `{party}` stands for the link's party."""
    inbox, outbox = (Path(context.setting(name).replace("{party}", link.party)) for name in ("ECP_INBOX", "ECP_OUTBOX"))
    return Operator(provider_of(context.portfolio, link), EcpFolders(inbox, outbox, context.may_send), context.now)


def preview(link: OperatorLink, portfolio: Portfolio, order: Order) -> tuple[str, bytes]:
    """Returns the suffix and the content of the file that would carry an order."""
    provider = provider_of(portfolio, link)
    return ".xml", order_document(provider, order, bids_of(provider, order).bids)
