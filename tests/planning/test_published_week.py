"""The planner against an optimum that others computed: a week of the Skellefte river's fifteen plants."""

from dataclasses import replace

import numpy as np
import pandas as pd
import yaml
from pytest import approx

from forebay.planning.planner import Goal
from forebay.problem.situation import EndValue, River
from tests.planning.situations import problem
from tests.support import portfolio, reference

HOUR_S = 3600


def test_the_skellefte_week_earns_its_independent_optimum():
    study = yaml.safe_load(reference("cases", "skellefte-a5", "cascade.yaml").read_text(encoding="utf-8"))
    price = pd.read_csv(reference("cases", "skellefte-a5", "price.csv")).value.to_numpy()[: study["hours"]]
    rows = pd.DataFrame(study["plants"]).set_index("name")
    names = {name: f"plant-{k}" for k, name in enumerate(rows.index)}
    spec = portfolio(
        *(
            {
                "name": names[row.Index],
                "downstream": names.get(row.downstream),
                "delay_minutes": np.nan_to_num(row.delay_discharge_minutes),
                "surface_m2": row.storage_max_he * HOUR_S,
                "level_min_m": 0,
                "level_max_m": 1,
                "level_start_m": row.storage_first_he / row.storage_max_he,
                "power_max_mw": row.flow_max_m3s * row.mw_per_m3s,
                "flow_max_m3s": row.flow_max_m3s,
            }
            for row in rows.itertuples()
        )
    )
    planner, grid, situation = problem(spec, price, rows.local_inflow_m3s.to_numpy())
    cascade = planner.cascade
    before_m3s = np.repeat(rows.prior_discharge_m3s.to_numpy()[:, None], cascade.memory_steps, axis=1)
    arriving_m3s = cascade.arrivals_m3s(before_m3s)[:, cascade.memory_steps :]
    river = River(situation.river.volume_m3, np.full(len(rows), np.nan), situation.river.units_on, arriving_m3s)
    # The study fixes what each pond holds at the end: up to that, water is worth more than any hour can pay.
    last_m3 = rows.storage_last_he.to_numpy()[:, None] * HOUR_S
    dear = 10 * price.max() * cascade.mwh_per_m3.max() + 0 * last_m3
    left = EndValue(np.hstack([last_m3, cascade.capacity_m3 - last_m3]), np.hstack([dear, 0 * dear]), 0 * dear[:, 0])

    schedule = planner.plan(grid, replace(situation, river=river, end_value=left), Goal(relaxed=True))

    assert schedule.volume_m3[:, -1] == approx(last_m3[:, 0], rel=1e-6)
    assert price @ schedule.injected_mw == approx(study["independent_lp"]["plain_convention"]["revenue"], rel=1e-4)
