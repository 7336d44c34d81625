from hypothesis import given
from hypothesis import strategies as st

from forebay.events import Alarm, PlantOrder, Setpoint, Telemetry
from forebay.steps import time_of
from forebay_plant.service import Plant
from tests.plant.rivers import nature
from tests.services.harness import Harness
from tests.support import plant, portfolio

SPEC = portfolio(plant(), renewables=[{"name": "wind", "capacity_mw": 20}])


def weather(step):
    return nature(step, {"upper": 50}, {"wind": 12})


def order(h, step, flow, **fields):
    plants = {"upper": PlantOrder(turbine_m3s=flow)}
    return Setpoint(**h.stamp(step), plants=plants, expires_at=time_of(step + 1), **fields)


def test_a_step_waits_for_its_order_and_follows_the_newest():
    h = Harness(Plant, SPEC)
    assert h.send(order(h, h.first, 70, revision=1, renewable_limit_mw={"wind": 5}), order(h, h.first, 20)) == []
    (telemetry,) = h.send(weather(h.first), weather(h.first + 1))
    assert (telemetry.plants["upper"].turbine_m3s, telemetry.renewable_mw) == (70, {"wind": 5})
    assert telemetry.known_at == time_of(h.first + 1)


def test_without_an_order_by_the_deadline_the_plant_is_on_local_control_under_an_alarm():
    h = Harness(Plant, SPEC, live=True)
    telemetry, alarm = h.send(h.deadline(h.first), weather(h.first))
    assert (telemetry.plants["upper"].turbine_m3s, alarm.code, alarm.active) == (50, "local_control", True)
    (cleared,) = h.send(order(h, h.first + 1, 10), weather(h.first + 1), kind=Alarm)
    assert not cleared.active


def test_it_is_idle_when_the_plants_are_real():
    h = Harness(Plant, SPEC, live=True, plant="modbus")
    assert h.send(order(h, h.first, 70), weather(h.first)) == []


@given(st.permutations(list(range(12)) * 2))
def test_order_duplicates_and_restarts_change_nothing(arrival):
    h, plain = Harness(Plant, SPEC), Harness(Plant, SPEC)
    events = [e for k in range(6) for e in (weather(h.first + k), order(h, h.first + k, 15 * k))]
    expected = plain.send(*events, kind=Telemetry)
    assert len(expected) == 6
    assert [out for k in arrival for out in h.send(events[k])] == expected
