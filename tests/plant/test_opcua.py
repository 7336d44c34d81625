"""What is OPC UA's own: certificates, security and status codes. The server here is not Forebay's simulator."""

from contextlib import closing
from types import SimpleNamespace

import pytest
from asyncua import Server, ua
from pydantic import ValidationError

from forebay.errors import InputError
from forebay.portfolio import Plant
from forebay.portfolio.scada import Scada
from forebay_plant.drivers import LinkError, connect
from forebay_plant.drivers.event_loop import finish
from forebay_plant.drivers.opcua.identity import CLIENT_KEYS, SIMULATOR_KEYS, identity_from
from forebay_plant.field.metering import StepMeter
from tests.plant.maps import free_port, plant_map
from tests.plant.nodes import opcua_keys
from tests.support import plant

VALUES = {"level_m": 101.0, "turbine_m3s": 50.0, "power_mw": 5.0}


@pytest.fixture(scope="module")
def controller(tmp_path_factory):
    """It takes signed and encrypted sessions only."""

    async def start(port):
        server, identity = Server(), identity_from(SIMULATOR_KEYS)
        await server.init()
        server.set_endpoint(f"opc.tcp://127.0.0.1:{port}/plc")
        server.set_security_policy([ua.SecurityPolicyType.Aes256Sha256RsaPss_SignAndEncrypt])
        await server.load_certificate(identity.certificate)
        await server.load_private_key(identity.key)
        for signal, value in VALUES.items():
            node = await server.nodes.objects.add_variable(f"ns=1;s={signal}", signal, value)
            await node.set_writable()
        await server.start()
        return server

    with opcua_keys(tmp_path_factory.mktemp("keys")) as pinned:
        server = finish(start(port := free_port()), "test")

        def scada(**changes):
            readings = {signal: {"node": f"ns=1;s={signal}"} for signal in VALUES}
            address = {"protocol": "opcua", "host": "127.0.0.1", "port": port, "path": "/plc", "timeout_s": 10}
            return Scada(**address | {"certificate_sha256": pinned, "readings": readings} | changes)

        yield SimpleNamespace(server=server, scada=scada, pinned=pinned)
        finish(server.stop(), "test")


def test_it_encrypts_by_default_and_takes_a_fingerprint_as_openssl_prints_it(controller):
    printed = bytes.fromhex(controller.pinned).hex(":").upper()
    with closing(connect(controller.scada(certificate_sha256=printed))) as link:
        assert link.read() == VALUES


@pytest.mark.parametrize("pinned", [None, "0" * 64])
def test_a_server_that_is_not_pinned_gets_no_session(controller, pinned):
    with closing(connect(controller.scada(certificate_sha256=pinned))) as link, pytest.raises(LinkError) as refusal:
        link.read()
    assert f"shows the certificate {controller.pinned}, which is not the one" in str(refusal.value)


@pytest.mark.parametrize("security", ["sign", "none"])
def test_it_never_settles_for_another_security_than_the_maps(controller, security):
    with closing(connect(controller.scada(security=security))) as link, pytest.raises(LinkError):
        link.read()


@pytest.mark.parametrize(
    ("status", "quality", "alarm"),
    [
        ("GoodLocalOverride", "good", None),
        ("UncertainSensorNotAccurate", "estimated", "reading_uncertain"),
        ("UncertainLastUsableValue", "frozen", "reading_frozen"),
        ("BadNoCommunication", "frozen", "reading_frozen"),
        ("BadSensorFailure", "impossible", "reading_impossible"),
    ],
)
def test_a_status_code_becomes_a_quality(controller, status, quality, alarm):
    def show(code):
        data = ua.DataValue(ua.Variant(101.0, ua.VariantType.Double), ua.StatusCode(getattr(ua.StatusCodes, code)))
        finish(controller.server.write_attribute_value(ua.NodeId("level_m", 1), data), "test")

    meter = StepMeter(Plant(**plant()), scada := controller.scada(stale_s=900), 0, None)
    show(status)
    with closing(connect(scada)) as link:
        meter.note(0, link.read(), link.flagged)
    show("Good")
    assert [condition.code for condition in meter.conditions()] == [alarm] * bool(alarm)
    assert meter.close_step(900).quality == quality


def test_an_order_of_another_type_than_its_node_says_so(controller):
    orders = {"heartbeat": {"node": "ns=1;s=power_mw"}, "turbine_m3s": {"node": "ns=1;s=level_m", "type": "float32"}}
    with closing(connect(controller.scada(orders=orders))) as link, pytest.raises(LinkError, match="not float32"):
        link.write("turbine_m3s", 1)


def test_without_keys_it_says_how_to_make_them(controller, monkeypatch):
    monkeypatch.delenv(CLIENT_KEYS)
    with pytest.raises(InputError, match="forebay scada keys"):
        connect(controller.scada())


def test_a_map_is_of_one_protocol():
    with pytest.raises(ValidationError, match="the protocol opcua takes a node"):
        Scada(**plant_map(4840, protocol="opcua"))
