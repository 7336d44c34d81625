"""Modbus registers whose power of ten is in another register, as SunSpec has them."""

import math
import socket
import struct
from contextlib import closing, contextmanager, suppress
from threading import Thread

import pytest
from pydantic import ValidationError
from pytest import approx

from forebay.events import Telemetry
from forebay.portfolio.scada import RenewableScada
from forebay_plant.drivers import LinkError, connect
from tests.plant.maps import farm_map
from tests.support import portfolio

WATTS = {"type": "int16", "scale": 1e-6}
READINGS = {
    "power_mw": WATTS | {"address": 4, "scale_factor_address": 9},
    "available_mw": WATTS | {"address": 5, "scale_factor_address": 9},
}
ORDERS = {
    "heartbeat": {"address": 20, "type": "uint16"},
    "limit_mw": WATTS | {"address": 21, "scale_factor_address": 22},
}


@contextmanager
def inverter(registers, after_each_request=lambda: None):
    """A link to a server that is not Forebay's simulator. It holds these signed words, by address."""

    def serve():
        with suppress(OSError), listener.accept()[0] as line:
            while len(request := line.recv(260)) >= 12:
                number, _, _, unit, function, address, count = struct.unpack(">HHHBBHH", request[:12])
                if function == 16:
                    [registers[address]], body = struct.unpack(">h", request[13:]), request[8:12]
                else:
                    body = struct.pack(f">B{count}h", 2 * count, *(registers[address + k] for k in range(count)))
                after_each_request()
                line.sendall(struct.pack(">HHHBB", number, 0, len(body) + 2, unit, function) + body)

    with socket.create_server(("127.0.0.1", 0)) as listener:
        Thread(target=serve, daemon=True).start()
        scada = farm_map(listener.getsockname()[1], readings=READINGS, orders=ORDERS, timeout_s=10)
        with closing(connect(RenewableScada(**scada))) as link:
            yield link


@pytest.mark.parametrize(
    ("raw", "exponent", "power_mw"),
    [(8400, 3, 8.4), (8400, 2, 0.84), (-150, -1, -15e-6), (32767, 2, math.nan), (8400, -32768, math.nan)],
)
def test_a_reading_is_scaled_by_its_factor_unless_either_says_that_there_is_no_value(raw, exponent, power_mw):
    with inverter({4: raw, 5: 0, 9: exponent}) as link:
        assert link.read()["power_mw"] == approx(power_mw, nan_ok=True)


def test_a_value_is_never_joined_to_the_factor_of_another_moment():
    """The inverter shows 3 MW throughout, and changes its factor between two of the poll's requests."""
    for requests_before in (1, 2):
        registers, changes = {4: 3000, 5: 0, 9: 3}, iter([{}] * (requests_before - 1) + [{4: 30000, 9: 2}])
        with inverter(registers, lambda r=registers, c=changes: r.update(next(c, {}))) as link:
            assert [link.read()["power_mw"] for _ in range(2)] == approx([math.nan, 3], nan_ok=True)


def test_an_order_is_written_at_the_present_factor_or_not_at_all():
    with inverter(registers := {}) as link:
        for registers[22], raw in ((3, 7259), (4, 725)):
            link.write("limit_mw", 7.2599)
            assert registers[21] == raw
        for registers[22] in (2, -32768):
            with pytest.raises(LinkError, match=f"register 22, is {registers[22]}"):
                link.write("limit_mw", 7.2599)
        assert registers[21] == 725


def test_the_bridge_meters_and_curtails_a_simulated_farm_through_its_scale_factors(rig):
    works = rig(farm={"readings": READINGS, "orders": ORDERS, "write": True})
    works.order(0, 50, limits={"wind": 3.2767})
    works.run(15)
    assert works.site.handed[0][1] == approx({"limit_mw": 3.276})
    assert [each.renewable_mw["wind"] for each in works.of(Telemetry)] == approx([3.276])
    assert works.alarms == []


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"readings": READINGS | {"life_counter": {"address": 9, "type": "uint16"}}}, "both use holding register 9"),
        ({"readings": {"power_mw": WATTS | {"address": 4, "scale_factor_address": 4}}}, "both use holding register 4"),
        ({"orders": ORDERS | {"heartbeat": ORDERS["heartbeat"] | {"scale_factor_address": 9}}}, "takes no scale"),
        ({"protocol": "opcua", "readings": {"power_mw": {"node": "i=1", "scale_factor_address": 9}}}, "not a node"),
    ],
)
def test_a_scale_factor_in_the_wrong_place_is_refused(changes, reason):
    with pytest.raises(ValidationError, match=reason):
        portfolio(renewables=[{"name": "sun", "capacity_mw": 9, "scada": farm_map(502, **changes)}])
