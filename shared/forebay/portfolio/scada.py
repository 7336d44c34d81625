"""How the plant service reaches a plant's controller over Modbus TCP or OPC UA: its address and its map."""

from __future__ import annotations

import math
from ipaddress import ip_address
from typing import Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from forebay.portfolio.base import Name, Positive, Strict

_ROUNDING = 1e-6
_OPCUA_PORT = 4840
_HOLD_UNIX_TIME = ("uint32", "int64", "uint64", "float64")
_NODE_ID = r"^(ns=\d{1,5};|nsu=[^;]+;)?(i=\d+|[sgb]=.+)$"
SCALE_FACTORS = range(-10, 11)
"""SunSpec allows these powers of ten. Any other, such as -32768 for "not implemented", leaves the value unknown."""


class Register(Strict):
    """Where a controller holds one number. The value is offset + scale x what the controller holds."""

    address: int = Field(ge=0, le=65535, description="As sent on the wire, from 0: a manual's 40001 is 0")
    table: Literal["holding", "input"] = "holding"
    type: Literal["int16", "uint16", "int32", "uint32", "int64", "uint64", "float32", "float64"]
    scale: float = 1
    offset: float = 0
    node: str | None = Field(None, max_length=300, pattern=_NODE_ID, description="OPC UA: in place of address")
    scale_factor_address: int | None = Field(
        None, ge=0, le=65535, description="Modbus: an int16 in the same table. Ten to its power multiplies `scale`"
    )

    @model_validator(mode="before")
    @classmethod
    def _a_node_needs_no_address(cls, given: Any) -> Any:
        return {"address": 0, "type": "float64", **given} if isinstance(given, dict) and given.get("node") else given

    @property
    def addresses(self) -> range:
        return range(self.address, self.address + int(self.type[-2:]) // 16)

    @property
    def raw_range(self) -> tuple[float, float]:
        """Return the least and the most that the register's type holds."""
        bits = int(self.type[-2:])
        if self.type.startswith("float"):
            return -math.inf, math.inf
        return (0, 2**bits - 1) if self.type.startswith("u") else (-(2 ** (bits - 1)), 2 ** (bits - 1) - 1)

    def with_scale_factor(self, exponent: int) -> Self:
        """Return the plain register that this one is while its scale factor holds this power of ten."""
        return self.model_copy(update={"scale": self.scale * 10.0**exponent, "scale_factor_address": None})

    def holds(self, value: float) -> bool:
        return self.raw_range[0] <= (value - self.offset) / self.scale <= self.raw_range[1]

    def raw(self, value: float, *, round_down: bool = False) -> float:
        """Return what the controller holds for a value. Beyond an integer type's range it stops, and never wraps.

        `round_down` rounds towards a value of 0, so that an order within its limits stays within them.
        """
        raw, (least, most) = (value - self.offset) / self.scale, self.raw_range
        if math.isfinite(most):
            in_size = math.floor(raw + _ROUNDING) if value >= 0 else math.ceil(raw - _ROUNDING)
            return min(max(in_size if round_down else round(raw), least), most)
        return raw

    def is_no_value(self, value: float) -> bool:
        """Say whether a value marks a broken sensor, which controllers report as NaN or as an integer type's end."""
        if not math.isfinite(value):
            return True
        if self.scale_factor_address is not None:
            return False  # only the driver knows the scale, and it gives NaN for the type's end
        raw = (value - self.offset) / self.scale
        return any(end and math.isclose(raw, end, rel_tol=1e-12, abs_tol=0.49) for end in self.raw_range)

    @model_validator(mode="after")
    def _is_addressable(self) -> Self:
        if self.scale == 0:
            raise ValueError("scale must not be 0")
        if self.node and self.scale_factor_address is not None:
            raise ValueError("scale_factor_address is for a Modbus register, not a node")
        if self.addresses[-1] > 65535:
            raise ValueError(f"a {self.type} at {self.address} runs past the last address, 65535")
        return self


class Sensor(Register):
    """A register that is read."""

    min: float | None = Field(None, description="A lower value is impossible; by default from the plant's size")
    max: float | None = None
    frozen_s: Positive | None = Field(None, description="A value other than 0 never stays exactly the same so long")

    @model_validator(mode="after")
    def _has_a_range(self) -> Self:
        if self.min is not None and self.max is not None and self.min >= self.max:
            raise ValueError("min must be below max")
        return self


class _Readings(Strict):
    power_mw: Sensor = Field(description="Injected; negative while pumping or charging")
    energy_mwh: Sensor | None = Field(None, description="A running total of power_mw, which corrects a gap")
    life_counter: Sensor | None = Field(None, description="Keeps changing while the controller runs")


class _HolderReadings(_Readings):
    fcr_mw: Sensor | None = Field(None, description="Held, like the four reserves below")
    frequency_hz: Sensor | None = None
    afrr_up_mw: Sensor | None = None
    afrr_down_mw: Sensor | None = None
    mfrr_up_mw: Sensor | None = None
    mfrr_down_mw: Sensor | None = None
    afrr_call_mw: Sensor | None = Field(None, description="What the operator asks of this asset now; up is positive")
    mfrr_call_mw: Sensor | None = None
    reserve_mw: dict[str, Sensor] = Field(default_factory=dict, description="Held, of each further reserve by name")


class UnitReadings(Strict):
    turbine_m3s: Sensor
    power_mw: Sensor


class PlantReadings(_HolderReadings):
    level_m: Sensor
    turbine_m3s: Sensor
    spill_m3s: Sensor | None = None
    pump_m3s: Sensor | None = None
    units_on: Sensor | None = None
    inflow_m3s: Sensor | None = Field(None, description="The pond's own, without the releases from above")
    gate_m3s: Sensor | None = Field(None, description="Through the gated spillway; spill_m3s includes it")
    units: dict[Name, UnitReadings] = Field(default_factory=dict, description="Of every named unit, or of none")


class RenewableReadings(_Readings):
    available_mw: Sensor | None = Field(None, description="What it would inject if it were not curtailed")


class BatteryReadings(_HolderReadings):
    stored_mwh: Sensor = Field(description="Above the lowest charge that may be used")


class _Orders(Strict):
    heartbeat: Register = Field(description="Changes after each complete, unexpired order")
    expires_at: Register | None = Field(None, description="The order's expiry, in Unix seconds")


class _HolderOrders(_Orders):
    fcr_mw: Register | None = None
    afrr_up_mw: Register | None = None
    afrr_down_mw: Register | None = None
    mfrr_up_mw: Register | None = None
    mfrr_down_mw: Register | None = None
    reserve_mw: dict[str, Register] = Field(default_factory=dict, description="To hold, of each further reserve")


class BatteryOrders(_HolderOrders):
    power_mw: Register = Field(description="Discharge is positive")


class UnitOrders(Strict):
    turbine_m3s: Register = Field(description="0 to stand still")
    power_mw: Register | None = Field(None, description="What that flow gives at the present head")


class PlantOrders(_HolderOrders):
    turbine_m3s: Register
    pump_m3s: Register | None = None
    units_on: Register | None = None
    gate_m3s: Register | None = None
    spill_min_m3s: Register | None = Field(None, description="For the barrage's own control: the one in force")
    level_max_m: Register | None = Field(None, description="Likewise")
    units: dict[Name, UnitOrders] = Field(default_factory=dict, description="For every named unit, or for none")


class RenewableOrders(_Orders):
    limit_mw: Register = Field(description="The capacity, unless curtailed")


def unit_signal(unit: str, signal: str) -> str:
    """Returns the name of one of a unit's signals, which is its path in the map."""
    return f"units.{unit}.{signal}"


def is_of_a_unit(signal: str) -> bool:
    return signal.startswith("units.")


def _by_signal(group: _Readings | _Orders) -> dict[str, Any]:
    """Returns the registers that a map gives. The one for the reserve NAME under `reserve_mw` is the signal NAME_mw."""
    registers = {signal: register for signal, register in group if register}
    by_reserve = registers.pop("reserve_mw", {})
    for unit, own in registers.pop("units", {}).items():
        registers |= {unit_signal(unit, signal): register for signal, register in own if register}
    return registers | {f"{name}_mw": register for name, register in by_reserve.items()}


class ControllerMap(Strict):
    """A controller's address and register map, with the settings that all kinds of asset share."""

    host: str = Field(min_length=1, max_length=253, pattern=r"^[\w.:-]+$")
    port: int = Field(502, ge=1, le=65535)
    unit: int = Field(1, ge=0, le=255, description="The Modbus unit identifier")
    word_order: Literal["big", "little"] = Field("big", description="big: the high word has the lower address")
    write: bool = Field(False, description="Without it Forebay only advises, and writes nothing")
    poll_s: float = Field(2, ge=0.1, le=300)
    timeout_s: float = Field(2, gt=0, le=10)
    stale_s: float = Field(60, gt=0, le=900, description="How long a reading counts as measured")
    frozen_s: Positive | None = Field(1800, description="A running plant's readings never all stay the same so long")
    readings: _Readings
    orders: _Orders | None = None
    protocol: Literal["modbus", "opcua"] = "modbus"
    path: str = Field("", max_length=200, pattern=r"^(/[\w./-]*)?$", description="OPC UA: the end of the server's URL")
    security: Literal["encrypt", "sign", "none"] = Field("encrypt", description="OPC UA: to encrypt is also to sign")
    certificate_sha256: str | None = Field(
        None, pattern="^[0-9a-f]{64}$", description="OPC UA: the fingerprint of the only server certificate to trust"
    )

    @model_validator(mode="before")
    @classmethod
    def _has_its_protocols_port(cls, given: Any) -> Any:
        return {"port": _OPCUA_PORT, **given} if isinstance(given, dict) and given.get("protocol") == "opcua" else given

    @field_validator("certificate_sha256", mode="before")
    @classmethod
    def _as_any_tool_prints_it(cls, given: Any) -> Any:
        return given.replace(":", "").replace(" ", "").lower() if isinstance(given, str) else given

    @property
    def url(self) -> str:
        """Return the address of the controller's OPC UA server."""
        return f"opc.tcp://{f'[{self.host}]' if ':' in self.host else self.host}:{self.port}{self.path}"

    @property
    def on_loopback(self) -> bool:
        try:
            return ip_address(self.host).is_loopback
        except ValueError:
            return self.host == "localhost"

    @property
    def sensors(self) -> dict[str, Sensor]:
        return _by_signal(self.readings)

    @property
    def commands(self) -> dict[str, Register]:
        return _by_signal(self.orders) if self.orders else {}

    @model_validator(mode="after")
    def _is_usable(self) -> Self:
        if self.stale_s < 2 * self.poll_s:
            raise ValueError("stale_s must be at least twice poll_s")
        if self.write and self.orders is None:
            raise ValueError("write needs orders")
        for signal, register in [*self.sensors.items(), *self.commands.items()]:
            if (register.node is None) == (self.protocol == "opcua"):
                wanted = "a node" if self.protocol == "opcua" else "an address, not a node"
                raise ValueError(f"{signal}: the protocol {self.protocol} takes {wanted}")
        for signal, register in self.commands.items():
            if register.table != "holding":
                raise ValueError(f"orders.{signal}: only holding registers can be written")
            if register.scale < 0:
                raise ValueError(f"orders.{signal}: scale must be positive")
            is_scaled = (register.scale, register.offset, register.scale_factor_address) != (1, 0, None)
            if signal in ("heartbeat", "expires_at", "units_on") and is_scaled:
                raise ValueError(f"orders.{signal} takes no scale or offset")
        if self.orders and self.orders.expires_at and self.orders.expires_at.type not in _HOLD_UNIX_TIME:
            raise ValueError("orders.expires_at needs the type uint32 or float64, or a 64-bit integer")
        return self


class Scada(ControllerMap):
    readings: PlantReadings
    orders: PlantOrders | None = None


class RenewableScada(ControllerMap):
    readings: RenewableReadings
    orders: RenewableOrders | None = None


class BatteryScada(ControllerMap):
    readings: BatteryReadings
    orders: BatteryOrders | None = None
