"""`forebay.optimum` on MINLPLib's three cascades, valued by their published formula, which is written out here.

Two of their rules cannot be said in a portfolio. Their head is that at the hour's end, where Forebay's is the hour's
mean. Their least power becomes a least flow, which is enough at the lowest head.
"""

import numpy as np
import pandas as pd
import pytest

import forebay
from tests.support import reference

M3S = 1e6 / 3600
"""A flow of 1 hm³ an hour, in m³/s."""
MW_PER_M = 9.81e-3 * M3S


def as_plants(table):
    """Each pond gets a surface, and each plant an efficiency and a datum, that give its k0, k_own and k_down."""
    plants, slope, datum = [], {0: 0}, {0: 0}
    for p in table[::-1].itertuples():
        per_m = -p.k_down / slope[p.downstream] if p.downstream else 0.3 * MW_PER_M
        slope[p.Index], datum[p.Index] = p.k_own / per_m, datum[p.downstream] + p.k0 / per_m
        least_yield = p.k0 + p.k_own * p.v_min + p.k_down * table.v_max.get(p.downstream, 0)
        below = str(p.downstream) if p.downstream else None
        levels = {"min": p.v_min, "max": p.v_max, "start": p.v_start}
        head = {"nominal_m": least_yield / per_m, "efficiency": per_m / MW_PER_M}
        plants.append(
            {"name": str(p.Index), "downstream": below, "surface_m2": 1e6 / slope[p.Index]}
            | {f"level_{key}_m": datum[p.Index] + slope[p.Index] * volume for key, volume in levels.items()}
            | {"power_max_mw": p.p_max, "flow_max_m3s": p.q_max * M3S, "ramp_m3s_per_hour": p.q_ramp * M3S}
            | {"head": head | ({} if below else {"tailwater_m": 0})}
            | {"units": {"flow_min_m3s": max(p.q_min, p.p_min / least_yield) * M3S, "start_cost": p.start_cost}}
            | {"flow_max_by_level": [[0, p.q_max * M3S], [1, p.q_max * M3S]]}  # whatever the head
            | {"spillway": {"flow_max_m3s": 20 * M3S, "downstream": below}}
        )
    return plants, {str(p.Index): datum[p.Index] + slope[p.Index] * p.v_end for p in table.itertuples()}


def published_value(table, series, flow, spill):
    """Returns sales less start costs, once every published rule is found to hold. Flows are in hm³ an hour."""
    released, value = flow + spill, 0
    above = {name: table.index[table.downstream == name] for name in table.index}
    volume = {
        name: p.v_start + np.cumsum(series[f"inflow_{name}_hm3"] + released[above[name]].sum(axis=1) - released[name])
        for name, p in table.iterrows()
    }
    for name, p in table.iterrows():
        per_flow = p.k0 + p.k_own * volume[name] + p.k_down * volume.get(p.downstream, 0)
        # Spill is free, so what would take the plant over its largest power goes past it.
        q = np.minimum(flow[name], p.p_max / per_flow)
        power, on = q * per_flow, q > 1e-6
        assert volume[name].between(p.v_min - 1e-5, p.v_max + 1e-5).all() and (spill[name] > -1e-6).all()
        assert volume[name].iloc[-1] == pytest.approx(p.v_end, abs=1e-5)
        assert q[on].between(p.q_min - 1e-6, p.q_max + 1e-6).all() and (power[on] > p.p_min - 1e-5).all()
        assert q.diff().abs().max() < p.q_ramp + 1e-6
        value += series.price @ power - p.start_cost * (np.diff(on.astype(int), prepend=0) > 0).sum()
    return value


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("instance", ["hydroenergy1", "hydroenergy2", "hydroenergy3"])
def test_the_schedule_is_within_a_thousandth_of_the_best_known(instance):
    folder = reference("cases", "minlplib")
    table = pd.read_csv(folder / f"{instance}_plants.csv", index_col="plant")
    series = pd.read_csv(folder / f"{instance}_series.csv")
    known = pd.read_csv(folder / "reference.csv", index_col="instance").loc[instance]
    plants, end_levels_m = as_plants(table)
    given = {"price": series.price} | {f"inflow.{n}": series[f"inflow_{n}_hm3"] * M3S for n in table.index}
    hours = pd.date_range("2024-06-11", periods=24, freq="h", tz="UTC")
    case = forebay.build_case(
        {"name": instance, "timezone": "UTC", "plants": plants}, pd.DataFrame(given).set_index(hours)
    )

    found = forebay.optimum(case, "2024-06-11", "2024-06-11", end_levels_m=end_levels_m, hourly=True, from_rest=True)

    by_plant = found.plants.astype({"plant": int}).pivot(index="time", columns="plant").reset_index(drop=True)
    value = published_value(table, series, by_plant.turbine_m3s / M3S, by_plant.spill_m3s / M3S)
    assert 0.999 * known.best_known < value <= known.dual_bound
    assert found.summary["storage_adjusted_profit"] < found.summary["bound"] < 1.05 * known.best_known
