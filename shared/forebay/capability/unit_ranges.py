"""What a plant's named units can do, given their forbidden zones and their outages."""

from dataclasses import replace

import numpy as np

from forebay import hydraulics
from forebay.arrays import Floats
from forebay.capability.ranges import PlantRange
from forebay.hydraulics.loading import OFF
from forebay.portfolio import Plant
from forebay.portfolio.reserves import RESERVES


def flow_share(plant: Plant, unit_shares: Floats) -> Floats:
    """Returns the share of a plant's largest flow that is left in each step, given a row of shares for each unit."""
    station, columns = hydraulics.station_of(plant), list(map(tuple, unit_shares.T.tolist()))
    left = {shares: station.spans_m3s(shares).max() / station.top_m3s for shares in set(columns)}
    return np.array([left[shares] for shares in columns])


def on_units(whole: PlantRange, plant: Plant, head_m: float, unit_shares: Floats) -> PlantRange:
    """Narrows a plant's range to what its units in service can do. A reserve must fit within one of their modes."""
    station = hydraulics.station_of(plant)
    columns = list(map(tuple, np.vstack([whole.flow_min_m3s, whole.flow_max_m3s, unit_shares]).T.tolist()))
    found = {}
    for floor_m3s, limit_m3s, *shares in set(columns):
        top_m3s, rows = float(station.highest_m3s(limit_m3s, shares)), []
        for mode in station.modes(shares):
            loading, (low, high) = station.loading(mode, head_m), station.span_m3s(mode)
            if (low := max(low, min(floor_m3s, top_m3s))) <= (high := min(high, top_m3s)):
                splits_m3s = loading.split_m3s(loading.flows_m3s.clip(low, high))
                power_mw = hydraulics.units_mw(plant, splits_m3s, head_m).sum(axis=1)
                running, swing_mw = [own != OFF for own in mode], np.ptp(power_mw)
                held_mw = [
                    min(each.running_mw(plant, running), swing_mw / len(each.ways)) for each in RESERVES.values()
                ]
                rows.append([top_m3s, -power_mw.min(), power_mw.max(), swing_mw, *held_mw])
        found[(floor_m3s, limit_m3s, *shares)] = np.max(rows, axis=0)
    flow_max_m3s, less_least_mw, most_mw, swing_mw, *qualified_mw = np.array([found[each] for each in columns]).T
    return replace(
        whole,
        flow_max_m3s=flow_max_m3s,
        flow_min_m3s=np.minimum(whole.flow_min_m3s, flow_max_m3s),
        most_mw=most_mw,
        least_mw=0 - less_least_mw,
        swing_mw=swing_mw,
        qualified_mw=dict(zip(RESERVES, qualified_mw, strict=True)),
    )
