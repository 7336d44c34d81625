"""Reads limits.csv, which holds what a licence or a repair demands of a plant or a grid connection for a time."""

from datetime import UTC, datetime
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
from pydantic import ValidationError

from forebay.errors import InputError
from forebay.formats.cases.side_tables import GENERATING_UNIT
from forebay.formats.cells.content import fold
from forebay.formats.errors import first_few, gathered, not_read, quoted, refuse
from forebay.formats.records import Records, read_records
from forebay.portfolio import Plant, Portfolio
from forebay.portfolio.file_options import FileOptions
from forebay.portfolio.limit_clashes import clash
from forebay.portfolio.limits import CONNECTION_LIMIT_KINDS, LIMIT_KINDS, MAX_LIMITS, ConnectionLimit, DatedLimit, Limit
from forebay.portfolio.plant import beyond_reach

_REPEAT = "repeat|repeats|recurrence|recurring"
_REPEATS = {"": False, "no": False, "never": False, "once": False, "yearly": True, "annually": True}


def with_limits(
    portfolio: Portfolio, source: Path | bytes, options: FileOptions, notes: list[str] | None = None
) -> Portfolio:
    """Returns the portfolio with the file's limits added. Times without a zone are in the portfolio's."""
    options = options.model_copy(update={"timezone": options.timezone or portfolio.timezone})
    records = read_records(source, ("plant", "limit", "start", "end", "value"), optional=[_REPEAT], options=options)
    if len(records) > MAX_LIMITS * max(len(portfolio.plants) + len(portfolio.connections), 1):
        raise InputError(f"a plant may have at most {MAX_LIMITS:,} limits")
    found = {plant.name: dict(plant.limits) for plant in portfolio.plants}
    of_grid = {connection.name: dict(connection.limits) for connection in portfolio.connections}
    places, faults = {}, []
    for row, (name, fields) in enumerate(_rows(records, list({**found, **of_grid}))):
        is_of_grid = fields["limit"] in CONNECTION_LIMIT_KINDS
        if name not in (of_grid if is_of_grid else found):
            owner = "grid connection" if is_of_grid else "hydro plant"
            faults.append(f"{records.place(row)}: {fields['limit']} is a limit of a {owner}, and {name} is none")
            continue
        try:
            limit = ConnectionLimit.model_validate(fields) if is_of_grid else Limit.model_validate(fields)
        except ValidationError as error:
            faults.append(f"{records.place(row)}: {error.errors()[0]['msg'].removeprefix('Value error, ')}")
            continue
        if isinstance(limit, ConnectionLimit):
            of_grid[name][limit_name(limit)] = limit
            continue
        if why := beyond_reach(portfolio.plant(name), limit):
            faults.append(f"{records.place(row)}: {why}")
        key = limit_name(limit)
        found[name][key], places[name, key] = limit, records.place(row)
    records.refuse_column(GENERATING_UNIT, "a limit holds for the whole plant, and its value is in m, m3/s or MW")
    records.refuse_column("^(?:yearly|annual)", "for a limit that holds each year, write yearly in a column repeat")
    if notes is not None:
        notes += not_read(records.unread())
    plants = [plant.model_copy(update={"limits": found[plant.name]}) for plant in portfolio.plants]
    faults = faults or [fault for plant in plants if (fault := _plant_fault(plant, portfolio.timezone, places))]
    faults += [
        f"{name} has {len(limits):,} limits; a connection may have at most {MAX_LIMITS:,}"
        for name, limits in of_grid.items()
        if len(limits) > MAX_LIMITS
    ]
    if faults:
        raise InputError("\n".join(first_few(faults, str)))
    connections = [each.model_copy(update={"limits": of_grid[each.name]}) for each in portfolio.connections]
    return portfolio.model_copy(update={"plants": plants, "connections": connections})


def limit_name(limit: DatedLimit) -> str:
    """Names a limit after its content and not its row, so that an edit of the file amends only what it changed."""
    yearly = "-yearly" if limit.yearly else ""
    return f"{limit.limit}-{limit.value:.10g}-{limit.start:%Y%m%dT%H%M}-{limit.end:%Y%m%dT%H%M}{yearly}"


def _rows(records: Records, owners: list[str]) -> list[tuple[str, dict[str, object]]]:
    with gathered() as faults:
        with faults.kept():
            names = records.choices("plant", owners)
        with faults.kept():
            kinds = records.choices("limit", (*LIMIT_KINDS, *CONNECTION_LIMIT_KINDS))
        with faults.kept():
            spans = records.spans("start", "end")
        with faults.kept():
            values = _values(records)
        with faults.kept():
            repeats = records.texts("repeat")
            unknown = [row for row, cell in enumerate(repeats) if fold(cell) not in _REPEATS]
            refuse(unknown, lambda row: f"{records.place(row)}: repeat is yearly or empty, not {quoted(repeats[row])}")
    starts, ends = ([datetime.fromtimestamp(s, UTC) for s in seconds.tolist()] for seconds in spans)
    return [
        (name, {"limit": kind, "start": start, "end": end, "value": value, "yearly": _REPEATS[fold(repeat)]})
        for name, kind, start, end, value, repeat in zip(names, kinds, starts, ends, values, repeats, strict=True)
    ]


def _values(records: Records) -> list[float]:
    """Reads the values. Levels, flows and powers share the column, so each is checked against its rows' unit."""
    values = records.numbers("value")
    is_level, is_power = (
        np.array([fold(cell).startswith(words) for cell in records.texts("limit")], np.bool_)
        for words in ("level", ("export", "import"))
    )
    for chosen, unit in ((is_level, "m"), (is_power, "MW"), (~is_level & ~is_power, "m3/s")):
        rows = np.flatnonzero(chosen)
        values[rows] = records.only(rows.tolist()).numbers("value", unit=unit) if len(rows) else []
    found: list[float] = values.tolist()
    return found


def _plant_fault(plant: Plant, timezone: str, places: dict[tuple[str, str], str]) -> str | None:
    if len(plant.limits) > MAX_LIMITS:
        return f"{plant.name} has {len(plant.limits):,} limits; a plant may have at most {MAX_LIMITS:,}"
    if crossed := clash(plant, ZoneInfo(timezone)):
        lower, upper = (places.get((plant.name, key), f"portfolio.yaml's {key!r}") for key in crossed)
        return f"{lower}: this minimum of {plant.name} is above the maximum that {upper} sets for the same time"
    return None
