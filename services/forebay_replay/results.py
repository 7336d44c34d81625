"""The result folder of a replay."""

import json
import math
from collections.abc import Iterable, Iterator
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np

from forebay.case import Case
from forebay.events import GateClosed, RunStarted
from forebay.history import History
from forebay.market.settlement import LINES
from forebay.steps import iso, time_of
from forebay_replay.folder import number, staged, text, write_csv
from forebay_replay.outcome import MARKET, READINGS, Outcome
from forebay_replay.report import write_report
from forebay_replay.summary import summarise

_ALARM_COLUMNS = ("time", "change", "severity", "service", "code", "about", "message")


def write_results(case: Case, history: History, started: RunStarted, out: Path) -> dict[str, Any]:
    """Returns the summary. Results are of the real river, without the errors of its level readings.

    No file names the run or the time of writing, so the same replay gives the same bytes.
    """
    outcome = Outcome(history, started)
    if case.reality.level_noise_m:
        for plant, level_m in zip(case.portfolio.plants, outcome.plants["level_m"], strict=True):
            level_m -= [case.reality.level_error_m(plant.name, step) for step in outcome.steps]
    summary = summarise(case.real(), outcome)
    with staged(out) as folder:
        write_csv(folder / "plants.csv", ("time", "plant", *READINGS), _plant_rows(outcome))
        write_csv(folder / "market.csv", ("time", *MARKET), _market_rows(outcome))
        write_bids(folder / "bids.csv", outcome.read(GateClosed))
        write_csv(folder / "statements.csv", ("span", "from", "to", "currency", *LINES, "total"), _statements(outcome))
        write_csv(folder / "alarms.csv", _ALARM_COLUMNS, _alarm_rows(outcome))
        write_report(folder / "report.html", outcome, summary)
        (folder / "summary.json").write_text(json.dumps(summary, indent=2) + "\n", encoding="utf-8", newline="")
    return summary


def write_bids(path: Path, gates: Iterable[GateClosed]) -> None:
    """A row for each point of each curve, in the order of submission. The gates must come day by day."""
    rows = (
        (iso(gate.submitted_at), gate.market, iso(curve.start), number(price), number(mw))
        for _, of_a_day in groupby(gates, lambda gate: gate.day)
        for gate in sorted(of_a_day, key=lambda gate: gate.known_at)
        if gate.submitted_at
        for curve in gate.curves
        for price, mw in curve.points
    )
    write_csv(path, ("submitted_at", "market", "time", "price", "mw"), rows)


def _plant_rows(outcome: Outcome) -> Iterator[list[str]]:
    names = [text(plant.name) for plant in outcome.run.portfolio.plants]
    by_step = np.stack([outcome.plants[field] for field in READINGS]).T
    for step, plants in zip(outcome.steps, by_step, strict=True):
        time = iso(time_of(step))
        for name, values in zip(names, plants.tolist(), strict=True):
            yield [time, name, *("" if math.isnan(value) else number(value) for value in values)]


def _market_rows(outcome: Outcome) -> Iterator[list[str]]:
    for step, values in zip(outcome.steps, np.stack([outcome.market[name] for name in MARKET]).T, strict=True):
        yield [iso(time_of(step)), *map(number, values.tolist())]


def _statements(outcome: Outcome) -> Iterator[Iterable[str]]:
    for s in outcome.statements:
        yield map(str, (s.span, s.first_day, s.last_day, s.currency, *(s.lines[line] for line in LINES), s.total))


def _alarm_rows(outcome: Outcome) -> Iterator[list[str]]:
    for a in outcome.alarms:
        change = "raised" if a.active else "cleared"
        yield [iso(a.time), change, a.severity, a.service, a.code, text(a.about), text(a.message)]
