"""Which rows of the typed tables each event stands for. `003_tables.sql` defines the tables."""

import json
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

from forebay.books.totals import step_money
from forebay.events import Alarm, Event, Position, Reading, Setpoint, Settled, Telemetry
from forebay.steps import time_of

Row = tuple[Any, ...]
"""A row holds the values of a table's `key`, then of its `columns`. The event gives run, portfolio and revision."""


@dataclass(frozen=True)
class TypedTable:
    name: str
    source: type[Event]
    key: tuple[str, ...]
    columns: tuple[str, ...]
    rows: Callable[[Any], Iterator[Row]]
    keeps_revisions: bool = False


def _telemetry(event: Telemetry) -> Iterator[Row]:
    for plant, r in event.plants.items():
        flows = (r.turbine_m3s, r.spill_m3s, r.pump_m3s)
        yield plant, event.time, r.level_m, *flows, r.power_mw, r.fcr_mw, r.quality, event.known_at


def _injections(event: Telemetry) -> Iterator[Row]:
    for farm, power_mw in event.renewable_mw.items():
        yield farm, event.time, power_mw, None, event.known_at
    for battery, reading in event.batteries.items():
        yield battery, event.time, reading.power_mw, reading.energy_mwh, event.known_at


def _setpoints(event: Setpoint) -> Iterator[Row]:
    shared = (event.fallback, event.known_at)
    for plant, o in event.plants.items():
        yield plant, event.time, o.turbine_m3s, o.pump_m3s, o.planned_mw, o.fcr_mw, o.manual, *shared
    for battery, order in event.batteries.items():
        yield battery, event.time, None, None, order.power_mw, order.fcr_mw, False, *shared


def _series(event: Reading) -> Iterator[Row]:
    for step, value in enumerate(event.values, event.step):
        if value is not None:
            yield event.series, event.role, time_of(step), event.known_at, value, _storable(event.source)


def _positions(event: Position) -> Iterator[Row]:
    prices = dict(enumerate(event.prices, event.step))
    for step, sold_mw in enumerate(event.sold_mw, event.step):
        yield event.market, time_of(step), sold_mw, prices.get(step), event.confirmed, event.known_at


def _settlements(event: Settled) -> Iterator[Row]:
    lines = step_money(event)
    volumes = (event.sold_mw, event.injected_mw, event.imbalance_mw)
    prices = (event.price, event.short_price, event.long_price)
    yield event.time, *volumes, *prices, json.dumps(lines), math.fsum(lines.values()), event.estimated, event.known_at


def _alarms(event: Alarm) -> Iterator[Row]:
    yield event.service, event.code, event.about, event.time, event.severity, _storable(event.message), event.active


def _storable(text: str) -> str:
    """Replaces each NUL, which PostgreSQL's text cannot hold. The log of events is JSON, and keeps it."""
    return text.replace("\0", "\N{REPLACEMENT CHARACTER}")


TABLES = (
    TypedTable(
        "telemetry",
        Telemetry,
        ("plant", "time"),
        ("level_m", "turbine_m3s", "spill_m3s", "pump_m3s", "power_mw", "fcr_mw", "quality", "known_at"),
        _telemetry,
    ),
    TypedTable("injections", Telemetry, ("asset", "time"), ("power_mw", "energy_mwh", "known_at"), _injections),
    TypedTable(
        "setpoints",
        Setpoint,
        ("asset", "time"),
        ("turbine_m3s", "pump_m3s", "power_mw", "fcr_mw", "manual", "fallback", "known_at"),
        _setpoints,
    ),
    TypedTable("series", Reading, ("series", "role", "time", "known_at"), ("value", "source"), _series),
    TypedTable("positions", Position, ("market", "time"), ("sold_mw", "price", "confirmed", "known_at"), _positions),
    TypedTable(
        "settlements",
        Settled,
        ("time",),
        (
            *("sold_mw", "injected_mw", "imbalance_mw", "price", "short_price", "long_price"),
            *("lines", "total", "estimated", "known_at"),
        ),
        _settlements,
    ),
    TypedTable(
        "alarms",
        Alarm,
        ("service", "code", "about", "time"),
        ("severity", "message", "active"),
        _alarms,
        keeps_revisions=True,
    ),
)
