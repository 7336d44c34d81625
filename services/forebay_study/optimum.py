"""Works out a case's best schedule in hindsight, and writes it into a result folder."""

import json
from collections.abc import Iterator, Mapping, Sequence
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np

from forebay import hydraulics
from forebay.arrays import Floats
from forebay.case import Case
from forebay.errors import RunError
from forebay.formats.case import check_coverage
from forebay.market.calendar import Calendar
from forebay.model.solution import SolveError
from forebay.planning.optimum.search import Optimum, Terms, find_optimum
from forebay.steps import iso, time_of
from forebay_replay.folder import number, prepare, staged, text, write_csv
from forebay_study.replay import period

Table = tuple[Sequence[str], Sequence[Sequence[str]], Mapping[str, Floats]]
"""A table has the names of its key columns, each row's keys, and each figure with a row for each of those."""


def write_optimum(
    case: Case, out: Path, terms: Terms, first_day: date | None = None, last_day: date | None = None
) -> dict[str, Any]:
    """Returns the content of summary.json. The schedule is that of the real river, where truth.yaml describes one."""
    spec = case.portfolio
    first_day, last_day = period(spec, first_day, last_day)
    check_coverage(case, first_day, last_day)
    prepare(out)
    steps = Calendar(spec).steps(first_day, last_day)
    try:
        found = find_optimum(case.real(), steps, terms)
    except SolveError as error:
        raise RunError(f"no schedule was found: {error}") from None
    earned, bound = found.storage_adjusted_profit, found.bound
    summary = {
        "format_version": 1,
        "case": spec.name,
        "synthetic": spec.synthetic,
        "from": first_day.isoformat(),
        "to": last_day.isoformat(),
        "timezone": spec.timezone,
        "currency": spec.market.currency,
        "end_levels_m": dict(terms.end_levels_m),
        "hourly": terms.hourly,
        "from_rest": terms.from_rest,
        "fcr": bool(found.schedule.fcr_sold_mw.any()),
        "profit": round(found.profit, 6),
        "storage_adjusted_profit": round(earned, 6),
        "bound": round(bound, 6),
        "gap": round((bound - earned) / abs(bound), 9) if round(bound, 6) else None,
        "notes": found.notes,
    }
    times = [iso(time_of(steps.start + start)) for start in found.schedule.grid.starts.tolist()]
    with staged(out) as folder:
        for name, (keys, labels, figures) in _tables(found).items():
            write_csv(folder / name, ("time", *keys, *figures), _rows(times, labels, figures))
        (folder / "summary.json").write_text(json.dumps(summary, indent=2) + "\n", encoding="utf-8", newline="")
    return summary


def _tables(found: Optimum) -> dict[str, Table]:
    schedule, cascade, plants = found.schedule, found.cascade, found.cascade.plants
    unit_m3s = found.unit_mw if schedule.unit_m3s is None else schedule.unit_m3s
    units_on = np.where([[plant.equal_units is not None] for plant in plants] or False, schedule.units_on, np.nan)
    for station in cascade.stations.named:
        units_on[station.row] = (unit_m3s[station.units] > 0).sum(axis=0)
    of_plants = {
        "level_m": np.array([hydraulics.level_m(p, m3) for p, m3 in zip(plants, schedule.volume_m3, strict=True)]),
        **{name: getattr(schedule, name) for name in ("turbine_m3s", "spill_m3s", "power_mw", "fcr_mw", "pump_m3s")},
        "units_on": units_on.round(),
        **({} if schedule.gate_m3s is None else {"gate_m3s": schedule.gate_m3s}),
    }
    of_batteries = dict.fromkeys(("energy_mwh", "power_mw", "fcr_mw"), np.zeros(0))
    if batteries := schedule.batteries:
        held_mw = batteries.held_mw.get("fcr", 0 * batteries.power_mw)
        of_batteries = {"energy_mwh": batteries.energy_mwh, "power_mw": batteries.power_mw, "fcr_mw": held_mw}
    units = [(plant.name, unit.name) for plant in plants for unit in plant.named_units]
    of_market = {
        name: getattr(schedule, name)[None] for name in ("price", "injected_mw", "renewable_mw", "fcr_sold_mw")
    }
    of_market |= {"sold_mw": of_market["injected_mw"], "imbalance_mw": 0 * of_market["injected_mw"]}
    return {
        "plants.csv": (["plant"], [[plant.name] for plant in plants], of_plants),
        "units.csv": (["plant", "unit"], units, {"turbine_m3s": unit_m3s, "power_mw": found.unit_mw}),
        "batteries.csv": (["battery"], [[name] for name in cascade.batteries.names], of_batteries),
        "market.csv": ([], [[]], of_market),
    }


def _rows(times: list[str], labels: Sequence[Sequence[str]], figures: Mapping[str, Floats]) -> Iterator[list[str]]:
    for column, time in enumerate(times):
        for row, keys in enumerate(labels):
            values = (float(each[row, column]) for each in figures.values())
            yield [time, *map(text, keys), *("" if np.isnan(value) else number(value) for value in values)]
