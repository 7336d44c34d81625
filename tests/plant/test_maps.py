import re
import shutil
import signal
import subprocess
import sys

import pytest
import yaml
from pydantic import ValidationError
from pymodbus.client import ModbusTcpClient
from pytest import approx

from forebay.errors import InputError
from forebay.portfolio.scada import Register, Scada
from forebay_cli.main import main
from forebay_plant.drivers.modbus.registers import decode, encode, is_no_value
from forebay_plant.drivers.modbus.server import serving
from tests.plant.maps import free_port, plant_map
from tests.support import ROOT, plant, portfolio


@pytest.mark.parametrize(
    ("register", "order", "value", "words"),
    [
        ({"type": "float32"}, "big", 123.456, [0x42F6, 0xE979]),
        ({"type": "float32"}, "little", 123.456, [0xE979, 0x42F6]),
        ({"type": "float64"}, "little", -2.5, [0, 0, 0, 0xC004]),
        ({"type": "int16", "scale": 0.1}, "big", -12.3, [0xFF85]),
        ({"type": "int16", "scale": -0.001}, "big", 2, [0xF830]),
        ({"type": "uint16", "scale": 0.01, "offset": 100}, "big", 141.6, [4160]),
        ({"type": "uint32", "scale": 0.001}, "little", 100, [0x86A0, 0x0001]),
        ({"type": "int32"}, "big", -2, [0xFFFF, 0xFFFE]),
    ],
)
def test_types_scales_and_word_orders(register, order, value, words):
    scada, register = Scada(**plant_map(502, word_order=order)), Register(address=0, **register)
    assert (encode(scada, register, value), decode(scada, register, words)) == (words, approx(value))


def test_a_value_never_wraps_round_and_the_end_of_a_type_is_no_value():
    scada, register = Scada(**plant_map(502)), Register(address=0, type="uint16", scale=0.1)
    assert [encode(scada, register, value) for value in (-1, 1e9)] == [[0], [65535]]
    assert [is_no_value(register, value) for value in (0, 6553.4, 6553.5)] == [False, False, True]


def changed(path, value):
    content = plant_map(502)
    *parents, key = path.split(".")
    place = content
    for parent in parents:
        place = place[parent]
    place[key] = value
    return {"scada": content}


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        (changed("orders.turbine_m3s.address", 11), "readings.power_mw of 'upper' and .* both use holding register 11"),
        (changed("orders.turbine_m3s.scale", 0.001), "orders.turbine_m3s: uint16 with scale 0.001 cannot hold 100"),
        (changed("orders.turbine_m3s.table", "input"), "only holding registers"),
        (changed("orders.expires_at.type", "float32"), "uint32 or float64"),
        (changed("orders.heartbeat.scale", 2), "no scale or offset"),
        (changed("readings.power_mw.address", 65535), "past the last address"),
        (changed("readings.level_m.scale", 0), "must not be 0"),
        (changed("readings.levl_m", {"address": 50, "type": "int16"}), "levl_m"),
        (changed("stale_s", 3), "twice poll_s"),
        ({"scada": plant_map(502, write=True) | {"orders": None}}, "write needs orders"),
        ({"scada": plant_map(502), "fcr_max_mw": 2}, "readings needs fcr_mw"),
        ({"scada": plant_map(502, more=["fcr_mw"]), "fcr_max_mw": 2}, "orders needs fcr_mw"),
    ],
)
def test_a_faulty_map_is_refused_with_its_cause(changes, cause):
    with pytest.raises(ValidationError, match=cause):
        portfolio(plant(**changes))


def test_a_map_copied_to_a_second_plant_is_refused():
    with pytest.raises(ValidationError, match=r"of 'a' and .* of 'b' both use"):
        portfolio(*(plant(name, scada=plant_map(502)) for name in "ab"))


def test_the_simulator_serves_the_map_and_nothing_else(rig):
    r = rig()
    with ModbusTcpClient("127.0.0.1", port=r.started.spec.plants[0].scada.port) as client:
        assert client.read_input_registers(0, count=3).registers == [0x0001, 0x86A0, 5000]
        assert client.read_holding_registers(10, count=2).registers == [0x40A0, 0]
        assert client.read_holding_registers(12).isError() and client.write_register(10, 1).isError()


def test_the_simulator_refuses_to_listen_beyond_loopback():
    spec = portfolio(plant(scada=plant_map(502) | {"host": "plc.invalid"}))
    with pytest.raises(InputError, match="only on loopback"), serving(spec, None, None):
        pass


@pytest.fixture
def documented_case(tmp_path):
    """The river-cascade example with the maps that the manual prints."""
    folder = shutil.copytree(ROOT / "examples" / "river-cascade", tmp_path / "case")
    spec, port = yaml.safe_load((folder / "portfolio.yaml").read_text()), free_port()
    printed = re.findall(r"```yaml\n(.*?)```", (ROOT / "docs/guides/scada.md").read_text(), re.DOTALL)
    for unit, asset in enumerate(spec["plants"] + spec["renewables"], 1):
        scada = yaml.safe_load(printed["capacity_mw" in asset])["scada"]
        asset["scada"] = scada | {"host": "127.0.0.1", "port": port, "unit": unit}
    (folder / "portfolio.yaml").write_text(yaml.safe_dump(spec))
    return folder


def test_the_documented_maps_can_be_simulated_and_read_and_a_wrong_word_order_shows(documented_case, capsys):
    command, path = ["scada", "read", str(documented_case)], documented_case / "portfolio.yaml"
    assert main(command) == 1 and "cannot be reached: Connection refused" in capsys.readouterr().err
    simulate = [sys.executable, "-m", "forebay_cli", "scada", "simulate", documented_case, "--start=2024-06-10T10:30"]
    with subprocess.Popen(simulate, stdout=subprocess.PIPE, text=True) as server:
        try:
            assert any(line.startswith("Serving") for line in server.stdout)
            assert main(command) == 0 and re.search(r"level_m .* 141\.6", capsys.readouterr().out)
            path.write_text(path.read_text().replace("word_order: big", "word_order: little"))
            assert main(command) == 1 and "impossible; expected" in capsys.readouterr().out
        finally:
            server.send_signal(signal.SIGTERM)


def test_a_case_without_maps_is_refused(capsys):
    assert main(["scada", "read", str(ROOT / "examples" / "unit-starts")]) == 2
    assert "has a scada map" in capsys.readouterr().err
