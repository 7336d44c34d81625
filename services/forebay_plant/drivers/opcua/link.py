"""The OPC UA session with one asset's controller."""

import asyncio
import logging
import os
import socket
import struct
from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import TypeVar

from asyncua import Client, ua
from asyncua.crypto import security_policies

from forebay.events.operation import Quality
from forebay.portfolio.scada import ControllerMap
from forebay_plant.drivers import LAPSED, LinkError
from forebay_plant.drivers.event_loop import finish
from forebay_plant.drivers.opcua.identity import CLIENT_KEYS, fingerprint, identity_from
from forebay_plant.drivers.opcua.nodes import NamespaceError, NodeDirectory
from forebay_plant.drivers.opcua.values import is_end_of_type, number_of, quality_of, status_name, variant_of

T = TypeVar("T")

_MODES = {"encrypt": ua.MessageSecurityMode.SignAndEncrypt, "sign": ua.MessageSecurityMode.Sign}
_POLICIES = (
    security_policies.SecurityPolicyAes256Sha256RsaPss,
    security_policies.SecurityPolicyAes128Sha256RsaOaep,
    security_policies.SecurityPolicyBasic256Sha256,
)
"""The security policies are tried strongest first. The deprecated ones are never used."""
_WRONG_MAP = ("BadNodeIdUnknown", "BadNodeIdInvalid", "BadAttributeIdInvalid", "BadNotReadable", "BadUserAccessDenied")
_NAMESPACES = ua.NodeId(ua.ObjectIds.Server_NamespaceArray)
_SESSION_TIMEOUT_MS = 30_000
"""A controller keeps a broken session this long. It is short because controllers allow few sessions."""
_KEEP_ALIVE_S = 10
_HANDSHAKE_TIMEOUTS = 4
"""Opening a session takes several exchanges, so it may last this many timeouts."""

# Its warnings repeat with every poll of a controller that is away. The bridge raises one alarm instead.
logging.getLogger("asyncua").setLevel(logging.CRITICAL)


class Link:
    """The OPC UA `Driver`. It gives its keys and its password only to the server whose certificate is pinned."""

    def __init__(self, scada: ControllerMap, may_write: Callable[[], bool] = lambda: True) -> None:
        self._scada, self._may_write = scada, may_write
        self._identity = None if scada.security == "none" else identity_from(CLIENT_KEYS)
        registers = [*scada.sensors.values(), *scada.commands.values()]
        self._nodes = NodeDirectory([str(register.node) for register in registers])
        self._client: Client | None = None
        self.flagged: dict[str, Quality] = {}

    def read(self) -> dict[str, float]:
        sensors = self._scada.sensors
        replies = self._ask("reading", self._read_sensors)
        values, flagged = {}, dict[str, Quality]()
        for (signal, sensor), reply in zip(sensors.items(), replies, strict=True):
            status = reply.StatusCode or ua.StatusCode()
            if status_name(status) in _WRONG_MAP:
                raise self._error(f"refused reading {signal} from {sensor.node}: {status_name(status)}")
            values[signal] = number_of(sensor, reply.Value and reply.Value.Value)
            if (quality := quality_of(status)) != "good":
                flagged[signal] = quality
            elif signal != "life_counter" and reply.Value and is_end_of_type(reply.Value):
                flagged[signal] = "impossible"
        self.flagged = flagged
        return values

    def write(self, signal: str, value: float) -> None:
        register = self._scada.commands[signal]
        what = f"writing {signal} to {register.node}"
        # With no time stamps, which many controllers refuse in a write.
        data = ua.DataValue(variant_of(register, value, round_down=True))

        async def send(client: Client) -> list[ua.StatusCode]:
            if not self._may_write():
                raise self._error(LAPSED)
            return list(await client.uaclient.write_attributes([self._nodes.ids[str(register.node)]], [data]))

        [status] = self._ask(what, send)
        if not status.is_good():
            hint = f"; its type is not {register.type}" if status_name(status) == "BadTypeMismatch" else ""
            raise self._error(f"refused {what}: {status_name(status)}{hint}")

    def close(self) -> None:
        finish(self._disconnect(), "opcua")

    def _ask(self, what: str, request: Callable[[Client], Awaitable[T]]) -> T:
        return finish(self._exchange(what, request), "opcua")

    async def _exchange(self, what: str, request: Callable[[Client], Awaitable[T]]) -> T:
        timeout_s = self._scada.timeout_s
        try:
            if self._client is None:
                what = "opening a session"
                self._client = Client(self._scada.url, timeout_s, watchdog_intervall=_KEEP_ALIVE_S)
                try:
                    await asyncio.wait_for(self._open(self._client), _HANDSHAKE_TIMEOUTS * timeout_s)
                except BaseException:
                    await self._abort()
                    raise
            return await asyncio.wait_for(request(self._client), timeout_s)
        except LinkError:
            raise
        except Exception as error:  # asyncua raises plain Exception too
            await self._abort()
            raise self._error(_cause(error, what, timeout_s)) from None

    async def _open(self, client: Client) -> None:
        client.session_timeout = _SESSION_TIMEOUT_MS
        client.name = client.description = "Forebay"
        if identity := self._identity:
            client.application_uri, mode = identity.uri, _MODES[self._scada.security]
            policy, certificate = self._choose(await client.connect_and_get_server_endpoints(), mode)
            await client.set_security(policy, identity.certificate, identity.key, None, certificate, mode)
            if user := os.environ.get("FOREBAY_OPCUA_USER"):
                client.set_user(user)
                client.set_password(os.environ.get("FOREBAY_OPCUA_PASSWORD", ""))
        await client.connect()
        [namespaces] = await client.uaclient.read_attributes([_NAMESPACES], ua.AttributeIds.Value)
        self._nodes.follow(_namespaces_in(namespaces))

    async def _read_sensors(self, client: Client) -> list[ua.DataValue]:
        """Read the namespaces in the same request, because a program download can renumber them in mid-session."""
        for _ in range(2):
            nodes = [*(self._nodes.ids[str(sensor.node)] for sensor in self._scada.sensors.values()), _NAMESPACES]
            replies = list(await client.uaclient.read_attributes(nodes, ua.AttributeIds.Value))
            if len(replies) != len(nodes):
                raise self._error(f"sent {len(replies)} values for {len(nodes)} nodes")
            if (namespaces := _namespaces_in(replies.pop())) == self._nodes.namespaces:
                return replies
            self._nodes.follow(namespaces)
        raise NamespaceError("keeps changing its namespaces")

    def _choose(
        self, endpoints: list[ua.EndpointDescription], mode: ua.MessageSecurityMode
    ) -> tuple[type[security_policies.SecurityPolicy], bytes]:
        """Return the strongest policy on offer, and the server's certificate, which must be the pinned one.

        The list of endpoints comes unsigned, but only the holder of that certificate's key can answer what follows.
        """
        offered = {endpoint.SecurityPolicyUri: endpoint for endpoint in endpoints if endpoint.SecurityMode == mode}
        policy = next((policy for policy in _POLICIES if policy.URI in offered), None)
        if policy is None:
            raise self._error(f"offers no endpoint with the security {mode.name} and a current policy")
        certificate = _first_of_chain(offered[policy.URI].ServerCertificate or b"")
        if fingerprint(certificate) != self._scada.certificate_sha256:
            raise self._error(
                f"shows the certificate {fingerprint(certificate)}, which is not the one in scada.certificate_sha256"
            )
        return policy, certificate

    async def _abort(self) -> None:
        """Drop the connection and discard what is unsent.

        Otherwise TCP delivers an old order when a cut link returns.
        """
        protocol = self._client.uaclient.protocol if self._client else None
        if protocol and protocol.transport:
            with suppress(OSError):
                connection = protocol.transport.get_extra_info("socket")
                connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
            protocol.transport.abort()
            await asyncio.sleep(0)
        await self._disconnect()

    async def _disconnect(self) -> None:
        client, self._client = self._client, None
        if client:
            with suppress(Exception):
                await asyncio.wait_for(client.disconnect(), self._scada.timeout_s)
            client.disconnect_socket()

    def _error(self, cause: str) -> LinkError:
        return LinkError(f"{self._scada.url} {cause}")


def _namespaces_in(reply: ua.DataValue) -> list[str]:
    """Return the server's namespace URIs by index, or none if it does not show them."""
    uris = reply.Value and reply.Value.Value
    return [uri or "" for uri in uris] if isinstance(uris, list) else []


def _first_of_chain(chain: bytes) -> bytes:
    """Return a chain's first certificate. In DER it is a tag, the byte 0x82, a two-byte length, and the rest."""
    return chain[: 4 + int.from_bytes(chain[2:4])]


def _cause(error: Exception, what: str, timeout_s: float) -> str:
    if isinstance(error, NamespaceError):
        return str(error)
    if isinstance(error, TimeoutError) or isinstance(error.__cause__, TimeoutError):
        return f"gave no valid answer in {timeout_s:g} s to {what}"
    if isinstance(error, ua.UaStatusCodeError):
        return f"refused {what}: {status_name(ua.StatusCode(error.code))}"
    if isinstance(error, OSError) and error.errno:
        return f"cannot be reached: {os.strerror(error.errno) if error.errno > 0 else error.strerror}"
    return f"closed the connection on {what}"
