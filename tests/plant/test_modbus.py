"""What is Modbus's own: gateways, echoes, wide integers, and a client that is not ours."""

import os
import re
import resource
import socket
import struct
import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager, suppress
from datetime import UTC, datetime
from threading import Thread

import pytest
from pytest import approx

from forebay.portfolio.scada import Scada
from forebay_plant.drivers import LinkError, connect, serving
from forebay_plant.simulated_site import Site
from infra.downloads import program
from infra.processes import StackError
from tests.plant.maps import free_port, plant_map
from tests.plant.rivers import nature
from tests.support import plant, portfolio, unavailable

NOW = datetime(2024, 6, 4, tzinfo=UTC)


@contextmanager
def gateway(echo_shift=0):
    """It takes one connection, ever. Every register holds the unit's number."""

    def serve():
        with suppress(OSError), listener.accept()[0] as line:
            while len(request := line.recv(260)) >= 12:
                number, _, _, unit, function, address, count = struct.unpack(">HHHBBHH", request[:12])
                read = struct.pack(f">B{count}H", 2 * count, *[unit] * count)
                body = struct.pack(">HH", address + echo_shift, count) if function == 16 else read
                line.sendall(struct.pack(">HHHBB", number, 0, len(body) + 2, unit, function) + body)

    with socket.create_server(("127.0.0.1", 0)) as listener:
        Thread(target=serve, daemon=True).start()
        yield listener.getsockname()[1]


@contextmanager
def simulated(scada):
    spec = portfolio(plant(scada=scada))
    with serving(spec, Site(spec, lambda step: nature(step, inflow={"upper": 50}), NOW.timestamp()), lambda: NOW):
        yield spec.plants[0].scada


def test_units_behind_one_gateway_share_its_only_connection():
    with gateway() as port, ThreadPoolExecutor(4) as threads:
        links = [connect(Scada(**plant_map(port, unit))) for unit in (1, 2, 3, 4)]
        flows = list(threads.map(lambda link: link.read()["turbine_m3s"], links * 10))
        links[0].close()
    assert flows == approx([0.01, 0.02, 0.03, 0.04] * 10)


def test_a_write_that_is_confirmed_for_another_register_has_failed():
    with gateway(echo_shift=1) as port, pytest.raises(LinkError, match="confirmed 1 registers at 104 on writing"):
        connect(Scada(**plant_map(port))).write("turbine_m3s", 80)


def test_a_counter_may_be_a_64_bit_integer():
    scada = plant_map(0)
    scada["readings"]["energy_mwh"] = {"address": 40, "type": "uint64", "scale": 1e-6}
    with gateway() as port, closing(connect(scada := Scada(**scada | {"port": port}))) as link:
        assert link.read()["energy_mwh"] == approx(0x0001_0001_0001_0001 * 1e-6)
    assert scada.readings.energy_mwh.is_no_value((2**64 - 1) * 1e-6)


def test_it_reads_in_a_process_with_over_a_thousand_open_files():
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    with gateway() as port, ExitStack() as files:
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, min(hard, 2048)), hard))
        files.callback(resource.setrlimit, resource.RLIMIT_NOFILE, (soft, hard))
        for _ in range(1100):
            files.callback(os.close, os.open(os.devnull, os.O_RDONLY))
        with closing(connect(Scada(**plant_map(port)))) as link:
            assert link.read()["turbine_m3s"] == 0.01


@pytest.mark.parametrize("word_order", ["big", "little"])
def test_mbpoll_reads_the_simulators_map(word_order):
    try:
        mbpoll = program("mbpoll", "mbpoll")
    except StackError as error:
        unavailable(str(error))

    def polled(address, kind):
        order = ["-B"] * (word_order == "big")
        options = ["-1", "-0", *order, "-a", scada.unit, "-p", scada.port, "-r", address, "-t", kind, "-o", 10]
        printed = subprocess.run([mbpoll, *map(str, options), scada.host], capture_output=True, text=True, timeout=60)
        return float(re.search(rf"\[{address}\]:\s+(\S+)", printed.stdout)[1])

    with simulated(plant_map(free_port(), unit=7, word_order=word_order)) as scada:
        # 101 m from an offset of 100 in units of 0.00001, 50 m³/s in hundredths, and 5 MW.
        assert [polled(0, "3:int"), polled(2, "3"), polled(10, "4:float")] == [100_000, 5000, 5]
