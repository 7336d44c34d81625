"""A case folder: portfolio.yaml, series/, forecasts/ and outages.csv."""

import csv
from collections import defaultdict
from datetime import UTC, date, datetime
from pathlib import Path

import numpy as np
import yaml
from pydantic import ValidationError

from forebay.case import Case, Forecast, Outage
from forebay.errors import InputError
from forebay.market.calendar import Calendar
from forebay.portfolio import Portfolio
from forebay.series import Series
from forebay.steps import iso, time_of


def load_portfolio(path: Path) -> Portfolio:
    try:
        return Portfolio.model_validate(yaml.safe_load(path.read_bytes()))
    except (ValidationError, yaml.YAMLError, OSError) as error:
        raise InputError(f"{path}: {error}") from None


def _rows(path: Path) -> list[list[str]]:
    return list(csv.reader(path.read_text().splitlines()))[1:]


def _series(rows: list[list[str]]) -> Series:
    start_s = np.array([row[-2].removesuffix("Z") for row in rows], "datetime64[s]").astype(np.int64)
    return Series(start_s, start_s + np.diff(start_s).min(), np.array([row[-1] for row in rows], float))


def load_case(folder: Path) -> Case:
    portfolio = load_portfolio(folder / "portfolio.yaml")
    series = {path.stem: _series(_rows(path)) for path in sorted(folder.glob("series/*.csv"))}
    forecasts = {}
    for path in sorted(folder.glob("forecasts/*.csv")):
        issues = defaultdict(list)
        for row in _rows(path):
            issues[row[0]].append(row)
        forecasts[path.stem] = [Forecast(datetime.fromisoformat(at), _series(issues[at])) for at in sorted(issues)]
    rows = _rows(folder / "outages.csv") if (folder / "outages.csv").exists() else []
    outages = [Outage(p, datetime.fromisoformat(a), datetime.fromisoformat(b), float(s)) for p, a, b, s in rows]
    return Case(portfolio, series, forecasts, outages)


def _lines(series: Series, prefix: str = "") -> str:
    pairs = zip(series.start_s.tolist(), series.values.tolist(), strict=True)
    return "".join(f"{prefix}{iso(datetime.fromtimestamp(start, UTC))},{value!r}\n" for start, value in pairs)


def save_case(case: Case, folder: Path) -> None:
    spec = case.portfolio.model_dump(mode="json", by_alias=True, exclude_defaults=True)
    files = {"portfolio.yaml": yaml.safe_dump(spec, sort_keys=False)}
    files |= {f"series/{name}.csv": "time,value\n" + _lines(series) for name, series in case.series.items()}
    for name, issues in case.forecasts.items():
        lines = "".join(_lines(issue.series, iso(issue.issued_at) + ",") for issue in issues)
        files[f"forecasts/{name}.csv"] = "issued_at,time,value\n" + lines
    if case.outages:
        lines = "".join(f"{o.plant},{iso(o.start)},{iso(o.end)},{o.unavailable_share}\n" for o in case.outages)
        files["outages.csv"] = "plant,start,end,unavailable_share\n" + lines
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)


def check_coverage(case: Case, first_day: date, last_day: date) -> None:
    steps = Calendar(case.portfolio).steps(first_day, last_day)
    for name, series in case.series.items():
        if len(missing := np.flatnonzero(np.isnan(series.on_steps(steps)))):
            raise InputError(f"series/{name}.csv: no value for {iso(time_of(steps[missing[0]]))}")
