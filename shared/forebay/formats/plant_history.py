"""Reads the plants' past readings from a result's plants.csv, or from a historian's export with the same columns."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from forebay.arrays import Floats, Ints
from forebay.errors import InputError
from forebay.estimation.balance import PlantLog
from forebay.estimation.calibration import PlantHistory
from forebay.formats.errors import gathered, naming, not_read, refuse
from forebay.formats.records import Records, read_records
from forebay.portfolio import Portfolio
from forebay.portfolio.file_options import FileOptions
from forebay.steps import STEP_S
from forebay.time_zones import DAY_S

_COLUMNS = {
    "level_m": "m",
    "turbine_m3s": "m3/s",
    "spill_m3s": "m3/s",
    "pump_m3s": "m3/s",
    "power_mw": "MW",
    "gate_m3s": "m3/s",
    "tailwater_m": "m",
}
"""These are the columns with their units. All but the last are in the order of the fields of `PlantLog`."""
_OPTIONAL = {"pump_m3s": 0, "gate_m3s": 0, "tailwater_m": np.nan}
"""These are the values of the columns that a file may lack."""
_LONGEST_INTERVAL_S = 3600
_MOST_CELLS = 5_000_000
"""The number of plants times the number of readings, gaps included, may not exceed this."""


def read_plant_history(path: Path, portfolio: Portfolio, options: FileOptions | None = None) -> PlantHistory:
    """Read a history whose flows and power are means from `time` on, and whose level is at that interval's end.

    An empty cell is a gap. Readings within a quarter-hour are merged. A time without a zone is in the portfolio's.
    """
    options = options or FileOptions()
    options = options.model_copy(update={"timezone": options.timezone or portfolio.timezone})
    names = [plant.name for plant in portfolio.plants]
    required = ["time", "plant", *(column for column in _COLUMNS if column not in _OPTIONAL)]
    with naming(str(path)):
        records = read_records(path, required, optional=list(_OPTIONAL), options=options)
        if not len(records):
            raise InputError("the file has no readings")
        with gathered() as faults:
            with faults.kept():
                plants = _plant_numbers(records, names)
            with faults.kept():
                time_s = records.times("time", series_by=["plant"])
            with faults.kept():
                values = np.array([_numbers(records, column, unit) for column, unit in _COLUMNS.items()]).T
        first_s, interval_s, table = _tabled(records, len(names), plants, time_s, values)
    if interval_s < STEP_S:
        table = _merged(table, STEP_S // interval_s)
    without_gauges = np.pad(table[:, :, :-1], ((0, 0), (0, 0), (0, 1)))
    logs = {name: PlantLog(*without_gauges[i].T) for i, name in enumerate(names)}
    tailwater_m = {name: table[i, :, -1] for i, name in enumerate(names) if np.isfinite(table[i, :, -1]).any()}
    notes = [f"{path}: {note}" for note in not_read(records.unread())]
    return PlantHistory(first_s // STEP_S, max(interval_s // STEP_S, 1), logs, tailwater_m, notes)


def _plant_numbers(records: Records, names: Sequence[str]) -> Ints:
    """Returns each row's plant by its position.

    A result guards a name such as `-1` against spreadsheets with an apostrophe, which is accepted here.
    """
    number = {f"'{name}": i for i, name in enumerate(names) if name.startswith(("=", "+", "-", "@"))}
    number |= {name: i for i, name in enumerate(names)}
    return np.array([number[name] for name in records.choices("plant", list(number))], dtype=np.int64)


def _numbers(records: Records, column: str, unit: str) -> Floats:
    if not records.has(column):
        return np.full(len(records), _OPTIONAL[column], np.float64)
    return records.numbers(column, unit=unit, blanks=True)


def _tabled(records: Records, count: int, plants: Ints, time_s: Ints, values: Floats) -> tuple[int, int, Floats]:
    """Returns the first time, the interval, and the values by plant, interval and column."""
    gaps_s, counts = np.unique(np.diff(np.unique(time_s)), return_counts=True)
    interval_s = int(gaps_s[counts.argmax()]) if len(gaps_s) else STEP_S
    if interval_s > _LONGEST_INTERVAL_S or max(interval_s, STEP_S) % min(interval_s, STEP_S):
        raise InputError(f"the readings are {interval_s / 60:g} minutes apart; give 60, 30, 15 or a divisor of 15")
    first_s = int(time_s.min()) // STEP_S * STEP_S
    slots, off_s = np.divmod(time_s - first_s, interval_s)
    off_grid = f"the time is off the others' grid of {interval_s / 60:g} minutes"
    refuse(np.flatnonzero(off_s).tolist(), lambda row: f"{records.place(row)}: {off_grid}")
    if count * (slots.max() + 1) > _MOST_CELLS:
        days = (time_s.max() - first_s) / DAY_S
        raise InputError(f"the readings span {days:,.0f} days: check the dates, or give a shorter history")

    table = np.full((count, slots.max() + 1, len(_COLUMNS)), np.nan)
    table[plants, slots] = values
    differs = ~((table[plants, slots] == values) | np.isnan(values)).all(axis=1)
    twice = "this plant and time are given again, with other values"
    refuse(np.flatnonzero(differs).tolist(), lambda row: f"{records.place(row)}: {twice}")
    return first_s, interval_s, table


def _merged(table: Floats, per_step: int) -> Floats:
    """Merges short readings into each quarter-hour's mean flows and power, and its last level."""
    padded = np.pad(table, ((0, 0), (0, -table.shape[1] % per_step), (0, 0)), constant_values=np.nan)
    parts = padded.reshape(len(table), -1, per_step, len(_COLUMNS))
    merged: Floats = parts.mean(axis=2)
    merged[:, :, 0] = parts[:, :, -1, 0]
    return merged
