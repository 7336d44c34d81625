"""A plant of 10 MW at 100 m³/s and a battery of 4 MW, through outages, limits, amendments and learning."""

import numpy as np
from pytest import approx

from forebay.capability.lookup import Capability
from forebay.events import Future, Outlook
from forebay.portfolio.corrections import Correction
from forebay.portfolio.timeline import Revision, Timeline
from forebay.steps import time_of
from tests.assets.fleet import battery
from tests.support import plant, portfolio

FIRST = 1_900_000
STEPS = range(FIRST, FIRST + 6)


def valley(cell=None, **changes):
    plants = [plant(**{"fcr_max_mw": 3, "afrr_max_mw": 8, "flow_min_m3s": 10} | changes)]
    return portfolio(*plants, batteries=[battery(fcr_max_mw=4) | (cell or {})])


def capability(spec, amended=None, out=None, learned=None):
    """`amended` holds from the fourth step."""
    later = [[Revision(first_step=FIRST + 3, spec=amended, series=[])]] if amended else []
    stamp = {"run": "test", "portfolio": "test", "time": time_of(FIRST), "known_at": time_of(FIRST)}
    outlook = Outlook(**stamp, expected=Future(price=[], inflow_m3s={}, output_mw={}), available_share=out or {})
    return Capability(Timeline(Revision(first_step=0, spec=spec, series=[]), later), outlook, learned)


def limit(kind, value, first, stop):
    return {"works": {"limit": kind, "value": value, "start": time_of(FIRST + first), "end": time_of(FIRST + stop)}}


def test_an_outage_a_limit_and_an_amendment_each_take_their_part():
    limits = limit("flow_max_m3s", 30, 2, 4)
    found = capability(valley(limits=limits), valley(limits=limits, power_max_mw=8), {"upper": [1, 0.5, 0.5, 1]})
    upper = found.plant("upper", STEPS)
    assert upper.flow_max_m3s == approx([100, 50, 30, 30, 100, 100])
    assert upper.most_mw == approx([10, 5, 3, 2.4, 8, 8])
    assert upper.reserve_mw("fcr") == approx([3, 2, 1, 0.8, 3, 3])
    assert upper.reserve_mw("afrr_up") == approx([8, 4, 2, 1.6, 7.2, 7.2])


def test_a_limit_that_an_amendment_sets_holds_only_from_that_amendment():
    found = capability(valley(), valley(limits=limit("level_max_m", 101.5, 0, 5)))
    assert found.plant("upper", STEPS).level_max_m == approx([102, 102, 102, 101.5, 101.5, 102])


def test_a_retired_asset_can_do_nothing_and_an_added_one_nothing_yet():
    found = capability(valley(), portfolio(plant(), plant("new"))).ranges(STEPS)
    assert found["cell"].most_mw == approx([4, 4, 4, 0, 0, 0])
    assert found["cell"].reserve_mw("fcr") == approx([4, 4, 4, 0, 0, 0])
    assert found["new"].most_mw == approx([0, 0, 0, 10, 10, 10])


def test_a_battery_follows_its_amended_power_and_size():
    cell = capability(valley(), valley({"power_mw": 1, "energy_mwh": 6})).battery("cell", STEPS)
    assert np.array([cell.least_mw, cell.energy_mwh])[:, 2:4] == approx(np.array([[-4, -1], [8, 6]]))


def test_what_was_learned_lowers_the_power_and_never_lifts_the_rating():
    def most_mw(scale, amended=None):
        return capability(valley(), amended, learned={"upper": Correction(power_scale=scale)}).plant("upper", STEPS)

    assert (most_mw(0.9).most_mw[0], most_mw(1.3).most_mw[0]) == approx((9, 10))
    assert most_mw(0.9, valley(power_max_mw=7)).most_mw[2:4] == approx([9, 7])
