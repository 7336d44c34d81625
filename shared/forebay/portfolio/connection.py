"""The schema of a grid connection in portfolio.yaml: a line or a transformer that several assets share."""

from collections import Counter
from collections.abc import Collection, Sequence

from pydantic import Field

from forebay.portfolio.base import Name, NonNegative, Strict
from forebay.portfolio.limits import MAX_LIMITS, ConnectionLimit


class Connection(Strict):
    """The net power of its assets, with all their reserves called, stays within both limits."""

    name: Name
    assets: list[Name] = Field(min_length=1, description="Plants, farms and batteries. Each may be behind several")
    export_max_mw: NonNegative | None = Field(None, description="Null for no limit, as for import_max_mw")
    import_max_mw: NonNegative | None = None
    limits: dict[Name, ConnectionLimit] = Field(
        default_factory=dict, max_length=MAX_LIMITS, description="Dated, each by a name"
    )


def check_connections(connections: Sequence[Connection], assets: Collection[str]) -> None:
    """Refuses two connections of one name, and one that names an unknown asset, or an asset twice."""
    for name, count in Counter(connection.name for connection in connections).items():
        if count > 1:
            raise ValueError(f"connections: the name {name!r} is used more than once")
    for connection in connections:
        for asset, count in Counter(connection.assets).items():
            if asset not in assets:
                raise ValueError(f"connection {connection.name!r}: {asset!r} is no plant, farm or battery")
            if count > 1:
                raise ValueError(f"connection {connection.name!r} lists {asset!r} more than once")
