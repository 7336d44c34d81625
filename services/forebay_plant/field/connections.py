"""Keeps the orders that the bridge writes within the grid connections, at every poll, by what is measured then."""

from collections.abc import Collection, Mapping
from dataclasses import replace

from forebay.capability.connections import ConnectionRange
from forebay.portfolio import Battery, Plant, Renewable
from forebay.portfolio.reserves import signalled_reserves
from forebay_plant.connections import Load, held_back
from forebay_plant.field.station import Station


def loads_allowed(
    connections: Collection[ConnectionRange], stations: Mapping[str, Station], ordered: Mapping[str, Load]
) -> dict[str, Load]:
    """Returns the load of each asset whose order must be cut. `ordered` has those that are about to be written.

    Any other asset counts with what it is measured to give. A plant or battery that is still above its order counts
    with its measured power against the farms, which so get their room only once it is free.
    """
    behind = {name for connection in connections for name in connection.assets}
    loads = {name: ordered.get(name) or _unsteered(stations[name]) for name in behind}
    cut = held_back(connections, loads)
    lagging = loads | cut
    for name, load in lagging.items():
        if load.kind != "farm":
            lag_mw = max((_own_mw(stations[name]) or 0) - load.power_mw, 0) if name in ordered else 0
            lagging[name] = replace(load, kind="unsteered", up_mw=load.up_mw + lag_mw)
    return cut | held_back(connections, lagging)


def _own_mw(station: Station) -> float | None:
    power_mw = station.meter.present("power_mw")
    return None if power_mw is None else power_mw - station.meter.answering_mw


def _unsteered(station: Station) -> Load:
    """Returns the load of an asset that gets no order. Without a reading it may be giving anything up to its rating."""
    asset, own_mw = station.asset, _own_mw(station)
    if own_mw is None:
        # A battery on local control stands idle.
        rating_mw = (
            0 if isinstance(asset, Battery) else asset.power_max_mw if isinstance(asset, Plant) else asset.capacity_mw
        )
        return Load("unsteered", 0, rating_mw)
    reserves = [] if isinstance(asset, Renewable) else signalled_reserves(asset)
    return Load.holding("unsteered", own_mw, {r.name: station.meter.present(r.held_signal) or 0 for r in reserves})
