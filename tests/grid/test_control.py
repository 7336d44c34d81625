"""Control's set-points and alarms for a 10 MW plant that has a line of 4 MW to itself."""

import pytest
from pytest import approx

from forebay.events import Alarm, ManualSet, Setpoint
from forebay.steps import time_of
from forebay_control.service import Control
from tests.grid.stations import line
from tests.services.harness import Harness
from tests.support import portfolio


def second_round(*more, **reading):
    """Returns the order and the connection's alarms after a first step with this reading, with 4 MW sold."""
    harness = Harness(Control, portfolio(connections=[line("upper", export_max_mw=4)]))
    first = harness.first
    harness.send(*harness.sold(4), harness.outlook(first), *(make(harness) for make in more))
    events = harness.send(harness.telemetry(first, **reading), harness.outlook(first + 1))
    alarms = [(e.code, e.severity, e.message) for e in events if isinstance(e, Alarm) and e.about == "line"]
    return next(e for e in events if isinstance(e, Setpoint)).plants["upper"], alarms


@pytest.mark.parametrize(("quality", "severity"), [("good", "critical"), ("stale", "warning")])
def test_a_measured_overload_is_an_alarm_and_the_next_order_fits_even_without_a_trusted_reading(quality, severity):
    order, [(code, found, message)] = second_round(flow=50, quality=quality)
    assert (code, found) == ("connection_overload", severity) and "exported 5 MW; its limit is 4 MW" in message
    assert order.turbine_m3s == approx(40) and "grid connection" in order.binding


def test_a_line_that_is_just_full_raises_nothing():
    assert second_round(flow=40)[1] == []


def test_a_manual_order_beyond_the_line_is_cut_and_the_dispatcher_is_told():
    def manual(harness):
        step = harness.first + 1
        return harness.action(ManualSet, step, plant="upper", turbine_m3s=70, expires_at=time_of(step + 8))

    order, alarms = second_round(manual, flow=40)
    assert (order.manual, order.turbine_m3s) == (True, approx(40))
    assert alarms == [
        ("connection_limit", "critical", "The export limit of line, 4 MW, overrides the manual order of upper")
    ]
