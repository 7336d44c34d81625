"""A plant of 10 MW at 100 m³/s, run by the safe rule."""

import numpy as np
from pytest import approx

from forebay.planning.safe_rule import follow
from tests.assets.fleet import problem, spec_of
from tests.support import plant


def test_the_safe_rule_sells_none_of_the_water_behind_an_upward_reserve():
    """The sale alone would empty the pond within these six hours."""
    spec = spec_of(plants=[plant(surface_m2=400_000, mfrr_max_mw=2)])
    planner, _, situation = problem(spec, [50] * 6, inflow=30, sold_mw=8, reserves={"mfrr_up": (2, 20)})
    schedule = follow(planner.cascade, situation, np.full((1, 24), 80.0))
    assert schedule.reserve_mw["mfrr_up"] == approx(2)
    assert schedule.power_mw[0, [0, -1]] == approx([8, 3])
