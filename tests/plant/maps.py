"""Register maps, simulated plants that a test can watch, and a network cable that a test can cut."""

import select
import socket
from contextlib import suppress
from threading import Thread

from forebay_plant.simulated_site import Site


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def plant_map(port, unit=1, more=(), orders=(), **settings):
    """Mixed tables, types and scales, as on a real controller."""
    readings = {
        "level_m": {"address": 0, "table": "input", "type": "int32", "scale": 1e-5, "offset": 100},
        "turbine_m3s": {"address": 2, "table": "input", "type": "uint16", "scale": 0.01},
        "power_mw": {"address": 10, "type": "float32"},
    }
    readings |= {signal: {"address": 20 + 4 * k, "type": "float64"} for k, signal in enumerate(more)}
    commands = {
        "heartbeat": {"address": 100, "type": "uint16"},
        "expires_at": {"address": 101, "type": "uint32"},
        "turbine_m3s": {"address": 103, "type": "uint16", "scale": 0.01},
    }
    commands |= {signal: {"address": 110 + 2 * k, "type": "float32"} for k, signal in enumerate(orders)}
    return {"host": "127.0.0.1", "port": port, "unit": unit, "readings": readings, "orders": commands, **settings}


def farm_map(port, unit=9, more=(), **settings):
    readings = {signal: {"address": 2 * k, "type": "float32"} for k, signal in enumerate(("power_mw", *more))}
    orders = {"heartbeat": {"address": 100, "type": "uint16"}, "limit_mw": {"address": 101, "type": "float32"}}
    return {"host": "127.0.0.1", "port": port, "unit": unit, "readings": readings, "orders": orders, **settings}


def moved(spec, port):
    """The same portfolio with every controller on this port."""
    content = spec.model_dump(by_alias=True)
    for asset in content["plants"] + content["renewables"]:
        asset["scada"]["port"] = port
    return type(spec).model_validate(content)


class WatchedSite(Site):
    """Records each order that a controller is handed, and lets a test falsify readings."""

    def __init__(self, *arguments):
        super().__init__(*arguments)
        self.handed, self.false = [], {}

    def latch(self, name, values, now_s):
        self.handed.append((name, values, now_s))
        super().latch(name, values, now_s)

    def readings(self, name, now_s):
        return super().readings(name, now_s) | self.false.get(name, {})


class Cable:
    """Relays its own loopback port to another. While `state()` is "cut" it hangs up; while "silent" it swallows."""

    def __init__(self, far_port, state):
        self._listener, self._far_port, self._state = socket.create_server(("127.0.0.1", 0)), far_port, state
        self.port = self._listener.getsockname()[1]
        self._peers, self._open = {}, True
        self._thread = Thread(target=self._relay)
        self._thread.start()

    def close(self):
        self._open = False
        self._thread.join()
        for end in (self._listener, *self._peers):
            end.close()

    def _relay(self):
        while self._open:
            for end in select.select([self._listener, *self._peers], [], [], 0.02)[0]:
                if end is self._listener:
                    near, far = end.accept()[0], socket.create_connection(("127.0.0.1", self._far_port))
                    self._peers |= {near: far, far: near}
                elif end in self._peers and not self._forward(end):
                    for each in (end, self._peers[end]):
                        del self._peers[each]
                        each.close()

    def _forward(self, end):
        with suppress(OSError):
            data, state = end.recv(4096), self._state()
            if state == "whole":
                self._peers[end].sendall(data)
            return bool(data) and state != "cut"
        return False
