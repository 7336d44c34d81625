"""Writes the result folder of a replay: its CSV files, its summary and its report."""

import json
import math
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from forebay.arrays import Floats
from forebay.case import Case
from forebay.events import GateClosed, RunStarted, Telemetry
from forebay.history import History
from forebay.market.calendar import DAY
from forebay.market.products import PRODUCTS
from forebay.portfolio import Battery, Plant
from forebay.steps import iso, time_of
from forebay_replay.folder import number, staged, text, write_csv
from forebay_replay.outcome import BATTERY_READINGS, MARKET, ReplayOutcome
from forebay_replay.report import write_report
from forebay_replay.summary import summarise

_TRADE_COLUMNS = ("mw", "called_mw", "energy_price", "price", "held_mw", "call_price", "revenue", "call_revenue")
_UNIT_COLUMNS = ("turbine_m3s", "power_mw", "starts")
_ALARM_COLUMNS = ("time", "change", "severity", "service", "code", "about", "message")


def write_results(
    case: Case, history: History, started: RunStarted, out: Path, hindsight: Iterator[float] | None = None
) -> dict[str, Any]:
    """Returns the summary. Results are of the real river, without the errors of its level readings.

    No file names the run or the time of writing, so the same replay gives the same bytes.
    """
    outcome = ReplayOutcome(history, started)
    if case.reality.level_noise_m:
        for plant, level_m in zip(case.portfolio.plants, outcome.plants["level_m"], strict=True):
            level_m -= [case.reality.level_error_m(plant.name, step) for step in outcome.steps]
    summary = summarise(case.real(), outcome, hindsight)
    portfolio, lines = outcome.run.portfolio, outcome.lines
    with staged(out) as folder:
        _write_assets(folder / "plants.csv", outcome, "plant", portfolio.plants, outcome.plants, outcome.readings)
        _write_assets(
            folder / "batteries.csv", outcome, "battery", portfolio.batteries, outcome.batteries, BATTERY_READINGS
        )
        write_csv(folder / "units.csv", ("time", "plant", "unit", *_UNIT_COLUMNS), _unit_rows(outcome))
        write_csv(folder / "trades.csv", ("time", "market", *_TRADE_COLUMNS), _trade_rows(outcome))
        write_csv(folder / "market.csv", ("time", *MARKET), _market_rows(outcome))
        write_bids(folder / "bids.csv", outcome.read(GateClosed))
        write_csv(folder / "statements.csv", ("span", "from", "to", "currency", *lines, "total"), _statements(outcome))
        write_csv(folder / "alarms.csv", _ALARM_COLUMNS, _alarm_rows(outcome))
        write_report(folder / "report.html", outcome, summary)
        (folder / "summary.json").write_text(json.dumps(summary, indent=2) + "\n", encoding="utf-8", newline="")
    return summary


def write_bids(path: Path, gates: Iterable[GateClosed]) -> None:
    """A row for each point of each curve, in the order of submission."""
    rows = (
        (iso(gate.submitted_at), gate.market, iso(curve.start), number(price), number(mw))
        for gate in _in_order_of_gates(gates)
        if gate.submitted_at
        for curve in gate.curves
        for price, mw in curve.points
    )
    write_csv(path, ("submitted_at", "market", "time", "price", "mw"), rows)


def _in_order_of_gates(gates: Iterable[GateClosed]) -> Iterator[GateClosed]:
    """Reorders gates from the order of delivery to that of closing. None closes two days early, so few are held."""
    waiting: list[GateClosed] = []
    for gate in gates:
        waiting = sorted([*waiting, gate], key=lambda each: (each.known_at, each.market))
        while waiting[0].known_at < gate.time - 2 * DAY:
            yield waiting.pop(0)
    yield from waiting


def _write_assets(
    path: Path,
    outcome: ReplayOutcome,
    kind: str,
    assets: Sequence[Plant | Battery],
    figures: dict[str, Floats],
    readings: Sequence[str],
) -> None:
    columns, names = (*readings, *outcome.balancing), [text(asset.name) for asset in assets]
    by_step = np.stack([figures[column] for column in columns]).T
    rows = (
        [iso(time_of(step)), name, *map(_cell, values)]
        for step, by_asset in zip(outcome.steps, by_step, strict=True)
        for name, values in zip(names, by_asset.tolist(), strict=True)
    )
    write_csv(path, ("time", kind, *columns), rows)


def _unit_rows(outcome: ReplayOutcome) -> Iterator[list[str]]:
    has_units = any(plant.named_units for plant in outcome.run.portfolio.plants)
    for telemetry in outcome.read(Telemetry) if has_units else ():
        for plant, reading in telemetry.plants.items() if telemetry.step in outcome.steps else ():
            for name, unit in reading.units.items():
                figures = (number(getattr(unit, column)) for column in _UNIT_COLUMNS)
                yield [iso(telemetry.time), text(plant), text(name), *figures]


def _trade_rows(outcome: ReplayOutcome) -> Iterator[list[str]]:
    traded = {market: outcome.trades[market] for market in PRODUCTS if market in outcome.trades}
    for k, step in enumerate(outcome.steps):
        for market, figures in traded.items():
            if figures["mw"][k] or figures["called_mw"][k]:
                yield [iso(time_of(step)), market, *(_cell(figures[column][k]) for column in _TRADE_COLUMNS)]


def _cell(value: float) -> str:
    return "" if math.isnan(value) else number(value)


def _market_rows(outcome: ReplayOutcome) -> Iterator[list[str]]:
    for step, values in zip(outcome.steps, np.stack([outcome.market[name] for name in MARKET]).T, strict=True):
        yield [iso(time_of(step)), *map(number, values.tolist())]


def _statements(outcome: ReplayOutcome) -> Iterator[Iterable[str]]:
    for s in outcome.statements:
        amounts = (s.lines.get(line, "0.00") for line in outcome.lines)
        yield map(str, (s.span, s.first_day, s.last_day, s.currency, *amounts, s.total))


def _alarm_rows(outcome: ReplayOutcome) -> Iterator[list[str]]:
    for a in outcome.alarms:
        change = "raised" if a.active else "cleared"
        yield [iso(a.time), change, a.severity, a.service, a.code, text(a.about), text(a.message)]
