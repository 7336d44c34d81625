"""Spells the elements that all IEC 62325 documents share."""

from collections.abc import Mapping
from datetime import UTC, datetime
from typing import Any, NamedTuple

import numpy as np
from lxml import etree

EIC = "A01"
"""The coding scheme of Energy Identification Codes."""
RESERVE_BID = "urn:iec62325.351:tc57wg16:451-7:reservebiddocument:7:4"
DIRECTION_CODES: Mapping[tuple[str, ...], str] = {("up",): "A01", ("down",): "A02", ("up", "down"): "A03"}
"""The codes for up, down and both, by a reserve's directions."""
SYSTEM_OPERATOR, BALANCING_PROVIDER = "A04", "A46"


class Coded(NamedTuple):
    """The id of a party, an area or a resource, with the scheme that issued it."""

    id: str
    scheme: str = EIC


Node = tuple[str, Any]
"""A node is an element's name with its text, its `Coded` id or its list of children. With None, it is left out."""


def interval(start: datetime, end: datetime) -> list[Node]:
    """Spells an interval in UTC and without seconds, which the schemas refuse here."""
    return [(name, f"{time.astimezone(UTC):%Y-%m-%dT%H:%MZ}") for name, time in (("start", start), ("end", end))]


def decimal(value: float) -> str:
    """Spells a number without an exponent, which xs:decimal refuses."""
    return np.format_float_positional(round(value, 9) + 0.0, trim="-")


def document(namespace: str, name: str, children: list[Node]) -> bytes:
    """Returns a whole document in UTF-8."""

    def fill(parent: Any, nodes: list[Node]) -> None:
        for tag, content in nodes:
            if content is None:
                continue
            element = etree.SubElement(parent, f"{{{namespace}}}{tag}")
            if isinstance(content, list):
                fill(element, content)
            elif isinstance(content, Coded):
                element.text = content.id
                element.set("codingScheme", content.scheme)
            else:
                element.text = str(content)

    root = etree.Element(f"{{{namespace}}}{name}", nsmap={None: namespace})
    fill(root, children)
    return bytes(etree.tostring(root, xml_declaration=True, encoding="UTF-8", pretty_print=True))
