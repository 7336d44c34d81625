"""What is OPC UA's own: certificates, security and status codes. The server here is not Forebay's simulator."""

import itertools
from contextlib import closing, contextmanager
from datetime import UTC, datetime
from types import SimpleNamespace

import pytest
from asyncua import Server, ua
from pydantic import ValidationError

from forebay.errors import InputError
from forebay.portfolio import Plant
from forebay.portfolio.scada import Scada
from forebay_plant.drivers import LinkError, connect, serving
from forebay_plant.drivers.event_loop import finish
from forebay_plant.drivers.opcua.identity import CLIENT_KEYS, SIMULATOR_KEYS, identity_from
from forebay_plant.field.metering import StepMeter
from forebay_plant.simulated_site import Site
from tests.plant.maps import free_port, plant_map
from tests.plant.nodes import opcua_keys
from tests.plant.rivers import nature
from tests.support import plant, portfolio

VALUES = {"level_m": 101.0, "turbine_m3s": 50.0, "power_mw": 5.0}
AT_HIGH_LIMIT = 0x0600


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
@pytest.mark.parametrize("info_bits", [0, AT_HIGH_LIMIT])
def test_a_status_code_becomes_a_quality(controller, status, quality, alarm, info_bits):
    def show(code):
        status = ua.StatusCode(getattr(ua.StatusCodes, code) | info_bits)
        data = ua.DataValue(ua.Variant(101.0, ua.VariantType.Double), status)
        finish(controller.server.write_attribute_value(ua.NodeId("level_m", 1), data), "test")

    meter = StepMeter(Plant(**plant()), scada := controller.scada(stale_s=900), 0, None)
    show(status)
    with closing(connect(scada)) as link:
        meter.note(0, link.read(), link.flagged)
    show("Good")
    assert [condition.code for condition in meter.conditions()] == [alarm] * bool(alarm)
    assert meter.close_step(900).quality == quality


@contextmanager
def showing(controller, node, variant, status=0):
    """The node shows this, whatever its own type."""
    attribute = controller.server.iserver.aspace[node].attributes[ua.AttributeIds.Value]
    before, attribute.value = attribute.value, ua.DataValue(variant, ua.StatusCode(status))
    try:
        yield
    finally:
        attribute.value = before


def test_a_fault_of_the_map_is_named_whatever_its_info_bits(controller):
    denied = showing(controller, ua.NodeId("power_mw", 1), ua.Variant(), ua.StatusCodes.BadNotReadable | AT_HIGH_LIMIT)
    with denied, closing(connect(controller.scada())) as link, pytest.raises(LinkError, match="BadNotReadable"):
        link.read()


def test_the_end_of_the_integer_type_that_the_server_reports_is_impossible(controller):
    broken = [("Int16", 32767), ("Int16", -32768), ("UInt16", 65535), ("Byte", 255), ("Int32", 2**31 - 1)]
    sound = [("Int16", 32766), ("UInt16", 0), ("UInt16", 32767), ("Int32", 65535), ("Double", 32767.0)]
    with closing(connect(controller.scada())) as link:
        for kind, raw in broken + sound:
            with showing(controller, ua.NodeId("turbine_m3s", 1), ua.Variant(raw, ua.VariantType[kind])):
                link.read()
            assert link.flagged == ({"turbine_m3s": "impossible"} if (kind, raw) in broken else {})


@pytest.fixture(scope="module")
def twins(controller):
    """Namespaces 2 and 3 have nodes of the same names. Those of 3 hold twice as much."""

    async def add():
        for index, name in itertools.product((2, 3), [*VALUES, "beat", "order"]):
            value = (index - 1) * VALUES.get(name, 0.0)
            node = await controller.server.nodes.objects.add_variable(ua.NodeId(name, index), f"{index}:{name}", value)
            await node.set_writable()

    def numbered(*uris):
        namespaces = ua.Variant(["http://opcfoundation.org/UA/", "urn:plc", *uris], ua.VariantType.String)
        return showing(controller, ua.NodeId(ua.ObjectIds.Server_NamespaceArray), namespaces)

    def link(namespace):
        readings = {signal: {"node": f"{namespace};s={signal}"} for signal in VALUES}
        orders = {"heartbeat": {"node": f"{namespace};s=beat"}, "turbine_m3s": {"node": f"{namespace};s=order"}}
        return closing(connect(controller.scada(readings=readings, orders=orders)))

    def ordered():
        return [finish(controller.server.get_node(f"ns={index};s=order").read_value(), "test") for index in (2, 3)]

    finish(add(), "test")
    return SimpleNamespace(numbered=numbered, link=link, ordered=ordered)


@pytest.mark.parametrize("restarts", [False, True])
def test_a_node_named_by_its_uri_is_followed_when_the_namespaces_are_renumbered(twins, restarts):
    with twins.link("nsu=urn:weir%3B1") as link:
        with twins.numbered("urn:weir;1"):
            assert link.read()["power_mw"] == 5
        if restarts:
            link.close()
        with twins.numbered("urn:sluice", "urn:weir;1"):
            assert link.read()["power_mw"] == 10
            link.write("turbine_m3s", 7 + restarts)
    assert twins.ordered() == [0, 7 + restarts]


def test_a_node_named_by_an_index_that_has_moved_is_neither_read_nor_written(twins):
    with twins.link("ns=2") as link:
        with twins.numbered("urn:weir"):
            assert link.read() == VALUES
        for later in (["urn:sluice"], ["urn:sluice", "urn:weir"]):
            for request in (link.read, lambda: link.write("turbine_m3s", 9)):
                with twins.numbered(*later), pytest.raises(LinkError, match="write nsu=urn:weir for ns=2"):
                    request()
        with twins.numbered("urn:weir", "urn:sluice"):
            assert link.read() == VALUES
    assert twins.ordered()[0] == 0


def test_a_namespace_that_the_server_lacks_is_named_beside_those_that_it_has(twins):
    refusal = pytest.raises(LinkError, match=r"has no namespace urn:wier; it has .*urn:weir")
    with twins.numbered("urn:weir"), twins.link("nsu=urn:wier") as link, refusal:
        link.read()


def test_the_simulator_serves_nodes_by_uri_beside_nodes_by_index():
    names = {"level_m": "nsu=urn:weir;s=A", "turbine_m3s": "ns=2;s=A", "power_mw": "nsu=urn:grid;i=7"}
    address = {"protocol": "opcua", "host": "127.0.0.1", "port": free_port(), "security": "none", "timeout_s": 10}
    spec = portfolio(plant(scada=address | {"readings": {signal: {"node": name} for signal, name in names.items()}}))
    now = datetime(2024, 6, 4, tzinfo=UTC)
    site = Site(spec, lambda step: nature(step, inflow={"upper": 50}), now.timestamp())
    with serving(spec, site, lambda: now), closing(connect(spec.plants[0].scada)) as link:
        assert link.read() == {signal: site.readings("upper", now.timestamp())[signal] for signal in names}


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
