"""Reads portfolio.yaml, and collects every fault in it."""

import re
from dataclasses import dataclass, field
from datetime import UTC, datetime
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any, Literal

from forebay.errors import InputError
from forebay.formats.cases.contradictions import contradictions
from forebay.formats.cases.limits import with_limits
from forebay.formats.cases.side_tables import read_water_values
from forebay.formats.cases.table_files import table_files
from forebay.formats.cells.content import fold, read_bytes
from forebay.formats.cells.stamps import parse_stamps
from forebay.formats.cells.units import currency_in
from forebay.formats.errors import AmbiguousError, naming, noting
from forebay.formats.schema_faults import add_fault, suggestion, validated
from forebay.formats.yaml_lines import Document, parse_yaml
from forebay.physical_bounds import objections
from forebay.portfolio import MarketRules, Portfolio
from forebay.portfolio.file_options import FileOptions
from forebay.time_zones import DAY_S

_MAX_BYTES = 2_000_000
_LIMIT_FILES = tuple(f"limits.{suffix}" for suffix in ("csv", "tsv", "txt", "xlsx", "xls"))
_SECTIONS = ("period", "market", "strategy", "plants", "renewables", "batteries", "connections", "sources", "files")


class CaseFileOptions(FileOptions):
    gaps: Literal["refuse", "allow"] = "refuse"
    extremes: Literal["refuse", "allow"] = "refuse"
    """This says what to do with flows and prices that seem impossible for the portfolio."""


@dataclass
class PortfolioFile:
    """This is what could be read from portfolio.yaml.

    `portfolio` is None if the file has faults, but the names and options are kept, so that the other files can still be
    checked.
    """

    portfolio: Portfolio | None = None
    plants: list[str] | None = None
    renewables: list[str] = field(default_factory=list)
    options: dict[str, CaseFileOptions] = field(default_factory=dict)
    faults: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    batteries: list[str] = field(default_factory=list)
    units: dict[str, list[str]] = field(default_factory=dict)
    named_files: list[str] = field(default_factory=list)
    """These files, named from the case's folder, hold tables that the portfolio refers to."""

    def options_for(self, name: str) -> CaseFileOptions:
        """Returns the options for a file, named from the case's folder. A later entry overrides an earlier one."""
        entries = [entry for pattern, entry in self.options.items() if fits(name, pattern)]
        return CaseFileOptions(**{k: v for entry in entries for k, v in entry.model_dump(exclude_unset=True).items()})


def fits(name: str, pattern: str) -> bool:
    return fold(name) == fold(pattern) or fnmatchcase(fold(name), fold(pattern))


def case_faults(error: InputError, name: str) -> list[str]:
    """Returns an error's lines, with the option that settles it spelled as portfolio.yaml does."""
    text = str(error)
    if isinstance(error, AmbiguousError):
        example, *others = error.examples
        value = example if re.fullmatch(r"\w[\w/+ ]*", example) else repr(example)
        advice = f'in portfolio.yaml, add files: {{"{name}": {{{error.option}: {value}}}}}'
        text = text.replace(error.advice, advice + "".join(f" (or {other})" for other in others))
    return text.splitlines()


def read_portfolio(path: Path) -> PortfolioFile:
    try:
        with naming(str(path)):
            document = parse_yaml(read_bytes(path, _MAX_BYTES))
            if not isinstance(document.data, dict):
                raise InputError("expected keys such as name, timezone and plants")
    except InputError as error:
        return PortfolioFile(faults=str(error).splitlines())
    spec = {key: value for key, value in document.data.items() if value is not None or key not in _SECTIONS}
    read = PortfolioFile(
        plants=_names(spec, "plants"),
        renewables=_names(spec, "renewables"),
        batteries=_names(spec, "batteries"),
        units={str(plant.get("name")): _names(plant, "units") for plant in _entries(spec, "plants").values()},
        options=_options(spec, document),
    )
    _read_period(spec, document)
    _cut_bad_links(spec, document)
    if isinstance(market := spec.get("market"), dict) and isinstance(market.get("currency"), str):
        market["currency"] = fold(market["currency"]).upper()
    _read_water_values(spec, document, path.parent, read)
    _read_table_files(spec, document, path.parent, read)
    portfolio = validated(Portfolio, spec, document)
    unlikely = Document(document.data, document.lines)
    for keys, reason, impossible in objections(portfolio) if portfolio else ():
        add_fault(document if impossible else unlikely, document.locate(keys), reason)
    for keys, reason in contradictions(portfolio) if portfolio and not (document.faults or read.faults) else ():
        add_fault(unlikely, document.locate(keys), reason)
    if portfolio and portfolio.market.currency != "EUR" and "price_cap" not in spec["market"]:
        add_fault(unlikely, ("market", "currency"), _assumed_limits(portfolio.market))
    read.notes[:0] = [f"{path}: line {line}: {text}" for line, text in sorted(unlikely.faults)]
    read.faults[:0] = [f"{path}: line {line}: {text}" for line, text in sorted(document.faults)]
    portfolio = portfolio and _read_limits(portfolio, path.parent, read)
    read.portfolio = None if read.faults else portfolio
    return read


def _assumed_limits(rules: MarketRules) -> str:
    rate = f"at an assumed {rules.per_euro:g} {rules.currency} to the euro"
    advice = "set price_cap and price_floor to your exchange's"
    return f"bids have the coupled market's price limits {rate}, up to {rules.price_cap:,.0f}; {advice}"


def _entries(spec: dict[str, Any], key: str) -> dict[int, dict[str, Any]]:
    listed = spec[key] if isinstance(spec.get(key), list) else []
    return {index: entry for index, entry in enumerate(listed) if isinstance(entry, dict)}


def _names(spec: dict[str, Any], key: str) -> list[str]:
    return [entry["name"] for entry in _entries(spec, key).values() if isinstance(entry.get("name"), str)]


def _options(spec: dict[str, Any], document: Document) -> dict[str, CaseFileOptions]:
    """Takes the section `files` out of the YAML. It says how to read the folder, and is no part of the portfolio."""
    if not isinstance(files := spec.pop("files", {}), dict):
        add_fault(document, ("files",), "expected file names, each with its options")
        return {}
    options = {name: validated(CaseFileOptions, entry, document, ("files", name)) for name, entry in files.items()}
    return {name: entry for name, entry in options.items() if entry}


def _read_period(spec: dict[str, Any], document: Document) -> None:
    """Turns the period's days into dates. They may be spelled as in any table."""
    if not isinstance(period := spec.get("period"), dict):
        return
    keys = [key for key in ("from", "to") if isinstance(period.get(key), str)]
    try:
        stamps = parse_stamps([period[key].strip() for key in keys], lambda row: keys[row], None)
    except InputError as error:
        cause = error.cause if isinstance(error, AmbiguousError) else str(error)
        add_fault(document, ("period",), f"{cause}; write days as YYYY-MM-DD")
        del spec["period"]
        return
    for key, wall_s in zip(keys, stamps.wall_s.tolist(), strict=True):
        period[key] = period[key] if wall_s % DAY_S else datetime.fromtimestamp(wall_s, UTC).date()


def _read_water_values(spec: dict[str, Any], document: Document, folder: Path, read: PortfolioFile) -> None:
    stated = spec["market"].get("currency", "EUR") if isinstance(spec.get("market"), dict) else "EUR"
    currency = currency_in(str(stated))
    for index, plant in _entries(spec, "plants").items():
        if not isinstance(name := plant.get("water_values"), str):
            continue
        plant["water_values"] = None
        if not _is_inside(folder, name):
            add_fault(document, ("plants", index, "water_values"), f"{name!r} is not a file inside the case's folder")
            continue
        read.named_files.append(name)
        try:
            with noting(str(folder / name), read.notes) as notes:
                plant["water_values"] = read_water_values(folder / name, read.options_for(name), currency, notes)
        except InputError as error:
            read.faults += case_faults(error, name)


def _read_table_files(spec: dict[str, Any], document: Document, folder: Path, read: PortfolioFile) -> None:
    for index, plant in _entries(spec, "plants").items():
        for table in table_files(plant):
            table.leave_out()
            if not _is_inside(folder, table.name):
                reason = f"{table.name!r} is not a file inside the case's folder; put it there, or give its rows here"
                add_fault(document, document.locate(("plants", index, *table.keys)), reason)
                continue
            read.named_files.append(table.name)
            try:
                with noting(str(folder / table.name), read.notes) as notes:
                    notes += table.fill(folder, read.options_for(table.name))
            except InputError as error:
                read.faults += [fault for fault in case_faults(error, table.name) if fault not in read.faults]


def _read_limits(portfolio: Portfolio, folder: Path, read: PortfolioFile) -> Portfolio:
    """Adds limits.csv to the portfolio, so that live operation has it too, and an edit of it is an amendment."""
    paths = sorted(path for path in folder.iterdir() if path.name.lower() in _LIMIT_FILES)
    read.faults += [f"{path}: limits are also given by {paths[0].name}; keep one file" for path in paths[1:]]
    for path in paths[:1]:
        try:
            with noting(str(path), read.notes) as notes:
                portfolio = with_limits(portfolio, path, read.options_for(path.name), notes)
        except InputError as error:
            read.faults += case_faults(error, path.name)
    return portfolio


def _is_inside(folder: Path, name: str) -> bool:
    try:
        return (folder / name).resolve().is_relative_to(folder.resolve()) and (folder / name).is_file()
    except (OSError, RuntimeError, ValueError):
        return False


def _cut_bad_links(spec: dict[str, Any], document: Document) -> None:
    """Names and removes each bad `downstream`.

    The schema would stop at the first, and only looks once all else is right.
    """
    plants = {p["name"]: (i, p) for i, p in _entries(spec, "plants").items() if isinstance(p.get("name"), str)}
    below = {name: p["downstream"] for name, (_, p) in plants.items() if isinstance(p.get("downstream"), str)}
    for name in list(below):
        path = [name]
        while path[-1] in below and len(path) <= len(below) and (len(path) == 1 or path[-1] != name):
            path.append(below[path[-1]])
        if path[1] not in plants:
            reason = f"unknown plant {path[1]!r}{suggestion(path[1], plants)}"
        elif path[-1] == name:
            reason = f"a loop of ponds: {' -> '.join(path)}"
        else:
            continue
        index, plant = plants[name]
        add_fault(document, ("plants", index, "downstream"), reason)
        del below[name]
        plant["downstream"] = None
        if isinstance(plant.get("head"), dict) and "tailwater_m" not in plant["head"]:
            plant["head"] |= {"tailwater_m": -1e9, "tailwater_curve": None}  # so that the cut is no fault of its own
