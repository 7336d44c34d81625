"""Live days against the market simulator, with no person, in one process. All times are on the run's clock.

By default one bad day is delivered. FULL_DRILL=1 takes three, in which the clocks go back, and adds the other drills.
"""

import os
from datetime import timedelta

import pytest

from forebay_market_simulator.faults import Fault
from tests.counterparts.stepping import trade
from tests.counterparts.trading import LINKS, local, passing_faults

FULL = os.environ.get("FULL_DRILL") == "1"
DAYS = 3 if FULL else 1
pytestmark = pytest.mark.slow
full_drill = pytest.mark.skipif(not FULL, reason="a drill for FULL_DRILL=1")


@full_drill
@pytest.mark.parametrize("operator", LINKS)
def test_calm_days_need_nobody(tmp_path, operator):
    traded = trade(tmp_path, operator, DAYS)
    print(traded.summary())
    assert traded.faults() == {} and traded.is_worth_checking()
    assert traded.simulator.books.breaches == [] and traded.critical_alarms() == []


def test_killed_gateways_and_spoilt_replies_cost_no_order_and_no_cent(tmp_path):
    kills = [
        (local(0, "06:00"), "fingrid", "send"),
        (local(0, "14:00"), "nord-pool", "send"),
        (local(0, "16:00"), "fingrid", "send"),
        (local(1, "12:00"), "fingrid", "answer"),
        (local(1, "15:00"), "fingrid", "send"),
    ]
    traded = trade(tmp_path, days=DAYS, faults=passing_faults(), kills=kills)
    print(traded.summary())
    assert traded.faults() == {} and traded.is_worth_checking()


@full_drill
def test_what_cannot_be_mended_is_a_critical_alarm_in_time(tmp_path):
    cases = [  # a fault, its alarm, and the time after the fault's first strike within which that must come
        (Fault("cancel", "auction", after=local(0, "11:00")), "auction_cancelled", timedelta(minutes=2)),
        (Fault("refuse", "order", 5, after=local(0, "14:00")), "order_not_accepted", timedelta(minutes=1)),
        (Fault("lose", "award", after=local(0, "06:00")), "award_missing", timedelta(hours=2)),
        (Fault("garble", "activation", after=local(1, "02:00")), "link_notice", timedelta(minutes=2)),
        (Fault("lose", "report", after=local(1, "06:00")), "report_missing", timedelta(minutes=55)),
        (Fault("garble", "acknowledgement", after=local(1, "14:00")), "link_notice", timedelta(minutes=2)),
        (Fault("lose", "activation", 3, after=local(1, "18:00")), "activation_missed", timedelta(minutes=35)),
    ]
    traded = trade(tmp_path, faults=[fault for fault, _, _ in cases])
    alarms = traded.critical_alarms()
    for fault, code, within in cases:
        struck = min(
            time
            for time, *kind in traded.simulator.faults.struck
            if kind == [fault.action, fault.target] and time >= fault.after
        )
        assert any(alarm.code == code and struck <= alarm.known_at <= struck + within for alarm in alarms), fault
    assert {alarm.code for alarm in alarms} == {code for _, code, _ in cases}

    found = traded.faults()
    assert [market for market, _ in found["orders_not_accepted"]] == ["ida1"]
    assert traded.orders_lost_without_warning() == []
    assert "placed_twice" not in found and len(found["counted_wrongly"]) == 1, "only the lost order is not counted"
    assert {line for _, line, _, _ in found["differences_in_the_books"]} <= {
        "mfrr_up",
        "mfrr_down",
        "mfrr_up_energy",
        "mfrr_down_energy",
    }
