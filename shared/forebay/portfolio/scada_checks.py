"""Checks that each controller's map suits its asset, and that no two signals share a register."""

from collections.abc import Iterator
from typing import Protocol

from forebay.portfolio.battery import Battery
from forebay.portfolio.plant import Plant
from forebay.portfolio.renewable import Renewable
from forebay.portfolio.reserves import RESERVES, signalled_reserves
from forebay.portfolio.scada import ControllerMap, Register, is_of_a_unit, unit_signal

_NEVER_NEEDED = ("available_mw", "limit_mw", "level_max_m", "spill_min_m3s")
"""A map needs no reading of these signals."""


class _HasAssets(Protocol):
    @property
    def assets(self) -> list[Plant | Renewable | Battery]: ...


def check_maps(portfolio: _HasAssets) -> None:
    """Refuse a map that does not suit its plant, and two signals in one register."""
    used: dict[tuple[str, int, int, str], str] = {}
    for asset in portfolio.assets:
        if (scada := asset.scada) is None:
            continue
        if fault := next(_faults(asset, scada), None):
            raise ValueError(f"{asset.name!r}: scada.{fault}")
        registers: dict[str, Register] = {f"readings.{signal}": sensor for signal, sensor in scada.sensors.items()}
        registers |= {f"orders.{signal}": register for signal, register in scada.commands.items()}
        for key, register in registers.items():
            # Plants behind one controller may share its frequency and its life counter.
            shared = key in ("readings.frequency_hz", "readings.life_counter")
            user = f"scada.{key}" if shared else f"scada.{key} of {asset.name!r}"
            words = [f"{register.table} register {address}" for address in register.addresses]
            claims = [(place, user) for place in ([f"the node {register.node}"] if register.node else words)]
            if register.scale_factor_address is not None:  # any number of signals may share one
                claims.append((f"{register.table} register {register.scale_factor_address}", "a scale factor"))
            for place, user in claims:
                if (other := used.setdefault((scada.host, scada.port, scada.unit, place), user)) != user:
                    raise ValueError(f"{other} and {user} both use {place}")


def reserve_spans(asset: Plant | Battery) -> dict[str, tuple[float, float]]:
    """Returns the least and the most of each signal that an asset's reserves use."""
    spans: dict[str, tuple[float, float]] = {}
    for reserve in signalled_reserves(asset):
        most_mw = reserve.most_mw(asset)
        spans[reserve.held_signal] = (0.0, most_mw)
        if reserve.is_called:
            spans[reserve.call_signal] = (-most_mw, most_mw)
    return spans


def unit_spans(plant: Plant) -> dict[str, tuple[float, float]]:
    """Returns the least and the most of each signal of a plant's named units."""
    spans = {}
    for unit in plant.named_units:
        spans[unit_signal(unit.name, "turbine_m3s")] = (0.0, unit.flow_max_m3s)
        spans[unit_signal(unit.name, "power_mw")] = (0.0, unit.power_max_mw or plant.power_max_mw)
    return spans


def signal_spans(asset: Plant | Renewable | Battery) -> dict[str, tuple[float, float]]:
    """Return the least and the most of each signal that the asset's map must be able to carry."""
    if isinstance(asset, Renewable):
        return dict.fromkeys(("power_mw", "available_mw", "limit_mw"), (0.0, asset.capacity_mw))
    spans = reserve_spans(asset)
    if isinstance(asset, Battery):
        return spans | {"power_mw": (-asset.power_mw, asset.power_mw), "stored_mwh": (0.0, asset.energy_mwh)}
    spills_m3s = [limit.value for limit in asset.limits.values() if limit.limit == "spill_min_m3s"]
    return (
        spans
        | unit_spans(asset)
        | {
            "gate_m3s": (0.0, asset.spillway.flow_max_m3s if asset.spillway else 0),
            "spill_min_m3s": (0.0, max([asset.spill_min_m3s, *spills_m3s])),
            "level_max_m": (asset.level_min_m, asset.level_max_m),
            "pump_m3s": (0.0, asset.pump.flow_max_m3s if asset.pump else 0),
            "units_on": (0.0, asset.units.count if asset.units else 0),
            "level_m": (asset.level_min_m, asset.level_max_m),
            "turbine_m3s": (0.0, asset.flow_max_m3s),
            "power_mw": (-asset.power_max_mw if asset.pump else 0.0, asset.power_max_mw),
        }
    )


def _unit_faults(asset: Plant | Renewable | Battery, scada: ControllerMap) -> Iterator[str]:
    names = [unit.name for unit in asset.named_units] if isinstance(asset, Plant) else []
    for group in ("readings", "orders"):
        mapped = getattr(getattr(scada, group), "units", {})
        if unknown := [name for name in mapped if name not in names]:
            yield f"{group}.units names {unknown[0]!r}, which is no named unit of this plant"
        if mapped and (missing := [name for name in names if name not in mapped]):
            yield f"{group}.units needs {missing[0]!r} too: give every unit, or none"


def _faults(asset: Plant | Renewable | Battery, scada: ControllerMap) -> Iterator[str]:
    spans, kind = signal_spans(asset), type(asset).__name__.lower()
    further = {reserve.held_signal: f"reserve_mw.{name}" for name, reserve in RESERVES.items() if not reserve.limit_key}
    can_be_ordered = [*type(scada.orders).model_fields, *further] if scada.orders else []
    for group in ("readings", "orders"):
        for name in getattr(getattr(scada, group), "reserve_mw", ()):
            if f"{name}_mw" not in further:
                yield f"{group}.reserve_mw names {name!r}, which is no further reserve"
    yield from _unit_faults(asset, scada)
    optional = [*_NEVER_NEEDED, *filter(is_of_a_unit, spans), *["units_on"] * any(map(is_of_a_unit, scada.sensors))]
    for signal in (signal for signal, span in spans.items() if any(span) and signal not in optional):
        key = further.get(signal, signal)
        if signal not in scada.sensors:
            yield f"readings needs {key} for this {kind}"
        if signal in can_be_ordered and signal not in scada.commands and signal != "units_on":
            yield f"orders needs {key} for this {kind}"
    for group, registers in (("readings", scada.sensors), ("orders", scada.commands)):
        for signal, register in registers.items():
            for value in spans.get(signal, ()):
                if register.scale_factor_address is None and not register.holds(value):
                    yield f"{group}.{signal}: {register.type} with scale {register.scale:g} cannot hold {value:g}"
