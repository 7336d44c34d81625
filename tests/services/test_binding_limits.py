"""The limits that control names agree with the flow that it orders. The plant gives 10 MW at 100 m³/s."""

import pytest
from pytest import approx

from forebay.events import Setpoint
from forebay.steps import time_of
from forebay_control.service import Control
from tests.services.harness import Harness
from tests.support import plant, portfolio

FIRST = Harness(Control).first


def limit(kind, value):
    return {"limits": {"one": {"limit": kind, "value": value, "start": time_of(0), "end": time_of(FIRST + 400)}}}


def head(metres, **more):
    return {"head": {"nominal_m": 11, "tailwater_m": 101 - metres, **more}}


@pytest.mark.parametrize(
    ("changes", "sold_mw", "fcr_mw", "flow_m3s", "named"),
    [
        ({}, 6, 0, 60, []),
        ({}, 12, 0, 100, ["turbine maximum"]),
        ({}, 12, 3, 70, ["FCR room"]),
        (limit("flow_max_m3s", 60), 12, 0, 60, ["flow limit"]),
        (limit("flow_max_m3s", 60), 12, 2, 40, ["FCR room"]),
        ({"flow_min_m3s": 20}, 0, 0, 20, ["minimum flow"]),
        ({"flow_min_m3s": 20}, 0, 2, 40, ["FCR room"]),
        (head(5.39) | {"flow_min_m3s": 90}, 12, 0, 70, ["low head"]),
        (head(16.2), 12, 0, 70, ["power rating"]),
        (head(11, friction_m=2), 12, 2, 59, ["FCR room"]),
        ({"units": {"count": 2, "flow_min_m3s": 30}}, 2.9, 0, 30, ["running units at minimum"]),
        ({"units": {"count": 2, "flow_min_m3s": 40}}, 5.2, 0, 50, ["running units at maximum"]),
    ],
)
def test_a_limit_of_flow_is_named_only_where_the_flow_is_at_it(changes, sold_mw, fcr_mw, flow_m3s, named):
    spec = portfolio(plant(fcr_max_mw=3, surface_m2=1e8, **changes), strategy={"horizon_hours": 12})
    harness = Harness(Control, spec, series=("price", "fcr_price"))
    events = *harness.sold(sold_mw), harness.position("fcr", fcr_mw), harness.outlook(FIRST)
    order = harness.send(*events, kind=Setpoint)[0].plants["upper"]
    assert (order.turbine_m3s, order.binding) == (approx(flow_m3s, abs=1), named)
