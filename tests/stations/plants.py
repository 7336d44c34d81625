"""Invented stations, and a check of a replay's units that uses none of the product's equations."""

import numpy as np
import pandas as pd

from tests.support import plant

BIG = {
    "name": "big",
    "flow_min_m3s": 20,
    "flow_max_m3s": 70,
    "forbidden_m3s": [[35, 50]],
    "start_cost": 40,
    "power_curve": [[20, 1.5], [35, 3.2], [50, 5], [60, 6.2], [70, 7]],
}
SMALL = {
    "name": "small",
    "flow_min_m3s": 8,
    "flow_max_m3s": 30,
    "start_cost": 10,
    "power_curve": [[8, 0.6], [22, 2.2], [30, 2.8]],
}
HUMPS = [[0, 0], [15, 0], [40, 4], [55, 4.1], [80, 8], [100, 9]]
"""This power curve has a dead stretch, and two good points with a plateau between them."""


def station(big=None, small=None, **changes):
    return plant(units=[BIG | (big or {}), SMALL | (small or {})], **changes)


def with_head(name="upper", **changes):
    """Two units on one penstock, with a hill chart and a tailwater that rises by 1 m at full flow."""
    chart = [[9, 20, 0.7], [9, 60, 0.9], [9, 70, 0.88], [13, 20, 0.74], [13, 60, 0.94], [13, 70, 0.92]]
    fields = {
        "head": {"nominal_m": 11, "tailwater_curve": [[0, 89], [100, 90]]},
        "penstocks": [{"name": "tunnel", "units": ["big", "small"], "friction_m": 0.5}],
    }
    units = {"power_curve": None, "efficiency": chart}, {"power_curve": None, "efficiency": 0.85}
    return station(*units, name=name, **fields | changes)


def check_units(spec, folder, *, least_times=True):
    """Every unit stayed out of its zones and kept its least times, and the units add up to their plant."""
    units, plants = (pd.read_csv(folder / f"{name}.csv") for name in ("units", "plants"))
    start_costs = 0
    for each in (each for each in spec.plants if each.named_units):
        own, whole = units[units.plant == each.name], plants[plants.plant == each.name]
        np.testing.assert_allclose(own.groupby("time").turbine_m3s.sum(), whole.turbine_m3s, atol=1e-6)
        generated_mw = whole.power_mw.where(whole.pump_m3s == 0, 0)
        np.testing.assert_allclose(own.groupby("time").power_mw.sum(), generated_mw, atol=1e-6)
        for unit in each.named_units:
            rows = own[own.unit == unit.name]
            flow = rows.turbine_m3s.to_numpy()
            for low, high in [(0, unit.flow_min_m3s), *unit.forbidden_m3s, (unit.flow_max_m3s, np.inf)]:
                assert not ((flow > low + 1e-6) & (flow < high - 1e-6)).any()
            switches = np.flatnonzero(np.diff(flow > 0)) + 1
            assert rows.starts.iloc[1:].sum() == (flow[switches] > 0).sum()
            start_costs += unit.start_cost * rows.starts.sum()
            least_minutes = np.where(flow[switches[:-1]] > 0, unit.least_up_minutes, unit.least_down_minutes)
            assert not least_times or (np.diff(switches) * 15 >= least_minutes).all()
    if not any(each.equal_units for each in spec.plants):
        np.testing.assert_allclose(pd.read_csv(folder / "market.csv").start_revenue.sum(), -start_costs)
