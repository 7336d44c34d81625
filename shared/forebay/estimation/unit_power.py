"""The power that a plant with named units should have given. That depends on which of them ran."""

import numpy as np

from forebay import hydraulics
from forebay.arrays import Floats
from forebay.estimation.balance import PlantLog
from forebay.portfolio import Plant

_TINY = 1e-9


def power_on_units_mw(plant: Plant, log: PlantLog, head_m: Floats | float) -> Floats:
    """Return the power for the plant's flow, shared as the units' own meters say.

    Where they say nothing, any mode may have run that comes nearest to the flow, and the one that best explains the
    power is taken. A plant is thus never blamed for running in a mode that is not its best.
    """
    assert log.unit_m3s is not None
    heads_m, total_m3s = head_m + 0 * log.turbine_m3s, log.unit_m3s.sum(axis=1)
    flows_m3s = log.unit_m3s * (log.turbine_m3s / np.maximum(total_m3s, _TINY))[:, None]
    power_mw = hydraulics.units_mw(plant, flows_m3s, heads_m).sum(axis=1)
    if (unknown := ~(total_m3s > 0) & (log.turbine_m3s != 0) & np.isfinite(heads_m)).any():
        power_mw[unknown] = _best_explained_mw(plant, log.turbine_m3s[unknown], heads_m[unknown], log.power_mw[unknown])
    return np.where(log.turbine_m3s == 0, 0, power_mw)


def _best_explained_mw(plant: Plant, flow_m3s: Floats, head_m: Floats, read_mw: Floats) -> Floats:
    station = hydraulics.station_of(plant)
    loadings = [station.loading(mode, float(np.median(head_m))) for mode in station.modes()[1:]]
    splits_m3s = np.array([loading.split_m3s(flow_m3s) for loading in loadings])
    passed_m3s = splits_m3s.sum(axis=2)
    power_mw = hydraulics.units_mw(plant, splits_m3s, head_m).sum(axis=2) * flow_m3s / passed_m3s
    order = np.lexsort((np.abs(power_mw - read_mw), np.abs(passed_m3s - flow_m3s).round(6)), axis=0)
    return np.asarray(np.take_along_axis(power_mw, order[:1], axis=0)[0])
