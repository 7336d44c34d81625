from contextlib import ExitStack
from datetime import date, timedelta

import pytest

from forebay.events import Alarm, PlantOrder, Setpoint, Telemetry
from forebay.run import Run
from forebay.steps import time_of
from forebay_plant.drivers.modbus.server import serving
from forebay_plant.field.bridge import Bridge
from tests.plant.maps import Cable, WatchedSite, farm_map, free_port, moved, plant_map
from tests.plant.rivers import nature
from tests.support import plant, portfolio, run_started


class Rig:
    """A bridge, a cable and simulated plants, on real sockets and a clock that the test moves."""

    def __init__(self, stack, changes=None, farm=None, frequency_hz=(), connections=(), **settings):
        self._stack, self.line, self.events, port = stack, "whole", [], free_port()
        cable = Cable(port, lambda: self.line)
        stack.callback(cable.close)
        farms = [] if farm is None else [{"name": "wind", "capacity_mw": 20, "scada": farm_map(cable.port, **farm)}]
        spec = portfolio(
            plant(scada=plant_map(cable.port, **settings), **changes or {}), renewables=farms, connections=connections
        )
        self.started = run_started(spec, date(2024, 6, 4), live=True, plant="modbus")
        self.first, self.now = Run(self.started).first_step, self.started.operation_start
        weather = {"inflow": {"upper": 50}, "output": {"wind": 12}, "frequency_hz": frequency_hz}
        self.site = WatchedSite(spec, lambda step: nature(step, **weather), self.now.timestamp())
        stack.enter_context(serving(moved(spec, port), self.site, lambda: self.now))
        self.start()

    def start(self, history=None):
        self.bridge = Bridge(self.started, lambda: self.now, history)
        self._stack.callback(self.bridge.close)

    def setpoint(self, k, flow, revision=0, limits=None, run="test", **fields):
        time = time_of(self.first + k)
        return Setpoint(
            **{"run": run, "portfolio": "test", "time": time, "known_at": time, "revision": revision},
            plants={"upper": PlantOrder(turbine_m3s=flow, **fields)},
            renewable_limit_mw=limits or {},
            expires_at=time_of(self.first + k + 1),
        )

    def order(self, *arguments, **fields):
        self.bridge.accept(self.setpoint(*arguments, **fields))

    def run(self, minutes=0):
        """Poll now, and then every 30 seconds."""
        self.events += self.bridge.poll()
        self.events += self.bridge.poll()
        for _ in range(round(minutes * 2)):
            self.now += timedelta(seconds=30)
            self.events += self.bridge.poll()

    def of(self, kind):
        return [event for event in self.events if isinstance(event, kind)]

    @property
    def readings(self):
        return [telemetry.plants["upper"] for telemetry in self.of(Telemetry)]

    @property
    def alarms(self):
        return [(alarm.code, alarm.active) for alarm in self.of(Alarm)]

    @property
    def flows(self):
        """The turbine flows that the controller was handed, without repeats."""
        flows = [values["turbine_m3s"] for name, values, _ in self.site.handed if name == "upper"]
        return [round(flow, 6) for k, flow in enumerate(flows) if k == 0 or flow != flows[k - 1]]


@pytest.fixture
def rig():
    with ExitStack() as stack:
        yield lambda *arguments, **settings: Rig(stack, *arguments, **settings)
