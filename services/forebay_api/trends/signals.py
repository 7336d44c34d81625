"""The signals of a portfolio, and where in history each of them is."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from forebay.arrays import Floats
from forebay.capability.bands import Bands
from forebay.events import Event, Setpoint, Settled, Telemetry
from forebay.market.products import PRODUCTS
from forebay.portfolio import Battery, Plant, Portfolio, Renewable, unit_key
from forebay.run import Run

Path = tuple[str | Callable[[Any], Any], ...]
LimitLines = Callable[[Portfolio, range], list[Floats]]
"""A function that gives a signal's lower and upper limit in each step, or NaN where there is none."""

_SAMPLED_SERIES = {"inflow": "inflow_m3s", "output": "available_mw"}


@dataclass(frozen=True)
class Source:
    """Where a value is found in each event of a kind. `path` leads to it through fields, keys and functions."""

    kind: type[Event]
    path: Path
    title: str


@dataclass(frozen=True)
class Signal:
    name: str
    group: str
    title: str
    unit: str
    measured: Source | None = None
    """This is None for a series that is fed to the run, such as a price."""
    ordered: Source | None = None
    limits: LimitLines | None = None
    planned: tuple[str, ...] = ()
    """This path leads to the signal in a kept plan."""
    sampled: tuple[str, ...] = ()
    """These are the signal's asset and its name on the plant link."""
    at_end: bool = False
    """If true, each value is that at a quarter-hour's end, not the mean."""


def along(value: Any, path: Path) -> Any:
    """Follow a path through fields, keys and functions. Return None if it ends early."""
    for part in path:
        if callable(part):
            value = part(value)
        else:
            value = value.get(part) if isinstance(value, dict) else getattr(value, part, None)
    return value


def signals_of(run: Run) -> dict[str, Signal]:
    """Return the run's signals by name, for every asset that the portfolio has ever had."""
    specs = [revision.spec for revision in run.timeline.revisions]
    reserves = [name for name in run.markets if PRODUCTS[name].reserve and not PRODUCTS[name].has_own_fields]
    found = [
        *_of_portfolio(run.portfolio.market.currency),
        *(signal for spec in specs for plant in spec.upstream_first() for signal in _of_plant(plant, reserves)),
        *(signal for spec in specs for battery in spec.batteries for signal in _of_battery(battery, reserves)),
        *(_of_farm(farm) for spec in specs for farm in spec.renewables),
        *(
            Signal(f"called.{name}", "Portfolio", f"{PRODUCTS[name].title} called", "MW", _read("called_mw", name))
            for name in reserves
            if PRODUCTS[name].call_sign
        ),
        *(_of_series(name, run) for revision in run.timeline.revisions for name in revision.series),
    ]
    return {signal.name: signal for signal in found}


def _read(*path: str) -> Source:
    return Source(Telemetry, path, "Measured")


def _ordered(*path: str) -> Source:
    return Source(Setpoint, path, "Set-point")


def _limits(name: str, lower: str | None, upper: str | None) -> LimitLines:
    def of(spec: Portfolio, steps: range) -> list[Floats]:
        asset = next((asset for asset in spec.assets if asset.name == name), None)
        own = {key: np.full(len(steps), getattr(asset, key or "", np.nan), dtype=float) for key in (lower, upper)}
        if isinstance(asset, Plant):
            for key, dated in Bands(asset, spec.timezone).over(steps).items():
                own[key] = np.where(np.isinf(dated), asset.flow_max_m3s, dated)
        return [own[lower], own[upper]]

    return of


def _due_mw(step: Settled) -> float:
    return step.injected_mw - step.imbalance_mw


def _of_portfolio(currency: str) -> Iterator[Signal]:
    for key, title, unit, ordered in (
        ("injected_mw", "Delivery", "MW", Source(Settled, (_due_mw,), "Sold and called")),
        ("imbalance_mw", "Imbalance", "MW", None),
        ("fcr_held_mw", "FCR held", "MW", Source(Settled, ("fcr_sold_mw",), "Sold")),
        ("imbalance_revenue", "Imbalance money", f"{currency} a quarter-hour", None),
    ):
        yield Signal(f"settled.{key}", "Portfolio", title, unit, Source(Settled, (key,), "Settled"), ordered)


def _of_plant(plant: Plant, reserves: list[str]) -> Iterator[Signal]:
    name = plant.name
    rows: list[tuple[str, str, str, str | None, tuple[str | None, str | None] | None]] = [
        ("level_m", "Level", "m", None, ("level_min_m", "level_max_m")),
        ("turbine_m3s", "Turbine flow", "m³/s", "turbine_m3s", ("flow_min_m3s", "flow_max_m3s")),
        ("power_mw", "Power", "MW", "planned_mw", (None, "power_max_mw")),
        ("spill_m3s", "Spill", "m³/s", None, ("spill_min_m3s", None)),
    ]
    if plant.pump:
        rows.append(("pump_m3s", "Pump flow", "m³/s", "pump_m3s", None))
    if plant.units:
        rows.append(("units_on", "Units on", "units", "units_on", None))
    if plant.fcr_max_mw:
        rows.append(("fcr_mw", "FCR held", "MW", "fcr_mw", (None, "fcr_max_mw")))
    for key, title, unit, order, limits in rows:
        yield Signal(
            f"{key}.{name}",
            name,
            title,
            unit,
            measured=_read("plants", name, key),
            ordered=_ordered("plants", name, order) if order else None,
            limits=_limits(name, *limits) if limits else None,
            planned=("plants", name, key),
            sampled=(name, key),
            at_end=key == "level_m",
        )
    for each in plant.named_units:
        own, flow = unit_key(name, each.name), _ordered("plants", name, "unit_m3s", each.name)
        for key, title, unit, ordered in (("turbine_m3s", "flow", "m³/s", flow), ("power_mw", "power", "MW", None)):
            measured = _read("plants", name, "units", each.name, key)
            yield Signal(f"{key}.{own}", name, f"Unit {each.name}: {title}", unit, measured, ordered)
    yield from _reserves_held("plants", name, reserves)


def _of_battery(battery: Battery, reserves: list[str]) -> Iterator[Signal]:
    name, path = battery.name, ("batteries", battery.name)
    stored, full = _read(*path, "energy_mwh"), _limits(name, None, "energy_mwh")
    yield Signal(f"energy_mwh.{name}", name, "Energy", "MWh", stored, None, full, (), (name, "stored_mwh"), at_end=True)
    for key, title in (("power_mw", "Power"), ("fcr_mw", "FCR held")):
        yield Signal(f"{key}.{name}", name, title, "MW", _read(*path, key), _ordered(*path, key), sampled=(name, key))
    yield from _reserves_held("batteries", name, reserves)


def _reserves_held(sort: str, name: str, reserves: list[str]) -> Iterator[Signal]:
    for product in reserves:
        path = (sort, name, "reserve_mw", product)
        title = f"{PRODUCTS[product].title} held"
        yield Signal(f"{product}_mw.{name}", name, title, "MW", _read(*path), _ordered(*path), planned=path)


def _of_farm(farm: Renewable) -> Signal:
    return Signal(
        f"power_mw.{farm.name}",
        farm.name,
        "Power",
        "MW",
        measured=_read("renewable_mw", farm.name),
        ordered=Source(Setpoint, ("renewable_limit_mw", farm.name), "Curtailed to"),
        limits=_limits(farm.name, None, "capacity_mw"),
        planned=("forecasts", f"output.{farm.name}"),
        sampled=(farm.name, "power_mw"),
    )


def _of_series(name: str, run: Run) -> Signal:
    kind, _, asset = name.partition(".")
    capacity = {product.price_series for product in PRODUCTS.values() if product.sells == "capacity"}
    price = f"{run.portfolio.market.currency}/{'MW/h' if name in capacity else 'MWh'}"
    known = {"inflow": ("Own inflow", "m³/s"), "output": ("Available", "MW"), "frequency": ("Frequency", "Hz")}
    title, unit = known.get(kind, (name, {"share": "share", "volume": "MW"}.get(name.rpartition("_")[2], price)))
    sampled = (asset, _SAMPLED_SERIES[kind]) if kind in _SAMPLED_SERIES else ()
    return Signal(name, asset or "Market", title, unit, planned=("forecasts", name), sampled=sampled)
