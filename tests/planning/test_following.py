from dataclasses import replace

import numpy as np
from pytest import approx

from forebay.events import Uncertainty
from forebay.planning.margins import margins
from forebay.planning.safe_rule import follow
from tests.planning.situations import problem
from tests.support import plant, portfolio


def test_the_rule_never_starves_a_small_slow_pond_to_follow_the_sale():
    lower = plant("lower", surface_m2=10_000, flow_min_m3s=10, ramp_m3s_per_hour=60)
    spec = portfolio(plant(downstream="lower", delay_minutes=20), lower)
    planner, _, situation = problem(spec, [50] * 20, [[60], [0]], sold_mw=[18] * 3 + [2] * 17)
    situation = replace(situation, margins=margins(planner.cascade, situation.courses[0].inflow_m3s, Uncertainty()))
    schedule = follow(planner.cascade, situation, np.full((2, 32), np.nan))
    assert schedule.volume_m3.min() >= 0
    assert schedule.turbine_m3s[1].min() >= 10
    assert np.abs(np.diff(schedule.turbine_m3s[1])).max() <= 15 + 1e-9
    assert schedule.injected_mw[[10, -1]] == approx([18, 2], abs=0.1)
