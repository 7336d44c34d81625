"""What cannot be delivered of sales already made. The plant gives 10 MW at 100 m³/s, and 50 m³/s flow in."""

import pytest
from pytest import approx

from forebay.capability.lookup import Capability
from forebay.delivery.commitments import Commitments
from forebay.delivery.ponds import strains
from forebay.delivery.prospect import Prospect
from forebay.delivery.sold import undeliverable
from forebay.delivery.stocks import Stocks
from forebay.steps import time_of
from forebay_bidding.service import Bidding
from tests.services.harness import Harness
from tests.support import plant, portfolio

HARNESS = Harness(Bidding)
FIRST = HARNESS.first
DAY = range(FIRST, FIRST + 96)


def prospect(kind=None, value=None, hours=(8, 10)):
    start, end = (time_of(FIRST + 4 * hour) for hour in hours)
    limits = {"one": {"limit": kind, "value": value, "start": start, "end": end}} if kind else {}
    spec, outlook = portfolio(plant(fcr_max_mw=2, limits=limits)), HARNESS.outlook(FIRST)
    return Prospect(spec, Capability.of_portfolio(spec, outlook), outlook, Stocks.measured(spec, FIRST, outlook, []))


def lacks(ahead, **sold_mw):
    sold = Commitments.of(DAY, ahead.outlook, [HARNESS.position(*each) for each in sold_mw.items()], [])
    return {
        lack.of: ((lack.steps.start - FIRST) / 4, (lack.steps.stop - FIRST) / 4, lack.most_mw, lack.mwh)
        for lack in undeliverable(ahead, sold)
    }


@pytest.mark.parametrize(
    ("limit", "sold_mw", "expected"),
    [
        ((), {"energy": 6, "fcr": 2}, {}),
        ((), {}, {}),
        (("flow_max_m3s", 60), {"energy": 6}, {}),
        (("flow_max_m3s", 40), {"energy": 6}, {"short": (8, 10, 2, 4)}),
        (("flow_max_m3s", 70), {"energy": 6, "fcr": 2}, {"short": (8, 10, 1, 2)}),
        (("flow_max_m3s", 20), {"energy": 1, "fcr": 1}, {}),
        (("flow_max_m3s", 0), {"fcr": 2}, {"fcr": (8, 10, 2, 4)}),
        (("flow_min_m3s", 90), {"energy": 6}, {"long": (8, 10, 3, 6)}),
    ],
)
def test_only_what_a_limit_takes_is_lacking(limit, sold_mw, expected):
    assert lacks(prospect(*limit), **sold_mw) == {of: approx(figures) for of, figures in expected.items()}


def test_water_runs_out_as_late_as_it_can():
    """The day's inflow makes 120 MWh and the pond 50, of the 192 that are sold. The pond lasts 17 hours."""
    start, end, _, mwh = lacks(prospect(), energy=8)["short"]
    assert (start, end, mwh) == (17, 24, approx(22 - 1.2 - 17 * 0.05))  # less the tolerance of inflow and tick


def test_a_top_that_the_turbines_cannot_reach_in_time_is_spilled_for():
    """Half a metre is 900,000 m³, and the turbines draw the pond down by 180,000 m³ an hour."""
    assert strains(prospect("level_max_m", 100.5, (5, 9)), DAY)["upper"].spill_m3s.max() == approx(0, abs=1e-6)
    spill_m3s = strains(prospect("level_max_m", 100.5, (2, 9)), DAY)["upper"].spill_m3s
    assert spill_m3s.sum() * 900 == approx(900_000 - 2.25 * 180_000, rel=0.01)


def test_a_bottom_that_the_inflow_cannot_reach_in_time_is_missed():
    """The inflow raises the pond by 0.1 m an hour."""
    assert strains(prospect("level_min_m", 101.5, (5, 9)), DAY)["upper"].below_m.max() == approx(0, abs=1e-6)
    assert strains(prospect("level_min_m", 101.5, (2, 9)), DAY)["upper"].below_m.max() == approx(0.275, abs=0.005)
