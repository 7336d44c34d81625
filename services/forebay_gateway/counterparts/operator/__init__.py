"""A Nordic system operator, reached through the shared folders of an ECP endpoint."""

from pathlib import Path

from forebay.formats.operators.provider import provider_of
from forebay.portfolio.links import OperatorLink
from forebay_gateway.counterparts.operator.counterpart import Operator
from forebay_gateway.counterparts.operator.folders import EcpFolders
from forebay_gateway.seam import Context


def connect(link: OperatorLink, context: Context) -> Operator:
    """Returns the counterpart. In the two folders' settings, `{party}` stands for the link's party."""
    inbox, outbox = (Path(context.setting(name).replace("{party}", link.party)) for name in ("ECP_INBOX", "ECP_OUTBOX"))
    return Operator(provider_of(context.portfolio, link), EcpFolders(inbox, outbox, context.may_send), context.now)
