"""Set-points and readings of named units, over Modbus and OPC UA. Each m³/s gives 0.1 MW."""

from contextlib import ExitStack, closing
from datetime import date, timedelta
from types import SimpleNamespace

import pytest
from pytest import approx

from forebay.events import Alarm, PlantOrder, Setpoint, Telemetry
from forebay.steps import STEP, time_of
from forebay_plant.drivers import serving
from forebay_plant.field.bridge import Bridge
from forebay_plant.field.orders import OperatingPoint, clamp
from forebay_plant.field.station import Station
from tests.plant.maps import WatchedSite, free_port, plant_map
from tests.plant.nodes import as_nodes, opcua_keys
from tests.plant.rivers import nature
from tests.support import plant, portfolio, run_started

UNITS = [
    {"name": "big", "flow_min_m3s": 30, "flow_max_m3s": 80, "forbidden_m3s": [[40, 60]]},
    {"name": "small", "flow_min_m3s": 10, "flow_max_m3s": 20},
]


def with_units(scada, register, names=("big", "small")):
    for group in ("readings", "orders"):
        units = {name: {key: register(group, name, key) for key in ("turbine_m3s", "power_mw")} for name in names}
        scada = scada | {group: scada[group] | {"units": units}}
    return scada


def modbus_map(port, **more):
    addresses = iter(range(200, 300, 2))
    return with_units(plant_map(port, write=True), lambda *_: {"address": next(addresses), "type": "float32"}, **more)


@pytest.mark.parametrize("protocol", ["modbus", "opcua"])
def test_each_unit_gets_its_order_and_reports_its_flow_power_and_starts(protocol, tmp_path):
    with ExitStack() as stack:
        scada = modbus_map(port := free_port())
        if protocol == "opcua":
            scada = as_nodes(plant_map(port, write=True), "Upper", stack.enter_context(opcua_keys(tmp_path)))
            scada = with_units(scada, lambda *path: {"node": f"ns=2;s={'.'.join(path)}"})
        spec = portfolio(plant(units=UNITS, scada=scada))
        started = run_started(spec, date(2024, 6, 4), live=True, plant="modbus")
        now = start = started.operation_start
        site, events = WatchedSite(spec, lambda step: nature(step, {"upper": 70}), now.timestamp()), []
        stack.enter_context(serving(spec, site, lambda: now))
        bridge = stack.enter_context(closing(Bridge(started, lambda: now)))
        for k, flows in enumerate([(70, 0), (80, 20), (0, 15), (0, 15)]):
            order = PlantOrder(turbine_m3s=sum(flows), unit_m3s=dict(zip(("big", "small"), flows, strict=True)))
            times = {"time": start + k * STEP, "known_at": start, "expires_at": start + (k + 1) * STEP}
            bridge.accept(Setpoint(run="test", portfolio="test", plants={"upper": order}, **times))
        for minute in range(61):
            now = start + timedelta(minutes=minute)
            site.false = {"upper": {"units.big.turbine_m3s": 999}} if minute > 45 else {}
            events += bridge.poll() + (bridge.poll() if minute % 15 == 0 else [])

    both = next(values for _, values, at_s in site.handed if at_s > (start + STEP).timestamp())
    assert [both[f"units.{name}"] for name in ("big.turbine_m3s", "small.turbine_m3s", "small.power_mw")] == [80, 20, 2]
    alone, together, swapped, faulty = (event.plants["upper"] for event in events if isinstance(event, Telemetry))
    assert [(each.turbine_m3s, each.power_mw, each.starts) for each in together.units.values()] == [
        (80, 8, 0),
        (20, 2, 1),
    ]
    assert [(read.units_on, read.starts) for read in (alone, together, swapped)] == [(1, 0), (2, 1), (1, 0)]
    assert (list(faulty.units), faulty.quality) == (["small"], "good")
    (alarm,) = (event for event in events if isinstance(event, Alarm))
    assert (alarm.severity, alarm.message) == ("warning", "Impossible readings from upper: units.big.turbine_m3s = 999")


@pytest.mark.parametrize(
    ("order", "standing", "flows"),
    [
        ({"turbine_m3s": 40, "unit_m3s": {"big": 30, "small": 10}}, {}, (30, 10)),
        ({"turbine_m3s": 60 - 1e-7, "unit_m3s": {"big": 60, "small": 0}}, {}, (60, 0)),
        ({"turbine_m3s": 55, "unit_m3s": {"big": 55, "small": 0}, "unit_share": {"small": 0}}, {}, (40, 0)),
        ({"turbine_m3s": 24}, {}, (0, 20)),  # no unit passes it
        ({"turbine_m3s": 70, "unit_m3s": {"big": 70, "small": 0}, "unit_share": {"big": 0}}, {}, (0, 20)),
        ({"turbine_m3s": 70, "unit_m3s": {"big": 70, "small": 0}, "available_share": 0.4}, {}, (40, 0)),
        ({"turbine_m3s": 100, "unit_m3s": {"big": 80, "small": 20}}, {"ramp_from_m3s": 0}, (0, 15)),
    ],
)
def test_no_order_is_written_that_a_unit_may_not_run_at(order, standing, flows):
    (upper,) = portfolio(plant(units=UNITS, ramp_m3s_per_hour=60)).plants
    values = clamp(upper, PlantOrder(**order), OperatingPoint(0, **standing))
    assert (values["units.big.turbine_m3s"], values["units.small.turbine_m3s"]) == approx(flows)
    assert values["turbine_m3s"] == approx(sum(flows))


@pytest.mark.parametrize(("asked_mw", "flow_m3s"), [(0.5, 65), (3, 60)])
def test_an_activation_moves_the_units_orders_and_stops_at_a_zone(asked_mw, flow_m3s):
    signals = ["mfrr_up_mw", "mfrr_down_mw"]
    scada = plant_map(1, more=[*signals, "mfrr_call_mw", "units_on"], orders=signals)
    addresses = iter(range(200, 300, 2))
    scada = with_units(scada, lambda *_: {"address": next(addresses), "type": "float32"})
    (upper,) = portfolio(plant(units=UNITS, mfrr_max_mw=3, scada=scada)).plants
    station, written = Station(upper, upper.scada, 0, None), {}
    station.link = SimpleNamespace(write=written.__setitem__)
    order = PlantOrder(turbine_m3s=70, unit_m3s={"big": 70, "small": 0}, reserve_mw={"mfrr_down": 3})
    times = {"time": time_of(0), "known_at": time_of(0), "expires_at": time_of(1)}
    setpoint = Setpoint(run="test", portfolio="test", plants={"upper": order}, **times)
    station.command(setpoint, None, lambda: time_of(0), None, {"mfrr_down": asked_mw})
    assert [written[key] for key in ("turbine_m3s", "units.big.turbine_m3s")] == approx([flow_m3s] * 2)


@pytest.mark.parametrize(
    ("names", "cause"),
    [(["big"], "units needs 'small' too"), (["big", "tiny"], "names 'tiny', which is no named unit")],
)
def test_a_map_has_every_unit_or_none(names, cause):
    with pytest.raises(ValueError, match=cause):
        portfolio(plant(units=UNITS, scada=modbus_map(1, names=names)))
