"""Serves a portfolio's node maps over OPC UA, with simulated plants behind them."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import datetime
from functools import partial

from asyncua import Node, Server, ua
from asyncua.server.address_space import NodeData

from forebay.errors import InputError
from forebay.portfolio import Portfolio
from forebay.portfolio.scada import ControllerMap, Register
from forebay_plant.drivers import served_maps
from forebay_plant.drivers.event_loop import finish
from forebay_plant.drivers.opcua.identity import SIMULATOR_KEYS, identity_from
from forebay_plant.drivers.opcua.nodes import namespace_uri, node_id
from forebay_plant.drivers.opcua.values import number_of, variant_of
from forebay_plant.simulated_site import Site

_SECURITY = {
    "encrypt": ua.SecurityPolicyType.Basic256Sha256_SignAndEncrypt,
    "sign": ua.SecurityPolicyType.Basic256Sha256_Sign,
    "none": ua.SecurityPolicyType.NoSecurity,
}


@contextmanager
def serving(portfolio: Portfolio, site: Site, clock: Callable[[], datetime]) -> Iterator[None]:
    """Listen where the maps say, with the security that they ask for, until the block ends. Any client is let in."""
    endpoints: dict[tuple[str, int], dict[str, ControllerMap]] = defaultdict(dict)
    for name, scada in served_maps(portfolio, "opcua").items():
        endpoints[scada.host, scada.port][name] = scada
    servers: list[Server] = []
    try:
        for maps in endpoints.values():
            servers.append(finish(_start(maps, site, clock), "simulator"))
        yield
    finally:
        for server in servers:
            finish(server.stop(), "simulator")


async def _start(maps: dict[str, ControllerMap], site: Site, clock: Callable[[], datetime]) -> Server:
    first, levels = next(iter(maps.values())), sorted({scada.security for scada in maps.values()})
    identity = None if levels == ["none"] else identity_from(SIMULATOR_KEYS)
    server = Server()
    await server.init()
    server.set_endpoint(first.url)
    server.set_server_name("Forebay's simulated plants")
    server.set_security_policy([_SECURITY[level] for level in levels])
    if identity:
        await server.set_application_uri(identity.uri)
        await server.load_certificate(identity.certificate)
        await server.load_private_key(identity.key)
    await _register_namespaces(server, maps)
    added: set[str | None] = set()
    for name, scada in maps.items():
        await _Controller(name, scada, site, clock).add_to(server, added)
    try:
        await server.start()
    except OSError:
        raise InputError(
            f"cannot listen on {first.host}:{first.port}: the port is taken, or needs privileges"
        ) from None
    return server


class _Controller:
    """One asset's nodes. Its orders take effect when its heartbeat changes."""

    def __init__(self, name: str, scada: ControllerMap, site: Site, clock: Callable[[], datetime]) -> None:
        self._name, self._scada, self._site, self._clock = name, scada, site, clock
        self._order = {signal: number_of(register, 0) for signal, register in scada.commands.items()}

    async def add_to(self, server: Server, added: set[str | None]) -> None:
        """Add this asset's nodes to the server. `added` holds the nodes already made, which assets may share."""
        folder = await server.nodes.objects.add_folder(1, self._name)
        for signal, sensor in self._scada.sensors.items():
            if sensor.node not in added:
                added.add(sensor.node)
                node = await _variable(server, folder, signal, sensor)
                server.set_attribute_value_callback(node.nodeid, partial(self._reading, signal))
        for signal, register in self._scada.commands.items():
            node = await _variable(server, folder, f"order {signal}", register)
            await node.set_writable()
            server.set_attribute_value_setter(node.nodeid, partial(self._written, signal))

    def _reading(self, signal: str, *_: object) -> ua.DataValue:
        value = self._site.readings(self._name, self._clock().timestamp())[signal]
        if math.isnan(value):
            return ua.DataValue(StatusCode=ua.StatusCode(ua.StatusCodes.BadSensorFailure))
        return ua.DataValue(variant_of(self._scada.sensors[signal], value))

    def _written(self, signal: str, node: NodeData, attribute: ua.AttributeIds, data: ua.DataValue) -> None:
        node.attributes[attribute].value = data
        before, self._order[signal] = self._order[signal], number_of(self._scada.commands[signal], data.Value.Value)
        if signal == "heartbeat" and self._order[signal] != before:
            order = {name: value for name, value in self._order.items() if name != "heartbeat"}
            self._site.latch(self._name, order, self._clock().timestamp())


async def _register_namespaces(server: Server, maps: dict[str, ControllerMap]) -> None:
    """Give the server each index that the maps name, and after those each URI, so that the two never coincide."""
    names = [str(each.node) for scada in maps.values() for each in [*scada.sensors.values(), *scada.commands.values()]]
    highest = max((node_id(name).NamespaceIndex for name in names if namespace_uri(name) is None), default=0)
    while (count := len(await server.get_namespace_array())) <= highest:
        await server.register_namespace(f"urn:forebay:simulated:{count}")
    for uri in dict.fromkeys(filter(None, map(namespace_uri, names))):
        await server.register_namespace(uri)


async def _variable(server: Server, folder: Node, label: str, register: Register) -> Node:
    identifier = node_id(str(register.node), await server.get_namespace_array())
    name = ua.QualifiedName(label, identifier.NamespaceIndex)
    return await folder.add_variable(identifier, name, variant_of(register, register.offset))
