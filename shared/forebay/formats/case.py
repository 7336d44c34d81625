"""Loads, checks and saves a case's folder. An InputError names each of its faults on a line."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from forebay.case import Case
from forebay.errors import InputError
from forebay.formats.cases.folder import CaseFolder, data_files, read_folder
from forebay.formats.cases.markets import call_series, market_notes, price_limit_notes
from forebay.formats.cases.portfolio import read_portfolio
from forebay.formats.cases.saving import case_files
from forebay.formats.cells.stamps import moment
from forebay.formats.operators.readiness import link_notes
from forebay.market.calendar import Calendar
from forebay.portfolio import Portfolio
from forebay.portfolio.market_series import has_gaps
from forebay.portfolio.sources import EntsoeSource
from forebay.series import Series
from forebay.steps import STEP_S

_FEWEST_TICKS = 20


@dataclass(frozen=True)
class CheckedCase:
    """This is a sound case, with `notes` on what is allowed but may not be meant."""

    case: Case
    notes: list[str]


def load_portfolio(path: Path) -> Portfolio:
    """Reads a portfolio.yaml, with the water values and limits that stand in its folder."""
    read = read_portfolio(Path(path))
    if read.portfolio is None:
        raise InputError("\n".join(read.faults))
    return read.portfolio


def load_case(folder: Path) -> Case:
    """Reads a case whose files are all sound. `check_coverage` tells whether they cover some days."""
    return load_noted_case(folder).case


def load_noted_case(folder: Path) -> CheckedCase:
    """Reads a case as `load_case` does, and returns the notes on its files too."""
    read = read_folder(Path(folder))
    return CheckedCase(_sound_case(read), read.notes)


def check_case(folder: Path) -> CheckedCase:
    """Reads a case, and checks that its series cover the portfolio's period.

    Without a period, a live source may stand for a file.
    """
    read = read_folder(Path(folder))
    if portfolio := read.spec.portfolio:
        period = portfolio.period
        live = [] if period else [source.series for source in portfolio.sources]
        read.faults += [f"{read.root}/{fault}" for fault in _absent(portfolio, [*read.paths, *live])]
        read.notes += market_notes(portfolio, [*read.paths, *live], read.series)
        read.notes += price_limit_notes(portfolio, read.series)
        if period:
            read.faults += [
                f"{read.root}/{fault}" for fault in _missing(call_series(portfolio, read.paths), read.paths)
            ]
            files = {name: str(path) for name, path in read.paths.items()}
            read.faults += _uncovered(portfolio, _without_named_gaps(read), files, period.first_day, period.last_day)
        read.notes += _portfolio_notes(portfolio, [*read.paths, *live])
        read.notes += link_notes(portfolio, [*read.paths, *live])
    return CheckedCase(_sound_case(read), read.notes)


def _portfolio_notes(portfolio: Portfolio, present: Collection[str]) -> Iterator[str]:
    """Yields the settings that are allowed, but are probably not meant."""
    for plant in portfolio.plants:
        if f"inflow.{plant.name}" not in present and not portfolio.upstream_of(plant.name):
            yield f"no river reaches {plant.name}: there is no series/inflow.{plant.name}.csv"
        if not plant.level_min_m <= plant.level_start_m <= plant.level_max_m:
            yield f"{plant.name} starts outside its band of levels"
    if any(isinstance(s, EntsoeSource) and s.series == "fcr_price" and not s.per for s in portfolio.sources):
        yield "ENTSO-E's FCR price is taken as per hour, which it may not be; give the source `per`"
    capacity_mw = portfolio.capacity_mw
    if (tick := portfolio.market.volume_tick_mw) > capacity_mw / _FEWEST_TICKS:
        yield f"market.volume_tick_mw, {tick:g}, is coarse for a portfolio of {capacity_mw:g} MW"


def _without_named_gaps(read: CaseFolder) -> dict[str, Series]:
    """Returns the series with their refused gaps closed, so that such a gap is not also named as a lack of coverage."""
    return {
        name: whole
        if read.spec.options_for(read.name_of(read.paths[name])).gaps == "allow"
        else Series(whole.start_s[:1], whole.end_s[-1:], whole.values[:1])
        for name, whole in read.series.items()
    }


def _sound_case(read: CaseFolder) -> Case:
    if read.faults or read.spec.portfolio is None:
        raise InputError("\n".join(read.faults))
    return Case(read.spec.portfolio, read.series, read.forecasts, read.outages, read.reality, read.trades)


def check_coverage(case: Case, first_day: date, last_day: date) -> None:
    """Refuses a case that lacks a series which it needs, or whose series do not cover these local days."""
    if last_day < first_day:
        raise InputError(f"the period ends on {last_day}, before it starts on {first_day}")
    files = {name: f"series/{name}.csv" for name in case.series}
    faults = _absent(case.portfolio, case.series) + _uncovered(case.portfolio, case.series, files, first_day, last_day)
    faults += _missing(call_series(case.portfolio, case.series), case.series)
    if faults:
        raise InputError("\n".join(faults))


def _absent(portfolio: Portfolio, present: Collection[str]) -> list[str]:
    needed = {"price": "every case needs day-ahead prices"}
    needed |= {f"output.{r.name}": f"the renewable {r.name} needs its output" for r in portfolio.renewables}
    if "short_price" in present or "long_price" in present:
        needed |= dict.fromkeys(("short_price", "long_price"), "short_price and long_price come as a pair")
    return _missing(needed, present)


def _missing(needed: Mapping[str, str], present: Collection[str]) -> list[str]:
    return [f"series/{name}.csv: missing; {why}" for name, why in needed.items() if name not in present]


def _uncovered(
    portfolio: Portfolio, series: Mapping[str, Series], files: Mapping[str, str], first_day: date, last_day: date
) -> list[str]:
    if first_day.year < 1800 or last_day.year >= 2200:
        return [f"the period {first_day} to {last_day} is outside the years 1800 to 2199"]
    steps = Calendar(portfolio).steps(first_day, last_day)
    start_s, end_s = steps.start * STEP_S, steps.stop * STEP_S
    faults = []
    for name, whole in series.items():
        if has_gaps(name):
            continue
        part = whole.between(start_s, end_s)
        from_s, to_s = np.append(start_s, part.end_s), np.append(part.start_s, end_s)
        if len(holes := np.flatnonzero(from_s < to_s)):
            hole = f"no value from {moment(from_s[holes[0]])} to {moment(to_s[holes[0]])}"
            span = f"; the data runs from {moment(whole.start_s[0])} to {moment(whole.end_s[-1])}" if len(whole) else ""
            faults.append(f"{files[name]}: does not cover the period {first_day} to {last_day}: {hole}{span}")
    return faults


def save_case(case: Case, folder: Path) -> None:
    """Saves a case so that `load_case` gives the same back. Nothing is replaced before every file is complete.

    A folder is refused if it has series, forecasts or outages that this would not replace.
    """
    folder, files = Path(folder), case_files(case)
    if stale := [path for path in data_files(folder) if path.relative_to(folder).as_posix() not in files]:
        raise InputError(f"{stale[0]} would become part of the saved case; remove it, or save to another folder")
    folder.mkdir(parents=True, exist_ok=True)
    with TemporaryDirectory(prefix=".saving-", dir=folder) as staging:
        for number, text in enumerate(files.values()):
            Path(staging, str(number)).write_text(text, encoding="utf-8", newline="")
        for number, name in enumerate(files):
            (folder / name).parent.mkdir(exist_ok=True)
            Path(staging, str(number)).replace(folder / name)
