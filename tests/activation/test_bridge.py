"""The bridge carries an order to a slow plant and a battery, behind the simulator's Modbus server."""

from contextlib import closing
from datetime import timedelta

from pytest import approx

from forebay.delivery.activations import Activations
from forebay.events import Alarm, PlantOrder, Setpoint, Telemetry
from forebay.events.feeds import Call
from forebay.events.operation import BatteryOrder
from forebay.steps import time_of
from forebay_plant.drivers import serving
from forebay_plant.field.bridge import Bridge
from tests.activation.orders import FIRST, at, document
from tests.assets.fleet import battery
from tests.plant.maps import WatchedSite, free_port, plant_map
from tests.plant.rivers import nature
from tests.plant.test_batteries_and_calls import battery_map
from tests.services.harness import DAY
from tests.support import plant, portfolio, run_started

HELD = ("mfrr_up_mw", "mfrr_down_mw")


def operate(called_share):
    """The plant runs at 50 m³/s, or 5 MW, and holds 3 MW. The battery holds 1. All are ordered, 00:08 to 00:30."""
    port, clock, events = free_port(), [at(0)], []
    scada = plant_map(port, more=("mfrr_call_mw", *HELD), orders=HELD, write=True)
    cell = battery(mfrr_max_mw=2, scada=battery_map(port, ("power_mw", "stored_mwh", "mfrr_call_mw", *HELD), HELD))
    spec = portfolio(plant(mfrr_max_mw=3, ramp_m3s_per_hour=20, scada=scada), batteries=[cell])
    calls = {"calls": {"mfrr_up": Call(share=called_share, energy_price=90)}}
    site = WatchedSite(spec, lambda step: nature(step, {"upper": 50}, {}).model_copy(update=calls), at(0).timestamp())
    bridge = Bridge(run_started(spec, DAY, live=True, plant="modbus"), lambda: clock[0])
    orders = Activations.of([document(4, 8, 30, known=0.5)])
    for step in range(FIRST, FIRST + 4):
        bridge.accept(
            Setpoint(
                **{"run": "test", "portfolio": "test", "time": time_of(step), "known_at": time_of(step)},
                plants={"upper": PlantOrder(turbine_m3s=50, reserve_mw={"mfrr_up": 3})},
                batteries={"cell": BatteryOrder(power_mw=0, reserve_mw={"mfrr_up": 1})},
                activation_mw={"mfrr_up": orders.delivery_mw("mfrr_up", step)},
                expires_at=time_of(step + 1),
            )
        )
    with serving(spec, site, lambda: clock[0]), closing(bridge):
        while clock[0] <= at(45):
            events += bridge.poll() + bridge.poll()
            clock[0] += timedelta(seconds=30)
    assert not [event for event in events if isinstance(event, Alarm)]
    written = {(name, (time_s - at(0).timestamp()) / 60): values for name, values, time_s in site.handed}
    return written, [event for event in events if isinstance(event, Telemetry)]


def test_the_assets_ramp_from_the_orders_minute_and_hold_only_the_rest():
    written, read = operate(0)
    assert [written["upper", minute]["turbine_m3s"] for minute in (3, 8, 13, 20, 30, 35)] == approx(
        [50, 65, 80, 80, 65, 50]
    )
    assert [written["cell", 8][key] for key in ("power_mw", "mfrr_up_mw")] == approx([0.5, 0.5])
    assert written["upper", 20]["mfrr_up_mw"] == approx(0, abs=1e-6)
    # An order that is written twice a minute lags its ramp by a quarter of a minute.
    ramped_mw = approx([4 * 7 / 15, 4 * 11 / 12, 4 / 12], abs=4 / 60 + 1e-6)
    assert [each.called_mw["mfrr_up"] for each in read] == ramped_mw
    assert [sum(holder.power_mw for holder in each.holders) - 5 for each in read] == ramped_mw
    assert [each.held_mw["mfrr_up"] for each in read] == approx([4] * 3)


def test_a_call_that_also_reaches_the_controllers_is_not_added_to_the_order():
    _, read = operate(0.5)
    assert sum(holder.power_mw for holder in read[1].holders) - 5 == approx(4 * 11 / 12, abs=0.1)
