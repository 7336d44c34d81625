"""Reads a case's folder, and collects every fault in it."""

from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path

from forebay.case import Forecast, Outage
from forebay.errors import InputError
from forebay.formats import trades
from forebay.formats.cases.plausibility import judge
from forebay.formats.cases.portfolio import PortfolioFile, case_faults, fits, read_portfolio
from forebay.formats.cases.side_tables import match_name, read_outages
from forebay.formats.cases.truth import read_reality
from forebay.formats.errors import naming, noting, refuse
from forebay.formats.schema_faults import suggestion
from forebay.formats.series.assembly import SeriesReading, assemble, assemble_issues
from forebay.formats.series.reading import kind_of, read_samples
from forebay.formats.tables.intervals import with_whole_hours
from forebay.market.trades import Trade
from forebay.portfolio.file_options import KINDS
from forebay.portfolio.market_series import MARKET_SERIES, has_gaps
from forebay.portfolio.truth import Reality
from forebay.series import Series
from forebay.steps import iso

_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".xls", ".xml", ".zip", ".json")
_NOT_DATA = (".md", ".bak", ".tmp", ".pdf", ".ini", ".db")
_TRADES = Path(trades.FILE_NAME).stem
_MISNAMED = {
    "trades_elsewhere": trades.FILE_NAME,
    "outage": "outages.csv",
    "forecast": "forecasts",
    "serie": "series",
    "limit": "limits.csv",
}
_TRUTH_FILES = ("truth.yaml", "truth.yml")


@dataclass
class CaseFolder:
    """This is what could be read from a case's folder. `paths` has a series' file even if that could not be read."""

    root: Path
    spec: PortfolioFile
    series: dict[str, Series] = field(default_factory=dict)
    forecasts: dict[str, list[Forecast]] = field(default_factory=dict)
    outages: list[Outage] = field(default_factory=list)
    paths: dict[str, Path] = field(default_factory=dict)
    faults: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    reality: Reality = field(default_factory=Reality)
    trades: list[Trade] = field(default_factory=list)

    def name_of(self, path: Path) -> str:
        return _spelled(path.relative_to(self.root).as_posix())


def read_folder(root: Path) -> CaseFolder:
    if not root.is_dir():
        raise InputError(f"{root}: not a folder; a case is a folder with portfolio.yaml and series/")
    entries = {path.name.lower(): path for path in _listing(root)}
    spec = read_portfolio(entries.get("portfolio.yaml") or entries.get("portfolio.yml") or root / "portfolio.yaml")
    folder = CaseFolder(root, spec, faults=list(spec.faults), notes=list(spec.notes))
    for entry, path in entries.items():
        if meant := _MISNAMED.get(Path(entry).stem):
            folder.faults.append(f"{path}: this would not be read; did you mean {meant}?")
    folder.paths = _series_files(folder, entries.get("series"))
    forecasts = _series_files(folder, entries.get("forecasts"))
    for is_forecast, files in ((False, folder.paths), (True, forecasts)):
        for name, path in files.items():
            try:
                with naming(str(path)):
                    _read_series(folder, name, path, is_forecast=is_forecast)
            except InputError as error:
                folder.faults += case_faults(error, folder.name_of(path))
    _read_outages(folder, [path for entry, path in entries.items() if _stem(entry) == "outages"])
    _read_trades(folder, [path for entry, path in entries.items() if _stem(entry) == _TRADES])
    _read_reality(folder, [entries[name] for name in _TRUTH_FILES if name in entries])
    for name, path in forecasts.items():
        if name not in folder.paths:
            folder.notes.append(f"{path}: there is no series {name} for this to forecast")
    _check_patterns(folder, list(entries.values()))
    return folder


def data_files(root: Path) -> list[Path]:
    """Lists the files of series, forecasts, outages, limits, trades and truth that a folder already has."""
    entries = _listing(root) if root.is_dir() else []
    folders = [entry for entry in entries if entry.name.lower() in ("series", "forecasts") and entry.is_dir()]
    singles = [entry for entry in entries if _stem(entry.name.lower()) in ("outages", "limits", _TRADES, *_TRUTH_FILES)]
    return singles + [path for folder in folders for path in _listing(folder) if path.is_file()]


def _listing(folder: Path) -> list[Path]:
    def is_data(name: str) -> bool:
        return not name.startswith((".", "~$", "readme", "licen")) and not name.endswith((*_NOT_DATA, "~"))

    return sorted(path for path in folder.iterdir() if is_data(path.name.lower()))


def _spelled(file_name: str) -> str:
    """Decodes a file's name. In an ASCII locale, the bytes of a name such as Rhône come undecoded."""
    return file_name.encode("utf-8", "surrogateescape").decode("utf-8", "replace")


def _stem(file_name: str) -> str:
    return Path(file_name).stem if Path(file_name).suffix.lower() in _SUFFIXES else file_name


def _series_files(folder: CaseFolder, directory: Path | None) -> dict[str, Path]:
    """Returns a directory's files by the names of their series, and records a fault for each that is unknown."""
    spec, files = folder.spec, dict[str, Path]()
    known: list[str] = [kind for kind in KINDS if kind not in ("inflow", "output", "share")]
    known += [f"inflow.{name}" for name in spec.plants or []] + [f"output.{name}" for name in spec.renewables]
    known += MARKET_SERIES
    for path in _listing(directory) if directory and directory.is_dir() else []:
        written = _stem(_spelled(path.name))
        kind, _, asset = written.lower().partition(".")
        owner = {"inflow": "plant", "output": "renewable"}.get(kind)
        if path.is_dir():
            continue
        name = match_name(written, known) or (f"{kind}.{asset}" if owner and spec.plants is None else None)
        if name is None:
            what = (
                f"unknown {owner} {written.partition('.')[2]!r}" if owner and asset else f"unknown series {written!r}"
            )
            advice = suggestion(written, known) or f"; this portfolio can have {', '.join(known[:20])}"
            folder.faults.append(f"{path}: {what}{advice}")
        elif files.setdefault(name, path) != path:
            folder.faults.append(f"{path}: {name} is also given by {files[name].name}; keep one file")
    return files


def _read_series(folder: CaseFolder, name: str, path: Path, *, is_forecast: bool) -> None:
    portfolio, kind = folder.spec.portfolio, kind_of(name)
    options = folder.spec.options_for(folder.name_of(path))
    samples = read_samples(path, kind, options, portfolio.market.currency if portfolio else None, name)
    issues: dict[datetime, SeriesReading] = assemble_issues(samples, kind, options) if is_forecast else {}
    readings = list(issues.values()) if is_forecast else [assemble(samples, kind, options)]
    if is_forecast:
        folder.forecasts[name] = [Forecast(issued_at, reading.series) for issued_at, reading in issues.items()]
    else:
        folder.series[name] = with_whole_hours(readings[0].series) if has_gaps(name) else readings[0].series
    faults, notes = judge(portfolio, name, readings, options)
    folder.faults += [f"{path}: {fault}" for fault in faults]
    folder.notes += [f"{path}: {note}" for note in notes]


def _read_outages(folder: CaseFolder, paths: list[Path]) -> None:
    folder.faults += [f"{path}: outages are also given by {paths[0].name}; keep one file" for path in paths[1:]]
    if paths and folder.spec.plants is not None:
        try:
            with noting(str(paths[0]), folder.notes) as notes:
                spec = folder.spec
                names = [*folder.spec.plants, *spec.batteries, *spec.renewables]
                folder.outages = read_outages(paths[0], names, spec.options_for(paths[0].name), notes, spec.units)
        except InputError as error:
            folder.faults += case_faults(error, paths[0].name)


def _read_trades(folder: CaseFolder, paths: list[Path]) -> None:
    folder.faults += [f"{path}: trades are also given by {paths[0].name}; keep one file" for path in paths[1:]]
    if paths and (portfolio := folder.spec.portfolio):
        try:
            with noting(str(paths[0]), folder.notes) as notes:
                options = folder.spec.options_for(paths[0].name)
                folder.trades = trades.read_trades(paths[0], options, portfolio.market.currency, notes)
                late = [trade for trade in folder.trades if trade.traded_at and trade.traded_at > trade.start]
                refuse(late, lambda trade: f"the trade from {iso(trade.start)} has a traded_at after its start")
        except InputError as error:
            folder.faults += case_faults(error, paths[0].name)


def _read_reality(folder: CaseFolder, paths: list[Path]) -> None:
    folder.faults += [f"{path}: the truth is also given by {paths[0].name}; keep one file" for path in paths[1:]]
    if paths and folder.spec.plants is not None:
        try:
            with naming(str(paths[0])):
                folder.reality = read_reality(paths[0], folder.spec.plants, folder.paths)
        except InputError as error:
            folder.faults += str(error).splitlines()


def _check_patterns(folder: CaseFolder, entries: list[Path]) -> None:
    """Refuses an entry under `files` that fits no file. Its options would go unused, and the file be misread."""
    if not folder.spec.options:
        return
    paths = [path for entry in entries for path in (_listing(entry) if entry.is_dir() else [entry])]
    names = [folder.name_of(path) for path in paths]
    for pattern in folder.spec.options:
        if not any(fits(name, pattern) for name in names):
            fault = f"files: no file is named {pattern!r}{suggestion(pattern, names)}"
            folder.faults.append(f"{folder.root / 'portfolio.yaml'}: {fault}")
