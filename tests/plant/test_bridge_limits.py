"""Dated limits and a gated spillway at the plant link."""

from pytest import approx

SECOND_STEP = {"start": "2024-06-03T22:15Z", "end": "2024-06-03T22:30Z"}


def limits(**values):
    return {"limits": {kind: {"limit": kind, "value": value, **SECOND_STEP} for kind, value in values.items()}}


def three_steps(rig, **order):
    for k in range(3):
        rig.order(k, 50, **order)
        rig.run(14.5)
        rig.run(0.5)
    return [values for name, values, _ in rig.site.handed if name == "upper"]


def test_an_order_beyond_a_dated_limit_is_clamped_while_that_holds(rig):
    r = rig(limits(flow_max_m3s=20), write=True)
    three_steps(r)
    assert r.flows == [50, 20, 50] and ("setpoint_clamped", True) in r.alarms


def test_the_barrage_is_told_its_limits_or_somebody_is_told_to_set_them(rig):
    r = rig(limits(spill_min_m3s=8, level_max_m=101.5), write=True, orders=["spill_min_m3s"])
    assert sorted({values["spill_min_m3s"] for values in three_steps(r)}) == [0, 8]
    assert [alarm for alarm in r.alarms if alarm[0] == "limit_by_hand"] == [
        ("limit_by_hand", True),
        ("limit_by_hand", False),
    ]
    assert [reading.spill_m3s for reading in r.readings] == [0, 8, 0]


def test_a_gate_is_ordered_within_its_size_and_read_as_part_of_the_spill(rig):
    r = rig({"spillway": {"flow_max_m3s": 30, "downstream": None}}, write=True, more=["gate_m3s"], orders=["gate_m3s"])
    three_steps(r, gate_m3s=45)
    assert (r.readings[1].gate_m3s, r.readings[1].spill_m3s) == approx((30, 30))
    assert r.readings[1].level_m - r.readings[0].level_m == approx(-30 * 900 / 1.8e6, abs=1e-3)
