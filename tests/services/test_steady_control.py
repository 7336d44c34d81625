"""Control solves again unless nothing at all has moved."""

import pytest
from pytest import approx

from forebay.events import Setpoint
from forebay.planning.planner import Planner
from forebay_control.service import Control
from tests.services.harness import Harness

AS_PLANNED = {"level_m": 101 - 10 * 900 / 1.8e6, "flow": 60}
"""After a step that sold 6 MW from an inflow of 50 m³/s."""


@pytest.mark.parametrize(
    ("outlook", "telemetry", "solves", "flow_m3s"),
    [
        ({}, {}, 1, 60),
        ({"inflow": 51}, {}, 2, 60),
        ({}, {"level_m": 100.98}, 2, 60),
        ({}, {"flow": 59}, 2, 60),
        ({"available_share": {"upper": [0.3] * 148}}, {}, 2, 30),
        ({"elsewhere_mw": [1] * 148}, {}, 2, 70),
    ],
)
def test_a_plan_is_kept_for_the_next_step_only_while_it_holds(outlook, telemetry, solves, flow_m3s, monkeypatch):
    plans, plan = [], Planner.plan
    monkeypatch.setattr(Planner, "plan", lambda *given: plans.append(plan(*given)) or plans[-1])
    harness = Harness(Control)
    first = harness.first
    later = harness.outlook(first + 1, **outlook), harness.telemetry(first, **AS_PLANNED | telemetry)
    _, setpoint = harness.send(*harness.sold(6), harness.outlook(first), *later, kind=Setpoint)
    assert (len(plans), setpoint.plants["upper"].turbine_m3s) == (solves, approx(flow_m3s))
