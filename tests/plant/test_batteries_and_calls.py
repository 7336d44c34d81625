"""A battery and a plant that hold aFRR, behind the bridge and the simulator's Modbus server."""

from contextlib import closing
from datetime import date, timedelta

import pytest
from pydantic import ValidationError
from pytest import approx

from forebay.events import Alarm, PlantOrder, Setpoint, Telemetry
from forebay.events.feeds import Call
from forebay.events.operation import BatteryOrder, ReserveDuty
from forebay.portfolio.scada import Register
from forebay.run import Run
from forebay.steps import time_of
from forebay_plant.drivers import serving
from forebay_plant.field.bridge import Bridge
from tests.assets.fleet import battery, spec_of
from tests.plant.maps import WatchedSite, free_port, plant_map
from tests.plant.rivers import nature
from tests.support import plant, run_started

HELD = ("afrr_up_mw", "afrr_down_mw")


def battery_map(port, readings=("power_mw", "stored_mwh", "afrr_call_mw", *HELD), orders=HELD):
    commands = {
        "heartbeat": {"address": 100, "type": "uint16"},
        "power_mw": {"address": 101, "type": "int16", "scale": 0.001},
        **{signal: {"address": 110 + 2 * k, "type": "float32"} for k, signal in enumerate(orders)},
    }
    sensors = {signal: {"address": 4 * k, "type": "float64"} for k, signal in enumerate(readings)}
    return {"host": "127.0.0.1", "port": port, "unit": 5, "write": True, "readings": sensors, "orders": commands}


class Live:
    """Up is called by half throughout. Each step's order is 50 m³/s and 2 MW of charging, unless changed."""

    def __init__(self):
        port = free_port()
        scada = plant_map(port, more=("afrr_call_mw", *HELD), orders=HELD, write=True)
        self.spec = spec_of(
            plants=[plant(afrr_max_mw=3, ramp_m3s_per_hour=20, scada=scada)],
            batteries=[battery(afrr_max_mw=2, scada=battery_map(port))],
        )
        self.started = run_started(self.spec, date(2024, 6, 4), live=True, plant="modbus")
        self.step, self.now, self.events = Run(self.started).first_step, self.started.operation_start, []
        calls = {"calls": {"afrr_up": Call(share=0.5, energy_price=90)}}
        self.site = WatchedSite(
            self.spec, lambda step: nature(step, {"upper": 50}, {}).model_copy(update=calls), self.now.timestamp()
        )
        self.bridge = Bridge(self.started, lambda: self.now)

    def run_step(self, battery_mw=-2, halfway=lambda: None):
        time = time_of(self.step)
        self.bridge.accept(
            Setpoint(
                **{"run": "test", "portfolio": "test", "time": time, "known_at": time},
                plants={"upper": PlantOrder(turbine_m3s=50, reserve_mw={"afrr_up": 3, "afrr_down": 1})},
                batteries={"cell": BatteryOrder(power_mw=battery_mw, reserve_mw={"afrr_up": 1})},
                duties={"afrr_up": ReserveDuty(sold_mw=4, energy_price=60)},
                expires_at=time_of(self.step + 1),
            )
        )
        self.events += self.bridge.poll() + self.bridge.poll()
        for k in range(30):
            self.now += timedelta(seconds=30)
            self.events += self.bridge.poll()
            if k == 14:
                halfway()
        self.step += 1
        return [event for event in self.events if isinstance(event, Telemetry)][-1]

    @property
    def alarms(self):
        return {(e.code, e.about) for e in self.events if isinstance(e, Alarm) and e.active}


@pytest.fixture
def live():
    live = Live()
    with serving(live.spec, live.site, lambda: live.now), closing(live.bridge):
        yield live


def test_a_battery_the_reserves_held_and_the_calls_are_read_and_a_call_is_no_ramp(live):
    live.run_step()
    read = live.run_step()
    upper, cell = read.plants["upper"], read.batteries["cell"]
    assert (read.called_mw, read.energy_price) == (approx({"afrr_up": 2, "afrr_down": 0}), {"afrr_up": 60})
    assert (upper.power_mw, upper.balancing_mw) == approx((6.5, 1.5))
    assert upper.reserve_mw == approx({"afrr_up": 3, "afrr_down": 1})
    assert (cell.power_mw, cell.balancing_mw, cell.quality) == (approx(-1.5), approx(0.5), "good")
    assert cell.energy_mwh == approx(4 + 1.5 * 0.9 / 2, abs=0.02)
    assert live.alarms == set()


def test_calls_up_and_down_within_one_step_do_not_cancel(live):
    read = live.run_step(halfway=lambda: live.site.false.update(upper={"afrr_call_mw": -1}))
    assert read.called_mw == approx({"afrr_up": 0.5 + 1.5 * 16 / 30, "afrr_down": 14 / 30})


def test_an_order_beyond_the_battery_is_clamped_under_an_alarm(live):
    live.run_step(battery_mw=9)
    written = [values for name, values, _ in live.site.handed if name == "cell"][-1]
    assert (written["power_mw"], written["afrr_up_mw"]) == approx((4, 0))
    assert live.alarms == {("setpoint_clamped", "cell")}


def test_an_impossible_charge_marks_the_battery_and_keeps_its_last_good_one(live):
    read = live.run_step(halfway=lambda: live.site.false.update(cell={"stored_mwh": 80}))
    assert (read.batteries["cell"].quality, read.plants["upper"].quality) == ("impossible", "good")
    assert read.batteries["cell"].energy_mwh == approx(4.17, abs=0.01)
    assert live.alarms == {("reading_impossible", "cell")}


@pytest.mark.parametrize(
    ("scada", "cause"),
    [
        (battery_map(1, readings=("power_mw", "stored_mwh", *HELD)), "readings needs afrr_call_mw for this battery"),
        (battery_map(1, orders=HELD[:1]), "orders needs afrr_down_mw"),
        (battery_map(1, readings=("power_mw",)), "stored_mwh"),
    ],
)
def test_a_batterys_map_needs_the_signals_of_its_reserves(scada, cause):
    with pytest.raises(ValidationError, match=cause):
        spec_of(batteries=[battery(afrr_max_mw=2, scada=scada)])


def test_an_order_to_charge_is_never_rounded_beyond_its_limit():
    register = Register(address=0, type="int16", scale=0.3)
    assert (register.raw(-4, round_down=True), register.raw(4, round_down=True)) == (-13, 13)
