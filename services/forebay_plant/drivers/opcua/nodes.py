"""Turns a map's node names into one server's node ids. A server may number its namespaces anew at any restart."""

from collections.abc import Sequence
from urllib.parse import unquote

from asyncua import ua

from forebay.errors import InputError

_FIRST_FREE_INDEX = 2
"""Index 0 is always the standard's namespace, and 1 the server's own, whatever its URI."""


class NamespaceError(Exception):
    """The server's namespaces do not fit the map. The message says how."""


def namespace_uri(text: str) -> str | None:
    """Return the URI in a node name such as `nsu=urn:weir;s=Level`, or None if the name gives an index."""
    return unquote(text.removeprefix("nsu=").partition(";")[0]) if text.startswith("nsu=") else None


def node_id(text: str, namespaces: Sequence[str] = ()) -> ua.NodeId:
    """Return a node's id on a server that has these namespaces, which only a name with a URI needs."""
    indexed = text
    if (uri := namespace_uri(text)) is not None:
        known = [unquote(each) for each in namespaces]
        if uri not in known:
            raise NamespaceError(f"has no namespace {uri}; it has {', '.join(namespaces) or 'none that can be read'}")
        indexed = f"ns={known.index(uri)};{text.partition(';')[2]}"
    try:
        return ua.NodeId.from_string(indexed)
    except ua.UaError:
        raise InputError(f"scada: {text!r} is not a node id such as nsu=urn:weir;s=Level or ns=2;s=Level") from None


class NodeDirectory:
    """Finds one map's nodes on its server, and notices when an index has come to mean another namespace."""

    def __init__(self, names: Sequence[str]) -> None:
        for name in names:
            node_id(name, [namespace_uri(name) or ""])  # a name that is malformed is refused before any connection
        self._names = names
        self._meant: dict[int, str] = {}
        """This is the URI that each index in the map stood for when the link first saw it."""
        self.ids: dict[str, ua.NodeId] = {}
        self.namespaces: list[str] | None = None

    def follow(self, namespaces: list[str]) -> None:
        """Find the nodes among the server's present namespaces. Raise NamespaceError if that is not safe."""
        ids = {name: node_id(name, namespaces) for name in self._names}
        indexed = {ids[name].NamespaceIndex for name in self._names if namespace_uri(name) is None}
        present = {index: namespaces[index] for index in indexed if index < len(namespaces)}
        for index, meant in self._meant.items():
            if index >= _FIRST_FREE_INDEX and present.get(index, meant) != meant:
                raise NamespaceError(
                    f"has given index {index} to the namespace {present[index]}, in place of {meant}: "
                    f"in the map, write nsu={meant} for ns={index}"
                )
        self.ids, self.namespaces, self._meant = ids, namespaces, present | self._meant
