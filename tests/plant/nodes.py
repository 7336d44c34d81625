"""Maps and keys for OPC UA."""

from contextlib import contextmanager

import pytest

from forebay_plant.drivers.opcua.identity import CLIENT_KEYS, SIMULATOR_KEYS, create_keys


@contextmanager
def opcua_keys(folder):
    """Gives the simulator's fingerprint."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv(CLIENT_KEYS, str(folder / "bridge"))
        patch.setenv(SIMULATOR_KEYS, str(folder / "simulator"))
        create_keys(folder / "bridge")
        yield create_keys(folder / "simulator")


def as_nodes(scada, prefix, fingerprint):
    """A Modbus map's signals, types and scales, as nodes."""

    def nodes(group):
        return {
            signal: {"node": f"ns=2;s={prefix}.{group}.{signal}"}
            | {key: value for key, value in register.items() if key not in ("address", "table")}
            for signal, register in scada[group].items()
        }

    opcua = {"protocol": "opcua", "certificate_sha256": fingerprint}
    return scada | opcua | {"readings": nodes("readings"), "orders": nodes("orders")}
